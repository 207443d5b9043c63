"""The `recording` section of a scenario: which data set to replay, and how to read it."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from ..protocol.values import Duration, Interval, Settings


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


class RecordingSpec(Settings):
    path: str
    """A data set's folder, a table or a log, relative to the scenario file."""
    anchors: str | None = None
    """A file of the anchors' positions, in place of the data set's own."""
    truth: str | None = None
    """A file of the true positions, in place of the data set's own."""
    unit: Literal["m", "cm", "mm"] | None = None
    """The unit of its ranges."""
    window: Duration | None = None
    """Readings of one agent within this time form one fix."""
    period: Interval | None = None
    """The time between fixes, where the file has no times: 100ms if unset."""
    columns: dict[Annotated[str, BeforeValidator(str)], str | int] | None = None
    """A table's columns by title or number, such as `{anchor: mac, range_mm: 3}`."""
    pattern: str | None = None
    """A regular expression for a log's readings, with groups such as `anchor` and `range`."""
    missing: Annotated[list[float | str], BeforeValidator(_listed)] | None = None
    """The values that stand for a failed reading."""

    def files(self) -> dict[str, str]:
        """The keys that name a file or a folder, with their values."""
        return self.model_dump(include={"path", "anchors", "truth"}, exclude_none=True)
