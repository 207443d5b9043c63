"""Where an agent truly was, or that this is unknown."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_SAME_TIME = 1e-3  # seconds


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
