"""The one scorer: every figure of a run, a sweep, `locate` and `reproduce`."""

__all__: list[str] = []
