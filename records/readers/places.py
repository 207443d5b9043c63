"""Tables of positions: anchors, their announcements, the truth and a survey."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...protocol.errors import InputError
from ..dataset import Floats, Point, SurveySamples, Track
from . import headers
from .checks import refuse_degrees
from .grouping import Announcements
from .numbers import coordinates, require, scale
from .readings import drop_rss_codes, unpivot
from .table import TextTable, read_table
from .text import NOT_UTF8, UNDECODED
from .times import Clock


@dataclass(frozen=True)
class Anchors:
    positions: dict[str, Point]
    offsets: dict[str, float]  # metres by which an anchor reads long, where that is not 0
    unit_stated: bool  # by the header, for the coordinates


def read_anchors(path: Path, notes: list[str]) -> Anchors:
    roles = {
        "anchor": (*headers.ANCHOR["anchor"], "id", "name"),
        "offset": ("rangeoffset",),
        **headers.PLACE,
    }
    table = read_table(path, roles, ("anchor", "x", "y"), notes)
    if not len(table):
        raise InputError(f"{path} has a header but no rows")
    if "z" not in table.roles and (others := table.listed(table.unused())):
        notes.append(f"{path.name} has no column z; these were left out: {others}")
    anchors: dict[str, Point] = {}
    points = _points(table).tolist()
    for row, (name, (x, y, z)) in enumerate(zip(table.names("anchor"), points, strict=True)):
        if anchors.setdefault(name, (x, y, z)) != (x, y, z):
            raise table.error(row, f"anchor {name} is listed again, at another position")
    return Anchors(anchors, _offsets(table), table.units[table.roles["x"]] is not None)


def _offsets(table: TextTable) -> dict[str, float]:
    """The column range_offset, in metres unless its title says otherwise. Empty is 0."""
    if (column := table.roles.get("offset")) is None:
        return {}
    values = coordinates(table, column)
    values = require(table, column, np.where(np.isnan(values), 0.0, values))
    values /= round(1 / (scale(table, column, headers.METRES) or 1))
    offsets: dict[str, float] = {}
    for row, (name, value) in enumerate(zip(table.names("anchor"), values.tolist(), strict=True)):
        if offsets.setdefault(name, value) != value:
            raise table.error(row, f"anchor {name} is listed again, with another range_offset")
    return {name: value for name, value in offsets.items() if value}


def read_announcements(path: Path, clock: Clock, notes: list[str]) -> Announcements:
    roles = {**headers.TIME, **headers.ANCHOR, **headers.PLACE}
    table = read_table(path, roles, ("time", "anchor", "x", "y"), notes)
    times, names, points = clock.seconds(table), table.names("anchor"), _points(table).tolist()
    announced: dict[str, tuple[list[float], list[Point]]] = {}
    for row in np.argsort(times, kind="stable").tolist():
        when, where = announced.setdefault(names[row], ([], []))
        when.append(float(times[row]))
        where.append(tuple(points[row]))
    return announced


def read_truth(
    path: Path, agents: Collection[str], factor: float, clock: Clock, notes: list[str]
) -> dict[str, Track]:
    """Each agent's true path. `factor` takes coordinates with no stated unit to metres."""
    table = read_table(path, {**headers.TIME, **headers.AGENT, **headers.PLACE}, ("x", "y"), notes)
    if "agent" not in table.roles and len(agents) > 1:
        raise InputError(f"{path}: no column agent, though there are {len(agents)} agents")
    names = table.names("agent") if "agent" in table.roles else [*agents] * len(table)
    times = clock.seconds(table) if "time" in table.roles else np.zeros(len(table))
    points = _points(table, factor, gaps=True)
    known = np.isfinite(points[:, :2]).all(axis=1)
    if not known.all():
        notes.append(f"{path.name}: {(~known).sum()} rows have no position, and were left out")
    rows_of: dict[str, list[int]] = {}
    for row in np.flatnonzero(known).tolist():
        rows_of.setdefault(names[row], []).append(row)
    tracks = {}
    for agent, rows in rows_of.items():
        moments, which, counts = np.unique(times[rows], return_inverse=True, return_counts=True)
        if "time" not in table.roles and np.ptp(points[rows, :2], axis=0).any():
            raise table.error(
                rows[1], f"{agent} has several positions, but there is no column time"
            )
        sums = [
            np.bincount(which, np.nan_to_num(axis, posinf=0, neginf=0)) for axis in points[rows].T
        ]
        means = np.column_stack(sums) / counts[:, None]
        if np.abs(means[which] - points[rows])[:, :2].max() > 0.01:
            notes.append(f"{path.name}: {agent} has several positions at one time; used their mean")
        tracks[agent] = Track(moments, means)
    return tracks


def read_survey_table(path: Path, notes: list[str]) -> SurveySamples:
    """survey.csv, less its failed readings. With no column anchor, each other is an anchor."""
    roles = {"point": ("point", "pointid"), **headers.TIME, **headers.PLACE}
    table = read_table(
        path,
        {**roles, **headers.ANCHOR, **headers.RSS},
        ("x", "y", "anchor", "rss"),
        notes,
        wide=lambda found, _: "x" in found and "y" in found and not {"anchor", "rss"} & {*found},
    )
    if "anchor" not in table.roles:
        titled = {headers.split_unit(table.titles[i])[0]: i for i in table.unused()}
        if not titled:
            raise InputError(f"{path}: needs the columns anchor and rss, or a column per anchor")
        if UNDECODED.search("".join(titled)):
            raise InputError(f"{path}: the header {NOT_UTF8}")
        table = replace(table, anchors=titled)
    rows, anchors, rss = unpivot(table, "rss")
    drop_rss_codes(rss)
    heard = np.flatnonzero(~np.isnan(rss))
    if not len(heard):
        raise InputError(f"{path} holds no signal strength")
    if len(heard) < len(rss):
        notes.append(f"{path.name}: {len(rss) - len(heard)} failed readings were skipped")
    positions = _points(table, gaps=False, axes="xy")[:, :2]
    refuse_degrees(path, positions)
    places = [(x, y) for x, y in positions.tolist()]
    points = table.names("point") if "point" in table.roles else [f"{x} {y}" for x, y in places]
    place_of: dict[str, tuple[float, float]] = {}
    for row, (point, place) in enumerate(zip(points, places, strict=True)):
        if math.dist(place_of.setdefault(point, place), place) > 0.5:
            raise table.error(row, f"point {point} was at {place_of[point]} above; rename one")
    return SurveySamples(
        points=tuple(points[row] for row in rows[heard].tolist()),
        positions=positions[rows[heard]],
        anchors=tuple(anchors[index] for index in heard.tolist()),
        rss=rss[heard],
    )


def _points(
    table: TextTable, factor: float = 1.0, *, gaps: bool = False, axes: str = "xyz"
) -> Floats:
    """(n, 3) in metres; z is 0 with no heights. A unit stated for x holds for y and z too."""
    points = np.zeros((len(table), 3))
    factor = scale(table, table.roles["x"], headers.METRES) or factor
    for index, axis in enumerate(axes):
        column = table.roles.get(axis)
        if column is None or (axis == "z" and not "".join(table.columns[column]).strip()):
            continue
        values = coordinates(table, column)
        per_metre = round(1 / (scale(table, column, headers.METRES) or factor))
        points[:, index] = (values if gaps else require(table, column, values)) / per_metre
    return points
