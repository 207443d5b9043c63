"""The `recording` section of a scenario: which data set to replay, and how to read it."""

from typing import Literal

from ..protocol.values import Duration, Settings


class RecordingSpec(Settings):
    path: str
    """A data set's folder or a log, relative to the scenario file."""
    anchors: str | None = None
    """A file of the anchors' positions, in place of the data set's own."""
    truth: str | None = None
    """A file of the true positions, in place of the data set's own."""
    unit: Literal["m", "cm", "mm"] | None = None
    """The unit of its ranges."""
    window: Duration | None = None
    """Readings of one agent within this time form one fix."""

    def files(self) -> dict[str, str]:
        """The keys that name a file or a folder, with their values."""
        return self.model_dump(include={"path", "anchors", "truth"}, exclude_none=True)
