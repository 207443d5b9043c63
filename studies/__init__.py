"""Sweeps, paper reproductions, and locating from a data set."""

__all__: list[str] = []
