"""Telling what a table's columns hold, where their titles alone do not say."""

__all__: list[str] = []
