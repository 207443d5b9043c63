"""Running a method over a recording."""

__all__: list[str] = []
