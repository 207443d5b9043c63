"""Sweeps, paper reproductions, and locating from a data set."""

from .locate_arrays import Located, locate

__all__ = ["Located", "locate"]
