"""Sweeps, paper reproductions, and locating from a data set."""

from .locating.arrays import Located, locate
from .sweeps.api import Swept, sweep

__all__ = ["Located", "Swept", "locate", "sweep"]
