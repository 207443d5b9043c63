"""Sweeps, paper reproductions, and locating from a data set."""

from .locating.arrays import Located, locate

__all__ = ["Located", "locate"]
