"""The anchor node, its emulated radio and its fault behaviours."""

from .faults import Fault, Measurement

__all__ = ["Fault", "Measurement"]
