"""A data set in memory: what every reader produces, in seconds, metres and dBm."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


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
    anchors: dict[str, tuple[float, float, float]]  # z is 0 where the file has no heights
    epochs: list[Epoch]  # by time, then agent
    truth: dict[str, Track] = field(default_factory=dict)
    survey: SurveySamples | None = None
    skipped: int = 0  # failed readings
    notes: tuple[str, ...] = ()  # what the user should know about how the files were read
