"""Judging a signal-strength survey, and making its radio map."""

__all__: list[str] = []
