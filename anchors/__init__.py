"""The anchor node, its emulated radio and its fault behaviours."""

__all__: list[str] = []
