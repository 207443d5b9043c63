"""Grouping readings into fixes: by equal times, by a window, or by rounds of the anchors."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import isnan
from statistics import fmean, median

import numpy as np

from ..dataset import Epoch, Floats, Point
from .readings import Readings

# For each anchor: the times of its announcements, rising, and the position announced at each.
Announcements = Mapping[str, tuple[list[float], list[Point]]]

_NOWHERE = (np.nan, np.nan, np.nan)
_LONGEST_ROUND = 5.0  # seconds; slower readings are not taken for one fix unasked
_ROUNDING = 1e-6  # seconds; Unix times in floats are only this exact


def group(
    readings: Readings,
    anchors: Mapping[str, Point],
    announced: Announcements,
    window: float | None,
    notes: list[str],
) -> list[Epoch]:
    """The fixes, by time and then agent. With no `window`, lone readings form rounds."""
    rows_of: dict[str, list[int]] = {}
    for row in map(int, np.argsort(readings.times, kind="stable")):
        rows_of.setdefault(readings.agents[row], []).append(row)
    places = _Places(anchors, announced)
    epochs, periods, merged = [], [], 0
    for agent, rows in rows_of.items():
        times, values = readings.times[rows].tolist(), readings.values[rows].tolist()
        names = [readings.anchors[row] for row in rows]
        if window is None and (period := _round_period(times, names)):
            starts = _round_starts(times, names, period)
            periods.append(period)
        else:
            starts = _window_starts(times, window or 0.0)
        for start, end in pairwise([*starts, len(rows)]):
            heard: dict[str, list[float]] = {}
            for name, value in zip(names[start:end], values[start:end], strict=True):
                if not isnan(value):
                    heard.setdefault(name, []).append(value)
            merged += sum(map(len, heard.values())) - len(heard)
            time = times[start]
            if times[end - 1] > time:
                time = round(fmean(times[start:end]), 6)
            ids, positions = places.of(tuple(sorted(heard)), time)
            middle = [heard[i][0] if len(heard[i]) == 1 else median(heard[i]) for i in ids]
            epochs.append(Epoch(time, agent, ids, positions, np.array(middle, dtype=float)))
    if periods:
        notes.append(
            "readings arrive one at a time, and were grouped into rounds of the anchors,"
            f" about {median(periods):.3g} s each; --window sets another grouping"
        )
    if merged:
        notes.append(f"{merged} readings repeat an anchor within a fix; the median was used")
    return sorted(epochs, key=lambda epoch: (epoch.time, epoch.agent))


class _Places:
    """Anchors' positions at a time. Fixes with the same anchors share one array."""

    def __init__(self, anchors: Mapping[str, Point], announced: Announcements) -> None:
        self._anchors, self._announced = anchors, announced
        self._shared: dict[object, tuple[tuple[str, ...], Floats]] = {}

    def of(self, ids: tuple[str, ...], time: float) -> tuple[tuple[str, ...], Floats]:
        key = (ids, *(self._at(name, time) for name in ids)) if self._announced else ids
        if key not in self._shared:
            positions = np.array([self._at(name, time) for name in ids], float).reshape(-1, 3)
            self._shared[key] = (ids, positions)
        return self._shared[key]

    def _at(self, anchor: str, time: float) -> Point:
        times, points = self._announced.get(anchor, ((), ()))
        if count := bisect_right(times, time):
            return points[count - 1]
        return self._anchors.get(anchor, _NOWHERE)


def _window_starts(times: Sequence[float], window: float) -> list[int]:
    """A fix takes its first reading and all that follow less than `window` later."""
    starts = [0]
    for row, time in enumerate(times):
        if (elapsed := time - times[starts[-1]]) > 0 and elapsed >= window - _ROUNDING:
            starts.append(row)
    return starts


def _round_period(times: Sequence[float], anchors: Sequence[str]) -> float | None:
    """How often an agent that ranges one anchor at a time comes round; None if it does not."""
    at_once: dict[float, set[str]] = {}
    for time, anchor in zip(times, anchors, strict=True):
        at_once.setdefault(time, set()).add(anchor)
    lone = sum(len(heard) < 3 for heard in at_once.values())
    if len(set(anchors)) < 3 or lone < 0.9 * len(at_once):
        return None
    last: dict[str, float] = {}
    returns, previous = [], None
    for time, anchor in zip(times, anchors, strict=True):
        if anchor != previous:  # a burst from one anchor is one visit
            if anchor in last:
                returns.append(time - last[anchor])
            last[anchor], previous = time, anchor
    period = median(returns) if returns else 2 * (times[-1] - times[0])
    return period if 0 < period <= _LONGEST_ROUND else None


def _round_starts(times: Sequence[float], anchors: Sequence[str], period: float) -> list[int]:
    """A round ends when an anchor comes again, the period is over, or the radio pauses."""
    starts, seen = [0], {anchors[0]}
    for row in range(1, len(times)):
        again = anchors[row] in seen and anchors[row] != anchors[row - 1]
        pause = times[row] - times[row - 1]
        late = times[row] - times[starts[-1]] >= period - _ROUNDING
        if pause > 0 and (again or late or pause > period / 2 + _ROUNDING):
            starts.append(row)
            seen.clear()
        seen.add(anchors[row])
    return starts
