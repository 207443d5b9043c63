"""Time columns: seconds, Unix times, ISO 8601 timestamps or times of day, on one clock."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np

from ...protocol.errors import InputError
from ..dataset import Floats
from . import headers
from .numbers import numbers, require, scale
from .table import TextTable

_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d:\d\d([.,]\d+)?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d)[-/.](\d\d)[T _]+(\d.*)")
_UNIX = (1e9, 4e9)  # seconds: the years 2001 to 2096
_DAY = timedelta(days=1)
_NO_DATE = datetime(1970, 1, 1)


class Clock:
    """Reads a data set's time columns. The first one read sets the origin of timestamps."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._first: tuple[str, str] | None = None  # the first file, and how it writes times
        self._origin: datetime | None = None

    def seconds(self, table: TextTable) -> Floats:
        column = table.roles["time"]
        if not len(table):
            return np.empty(0)
        if ":" in table.columns[column][0]:
            kind, seconds = self._stamps(table, column)
        else:
            kind, seconds = "numbers", self._numbers(table, column)
        self._first = self._first or (table.path.name, kind)
        if kind != self._first[1] and len(np.unique(seconds)) > 1:
            raise InputError(
                f"{table.path}: its times are {kind}, but those of {self._first[0]} are"
                f" {self._first[1]}; write both the same way"
            )
        return seconds

    def _numbers(self, table: TextTable, column: int) -> Floats:
        values = require(table, column, numbers(table, column))
        factor = scale(table, column, headers.SECONDS)
        if factor is None:
            factor, typical = 1.0, np.median(values)
            for unit, size in headers.SECONDS.items():
                if unit != "s" and _UNIX[0] < typical * size < _UNIX[1]:
                    factor = size
                    self._notes.append(f"{table.path.name}: times were read as Unix time in {unit}")
        if (huge := np.abs(values * factor) > 1e12).any():
            raise table.cell_error(int(huge.argmax()), column, "is too large for seconds")
        return values / round(1 / factor)

    def _stamps(self, table: TextTable, column: int) -> tuple[str, Floats]:
        cells = table.columns[column]
        if "date" in table.roles and _TIME_OF_DAY.fullmatch(cells[0].strip()):
            dates = table.columns[table.roles["date"]]
            cells = [
                f"{date.strip()} {time.strip()}" for date, time in zip(dates, cells, strict=True)
            ]
        parsed: dict[str, tuple[str, datetime]] = {}
        for cell in dict.fromkeys(cells):
            try:
                parsed[cell] = _stamp(cell.strip())
            except ValueError:
                raise table.error(
                    cells.index(cell),
                    f"the time {cell[:40]!r} is neither seconds nor ISO 8601,"
                    " such as 2024-03-01T14:05:09.250Z",
                ) from None
            if parsed[cell][0] != parsed[cells[0]][0]:
                raise table.cell_error(
                    cells.index(cell), column, f"is unlike the {parsed[cells[0]][0]} above it"
                )
        kind = parsed[cells[0]][0]
        stamps = [parsed[cell][1] for cell in cells]
        first = self._origin or stamps[0]
        if (first.tzinfo is None) != (stamps[0].tzinfo is None):
            first = stamps[0]  # on another clock, which `seconds` refuses
        if kind == "times of day":
            stamps = _past_midnight(stamps, first)
        if self._origin is None:
            first = self._origin = min(stamps).replace(microsecond=0)
            start = first.time() if kind == "times of day" else first
            self._notes.append(f"times are seconds since {start.isoformat()}")
        return kind, np.array([(stamp - first).total_seconds() for stamp in stamps])


def _stamp(text: str) -> tuple[str, datetime]:
    if _TIME_OF_DAY.fullmatch(text):
        padded = text if text[2] == ":" else f"0{text}"
        return "times of day", datetime.fromisoformat(f"{_NO_DATE.date()}T{padded}")
    if found := _YEAR_FIRST.fullmatch(text):
        text = "{}-{}-{}T{}".format(*found.groups())
    if ":" not in text:
        raise ValueError(text)
    stamp = datetime.fromisoformat(re.sub(r" ?(UTC|z)$", "Z", text))
    if stamp.tzinfo:
        return "timestamps with a time zone", stamp.astimezone(UTC)
    return "timestamps without a time zone", stamp


def _past_midnight(stamps: list[datetime], previous: datetime) -> list[datetime]:
    """Each time of day, on the day that puts it nearest to the one before."""
    dated = []
    for stamp in stamps:
        previous = stamp + round((previous - stamp) / _DAY) * _DAY
        dated.append(previous)
    return dated
