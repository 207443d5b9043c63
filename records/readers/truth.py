"""truth.csv: where the agents really were."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...protocol.errors import InputError
from ..dataset import Epoch, Track
from . import headers
from .columns.coordinates import read_table
from .pace import count_each
from .places import read_points
from .sessions import Sessions


def read_truth(
    path: Path,
    epochs: Sequence[Epoch],
    *,
    factor: float,
    period: float | None,
    sessions: Sessions,
    notes: list[str],
) -> dict[str, Track]:
    """Each agent's true path. `factor` takes coordinates with no stated unit to metres.

    Readings with no times are `period` apart; a truth with none may then have a row for each fix.
    """
    roles = {**headers.TIME, **headers.AGENT, **headers.PLACE}
    table = read_table(path, "truth", roles, ("x", "y"), notes)
    fixes = Counter(epoch.agent for epoch in epochs)
    if "agent" not in table.roles and len(fixes) > 1:
        raise InputError(f"{path}: no column agent, though there are {len(fixes)} agents")
    names = table.names("agent") if "agent" in table.roles else [*fixes] * len(table)
    points = read_points(table, factor, gaps=True)
    timed, times = "time" in table.roles, np.zeros(len(table))
    if timed:
        times = sessions.follow(sessions.clock.seconds(table), names, names, points[:, 0])
        if times is None:
            notes.append(f"{path.name} was not used: its clock and the readings' restart unalike")
            return {}
    elif period and Counter(names) == fixes:
        timed, times = True, (np.array(count_each(names)) * period).round(9)
        notes.append(f"{path.name} has no times; its rows were taken as those of the fixes")
    known = np.isfinite(points[:, :2]).all(axis=1)
    if not known.all():
        notes.append(f"{path.name}: {(~known).sum()} rows have no position, and were left out")
    rows_of: dict[str, list[int]] = {}
    for row in np.flatnonzero(known).tolist():
        rows_of.setdefault(names[row], []).append(row)
    tracks = {}
    for agent, rows in rows_of.items():
        moments, which, counts = np.unique(times[rows], return_inverse=True, return_counts=True)
        if not timed and np.ptp(points[rows, :2], axis=0).any():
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
