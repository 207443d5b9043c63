"""The `recording` section of a scenario: which data set to replay, and how to read it."""

from typing import Literal

from ..protocol.values import Duration, Settings


class RecordingSpec(Settings):
    path: str
    """A data set's folder or a log, relative to the scenario file."""
    unit: Literal["m", "cm", "mm"] | None = None
    """The unit of its ranges."""
    window: Duration | None = None
    """Readings of one agent within this time form one fix."""
