"""Scoring a recording's fixes, overall, per agent and per anchor."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...detection import Fix
from ...detection.base import Floats
from ...records.dataset import Dataset, Epoch
from ...records.scoring.errors import ErrorStats
from .driver import Locator

_CHI2_95 = 5.991  # two degrees of freedom


@dataclass
class _Tally:
    errors: ErrorStats = field(default_factory=ErrorStats)
    statuses: Counter[str] = field(default_factory=Counter)
    regions: int = 0
    covered: int = 0

    def add(self, status: str, error: float | None, covered: bool | None) -> None:
        self.statuses[status] += 1
        if error is not None:
            self.errors.add(error)
        if covered is not None:
            self.regions += 1
            self.covered += covered

    def figures(self) -> dict[str, Any]:
        return {
            "fixes": self.statuses.total(),
            "no_fixes": self.statuses["no-fix"],
            "ambiguous": self.statuses["ambiguous"],
            "scored": len(self.errors),
            **self.errors.figures(),
            "region_coverage": self.covered / self.regions if self.regions else None,
        }


class Score:
    """Runs a locator, keeping what the summary and the plots need. Row i is the i-th epoch."""

    def __init__(self, locator: Locator, truth: Floats | None = None) -> None:
        """`truth`, (n, 2) with NaN where unknown, takes the place of the data set's."""
        self.locator = locator
        count = len(locator.dataset.epochs)
        self.truth = _true_places(locator.dataset) if truth is None else truth
        self.positions = np.full((count, 3), np.nan)
        self.errors = np.full(count, np.nan)
        self._all = _Tally()
        self._agents: defaultdict[str, _Tally] = defaultdict(_Tally)
        self._heard: Counter[str] = Counter()
        self._faulty: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0])  # flagged, judged
        self._blocked: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0])
        self._distrusted: Counter[str] = Counter()
        self._reasons: Counter[str] = Counter()

    def run(self) -> Iterator[tuple[Epoch, Fix, float | None]]:
        """Each epoch with its fix and, where there is a truth, its horizontal error."""
        for row, (epoch, fix) in enumerate(self.locator.fixes()):
            error = covered = None
            if fix.position:
                self.positions[row] = fix.position
                x, y = self.truth[row].tolist()
                if not math.isnan(x):
                    dx, dy = fix.position[0] - x, fix.position[1] - y
                    error = self.errors[row] = math.hypot(dx, dy)
                    covered = _covers(fix.covariance, dx, dy) if fix.covariance else None
            self._all.add(fix.status, error, covered)
            self._agents[epoch.agent].add(fix.status, error, covered)
            self._heard.update(epoch.anchors)
            for counts, beliefs in ((self._faulty, fix.p_faulty), (self._blocked, fix.p_blocked)):
                for anchor, p in beliefs.items():
                    count = counts[anchor]
                    count[0] += p > 0.5
                    count[1] += 1
            if fix.distrusted:
                self._distrusted.update(fix.distrusted)
            if fix.reason:
                self._reasons[fix.reason] += 1
            yield epoch, fix, error

    def summary(self) -> dict[str, Any]:
        """The figures of the fixes so far, and the settings behind them."""
        dataset, notes = self.locator.dataset, list(self.locator.notes)
        unknown = int(np.isnan(self.truth[:, 0]).sum())
        if dataset.truth and unknown:
            notes.append(f"{unknown} of {len(self.truth)} fixes have no truth at their time")
        return {
            **self._all.figures(),
            "skipped_readings": dataset.skipped,
            **self.locator.settings(),
            "agents": {
                agent: {**tally.figures(), "distrusted": self._distrusted[agent]}
                for agent, tally in sorted(self._agents.items())
            },
            "anchors": {
                anchor: {
                    "readings": self._heard[anchor],
                    "faulty_share": _share(*self._faulty[anchor]),
                    "blocked_share": _share(*self._blocked[anchor]),
                }
                for anchor in sorted({*dataset.anchors, *self._heard})
            },
            "reasons": dict(self._reasons.most_common(10)),
            "notes": notes,
        }


def rows_by_agent(dataset: Dataset) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, epoch in enumerate(dataset.epochs):
        rows.setdefault(epoch.agent, []).append(row)
    return rows


def _true_places(dataset: Dataset) -> Floats:
    times = np.array([epoch.time for epoch in dataset.epochs])
    places = np.full((len(times), 2), np.nan)
    for agent, rows in rows_by_agent(dataset).items():
        if agent in dataset.truth:
            places[rows] = dataset.truth[agent].known_at(times[rows])
    return places


def _covers(covariance: tuple[float, float, float], dx: float, dy: float) -> bool:
    """d' C^-1 d <= 5.991, multiplied through by det C."""
    xx, xy, yy = covariance
    determinant = xx * yy - xy * xy
    if determinant <= 0:
        return dx == dy == 0
    return yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy <= _CHI2_95 * determinant


def _share(count: int, total: int) -> float | None:
    return count / total if total else None
