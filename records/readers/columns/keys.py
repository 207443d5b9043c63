"""The columns that say when and who: time and agent."""

from collections import Counter

import numpy as np

from .. import headers
from ..options import UnsettledError
from ..pace import Series, codes, roughness
from ..table import TextTable
from .profile import Column, listed

CLOCKS = headers.vocabulary(
    "time timestamp stamp ts datetime date clock uptime elapsed epoch unix utc tick ticks ms"
    " millis micros sec secs seconds milliseconds zeit temps tiempo tempo"
)
_DURATIONS = frozenset({"flight", "tof", "trip", "rtt", "delay", "duration", "delta", "latency"})
_TAGS = frozenset({"tag", "agent"})
_CARRIERS = _TAGS | {"robot", "drone", "uav", "phone", "device", "user", "node", "initiator"}
_NAMING = headers.vocabulary("id name addr address mac no nr number short field")
_MOST_AGENTS = 50
_SMOOTHER = 3  # times, once the readings of several agents are apart
_ROUGH = 0.1  # of a range, from one reading of an anchor to the next


def time_column(columns: list[Column], *, titled: bool) -> Column | None:
    """The finest clock that a title names; else timestamps; else a first column that rises."""
    named = [
        column
        for column in columns
        if column.says(CLOCKS)
        and not column.says(_DURATIONS)
        and (column.holds_stamps or (len(column.values) and (column.rises or not column.varies)))
        and not (column.counts and column.words <= {"epoch", "tick", "ticks"})
    ]
    if clocks := named or [column for column in columns if column.holds_stamps]:
        return max(clocks, key=lambda column: len({*column.cells}))
    numeric = [column for column in columns if len(column.values) and column.varies]
    if len(numeric) > 1 and numeric[0].counts and numeric[1].rises and not titled:
        return numeric[1]  # after the number of the row
    first = numeric[0] if numeric else None
    if first and first.rises and not (titled and (first.counts or first.index > 0)):
        return None if first.says(headers.PLACE) else first
    return None


def agent_column(columns: list[Column], *, even_one: bool) -> Column | None:
    """A column titled like `tag_name` that names several agents, or with `even_one` a tag."""
    named = [
        column
        for column in columns
        if column.says(_CARRIERS)
        and column.words <= _CARRIERS | _NAMING
        and (_names_several(column) or (even_one and column.says(_TAGS) and column.cells))
        and len({*column.cells}) <= max(len(column.cells) / 2, 1)
    ]
    return next((column for column in named if column.says(_TAGS)), named[0] if named else None)


def _names_several(column: Column) -> bool:
    """A slip in one cell makes no second agent."""
    counts = Counter(map(headers.clean_name, column.cells))
    return sum(count > 1 for count in counts.values()) > 1


def separating_column(table: TextTable, columns: list[Column], series: Series) -> Column | None:
    """A column of names that sorts ranges which jump to and fro into smooth tracks."""
    mixed = roughness(series.links, series.values)
    if not mixed > _ROUGH:
        return None
    found = []
    for column in columns:
        if 1 < len({*column.cells}) <= min(_MOST_AGENTS, len(column.cells) / 3) and column.is_whole:
            names = codes(table.columns[column.index])
            links = series.links * (np.max(names) + 1) + names[series.rows]
            if roughness(links, series.values) < mixed / _SMOOTHER and not _runs(names):
                found.append(column)
    if len(found) > 1:
        raise UnsettledError(
            f"{table.path}: the rows seem to be of several agents, which any of the columns"
            f" {listed(found)} could name",
            {"agent": found[0].name},
        )
    return found[0] if found else None


def _runs(names: np.ndarray) -> bool:
    """Whether each name has one stretch of rows, as a place or a trial has."""
    return np.count_nonzero(np.diff(names)) == np.max(names)
