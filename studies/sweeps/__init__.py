"""Many runs in virtual time, over seeds and varied keys."""

__all__: list[str] = []
