"""A data set in memory: what every reader produces, in seconds, metres and dBm."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Point = tuple[float, float, float]

_SAME_TIME = 1e-3  # seconds


@dataclass(frozen=True, eq=False)
class Epoch:
    """One agent's readings at one time: the input of one fix."""

    time: float
    agent: str
    anchors: tuple[str, ...]
    positions: Floats  # (n, 3): as announced at that time; NaN where a fingerprint set has none
    values: Floats  # (n,): ranges or signal strengths


@dataclass(frozen=True, eq=False)
class Track:
    """One agent's true path."""

    times: Floats  # (n,), rising
    positions: Floats  # (n, 3)

    def at(self, time: float) -> tuple[float, float, float]:
        """Interpolated linearly, and held before the first row and after the last."""
        x, y, z = (float(np.interp(time, self.times, axis)) for axis in self.positions.T)
        return x, y, z

    def known_at(self, times: Floats) -> Floats:
        """(n, 2): the horizontal position at each time, NaN where the rows do not tell.

        A single row is an agent that never moves. Otherwise nothing is extrapolated, and a gap is
        bridged only if the agent stood still, or it is within three usual steps (1 to 10 s).
        """
        known, flat = self.times, self.positions[:, :2]
        places = np.column_stack([np.interp(times, known, axis) for axis in flat.T])
        if len(known) > 1:
            after = np.searchsorted(known, times).clip(1, len(known) - 1)
            since, until = times - known[after - 1], known[after] - times
            longest = np.clip(3 * np.median(np.diff(known)), 1.0, 10.0) + _SAME_TIME
            bridged = (since + until <= longest) | (flat[after] == flat[after - 1]).all(axis=1)
            on_a_row = np.minimum(np.abs(since), np.abs(until)) <= _SAME_TIME
            places[~(on_a_row | (bridged & (since >= 0) & (until >= 0)))] = np.nan
        return places


@dataclass(frozen=True, eq=False)
class SurveySamples:
    """The rows of survey.csv."""

    points: tuple[str, ...]
    positions: Floats  # (n, 2)
    anchors: tuple[str, ...]
    rss: Floats


@dataclass(frozen=True, eq=False)
class Dataset:
    measures: Literal["range", "rss"]
    anchors: dict[str, Point]  # z is 0 where the file has no heights
    epochs: list[Epoch]  # by time, then agent
    truth: dict[str, Track] = field(default_factory=dict)
    survey: SurveySamples | None = None
    skipped: int = 0  # failed readings
    notes: tuple[str, ...] = ()  # what the user should know about how the files were read
