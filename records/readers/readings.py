"""Tables of ranges or signal strengths: a row per reading, or a column per anchor."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...protocol.errors import InputError, suggest
from ..dataset import Floats
from . import headers
from .numbers import numbers, scale
from .table import TextTable, read_table
from .times import Clock

ONLY_AGENT = "T1"  # when the file names none
_ALL_ONES = (65535, 2**31 - 1, 2**32 - 1)  # what firmware reports for a failed reading


@dataclass(frozen=True, eq=False)
class Readings:
    """Row i of each field is one reading; a failed one is NaN."""

    times: Floats
    agents: Sequence[str]
    anchors: Sequence[str]
    values: Floats
    named: bool  # whether the file names its agents


def read_ranges(
    path: Path, anchors: Collection[str], unit: str | None, clock: Clock, notes: list[str]
) -> tuple[Readings, str | None]:
    """The ranges in metres, and their unit in the file if `unit` or a title gives one."""
    table = _read(path, headers.RANGE, anchors, notes)
    unit = range_unit(table, unit)
    rows, names, values = unpivot(table, "range")
    if unknown := next((name for name in dict.fromkeys(names) if name not in anchors), None):
        hint = suggest(unknown, anchors)
        if "E+" in unknown.upper():
            hint = "a spreadsheet may have turned a hex id into a number"
        raise table.error(
            rows[names.index(unknown)], f"anchors.csv has no anchor {unknown}; {hint}"
        )
    values /= round(1 / headers.METRES[unit or "m"])
    return _timed(table, rows, names, values, clock, notes), unit


def range_unit(table: TextTable, unit: str | None) -> str | None:
    """The unit that the titles of the ranges state, which must agree with the user's `unit`."""
    columns = list(table.anchors.values()) or [table.roles["range"]]
    stated = [table.units[column] for column in columns if scale(table, column, headers.METRES)]
    if len({*stated, unit} - {None}) > 1:
        other = f"--unit says {unit}" if len(set(stated)) == 1 else "others differ"
        raise InputError(f"{table.path}: the header gives ranges in {stated[0]}, but {other}")
    return stated[0] if stated else unit


def read_rss(path: Path, anchors: Collection[str], clock: Clock, notes: list[str]) -> Readings:
    table = _read(path, headers.RSS, anchors, notes)
    return _timed(table, *unpivot(table, "rss"), clock, notes)


def unpivot(
    table: TextTable, role: str, *, by: str = "anchor"
) -> tuple[NDArray[np.intp], list[str], Floats]:
    """Each reading's row, anchor and value, in either layout."""
    rows = np.arange(len(table))
    if table.anchors:
        values = np.column_stack([numbers(table, c) for c in table.anchors.values()]).ravel()
        rows, names = rows.repeat(len(table.anchors)), list(table.anchors) * len(table)
    else:
        values, names = numbers(table, table.roles[role]), table.names(by)
    values[~np.isfinite(values) | np.isin(values, _ALL_ONES)] = np.nan
    return rows, names, values


def drop_range_codes(values: Floats, notes: list[str]) -> None:
    """Set to NaN what can only be a device's code for failure. Slightly negative is a range."""
    valid = values[~np.isnan(values)]
    if not len(valid):
        return
    impossible = (values < -max(10.0, np.median(np.abs(valid)))) | (values > 1e9)
    codes = {"impossible as ranges": impossible}
    for code in (65.535, 655.35):  # 65535 mm or cm, converted by a logger
        if valid[valid < 1e3].max(initial=0) == code:
            codes[f"exactly {code:g} m"] = values == code
    for code in (0.0, -0.001, -0.01, -1.0):  # a true value this common would have neighbours
        same = values == code
        if same.sum() >= 3 and same.sum() > 2 * (np.abs(valid - code) < 0.3).sum() / 3:
            codes[f"exactly {code:g} m"] = same
    for what, failed in codes.items():
        if failed.any():
            notes.append(f"{failed.sum()} readings are {what}, and were taken as failed")
            values[failed] = np.nan


def drop_rss_codes(values: Floats) -> None:
    """Among strengths in dBm, set to NaN the codes for "not heard", such as 0, 100 and 127."""
    if (values < 0).any():
        values[(values >= 0) | (values < -200)] = np.nan
    values[values > 1e6] = np.nan


def _read(
    path: Path, measure: headers.Roles, anchors: Collection[str], notes: list[str]
) -> TextTable:
    table = read_table(
        path,
        {**headers.TIME, **headers.AGENT, **headers.ANCHOR, **measure},
        ("time", "anchor", *measure),
        notes,
        anchors=anchors,
        wide=lambda roles, count: count >= 1 and "time" in roles and "anchor" not in roles,
    )
    if not len(table):
        raise InputError(f"{path} has a header but no rows")
    others = table.listed(table.unused())
    if others and (table.anchors or "agent" not in table.roles):
        known = "name no known anchor" if table.anchors else "are not known"
        notes.append(f"{path.name}: these columns {known}, and were left out: {others}")
    return table


def _timed(
    table: TextTable,
    rows: NDArray[np.intp],
    anchors: list[str],
    values: Floats,
    clock: Clock,
    notes: list[str],
) -> Readings:
    if np.isnan(values).all():
        raise InputError(f"{table.path}: every reading is empty or failed")
    if "agent" in table.roles:
        names = table.names("agent")
        agents = [names[row] for row in rows.tolist()]
    else:
        agents = [ONLY_AGENT] * len(rows)
        notes.append(f"{table.path.name} has no column agent, so all rows are of one agent")
    times = clock.seconds(table)
    steps = np.diff(np.unique(times))
    in_seconds = table.units[table.roles["time"]] is not None
    if not in_seconds and len(steps) > 3 and np.median(steps) >= 10 and not (times % 1).any():
        notes.append(
            f"{table.path.name}: rows are {np.median(steps):g} s apart;"
            " if the times are milliseconds, title the column time_ms"
        )
    return Readings(times[rows], agents, anchors, values, "agent" in table.roles)
