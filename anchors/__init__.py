"""The anchor node, the emulated radios and their world, and the anchors' faults."""

from .faults import Fault, Measurement, Overheard

__all__ = ["Fault", "Measurement", "Overheard"]
