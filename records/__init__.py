"""Data sets and run folders: reading, writing, metrics and reports."""

__all__: list[str] = []
