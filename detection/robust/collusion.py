"""Telling anchors that start to collude from an agent that has moved.

One snapshot cannot: a colluding majority looks like a position elsewhere with a faulty minority.
But a move changes every range. If several links that were good still fit the old position, and
some of them refute the new one, the agent has not moved, and the track is held where they put it.
"""

import numpy as np

from ..base import Floats

FITS = 3.0  # sigmas
REFUTES = 2.5  # sigmas
SOUND = 0.75  # share of good links from which a track is worth defending


class Guard:
    def __init__(self) -> None:
        self.armed = False
        self.holding = False
        self._doubts = 0

    def review(self, good_share: float, moved_away: bool) -> None:
        """After each fix. A sound one arms the guard; a jump that it allowed disarms it."""
        if good_share >= SOUND:
            self.armed, self.holding = True, False
        elif moved_away and not self.holding:
            self.armed = False

    def object(self, were_good: np.ndarray, at_old: Floats, at_new: Floats) -> bool:
        """Whether to hold the track, from the residuals at the old position and at a new one."""
        witnesses = were_good & (np.abs(at_old) < FITS)
        loyal = witnesses & (np.abs(at_new) > REFUTES) & (np.abs(at_new) > np.abs(at_old) + 1.0)
        self.holding = bool(_is_quorum(witnesses) and loyal.sum() >= 2)
        self._doubts = 0
        return self.holding

    def keep_holding(self, at_old: Floats) -> None:
        """Lets go once too few ranges have fitted the track for three epochs."""
        self._doubts = 0 if _is_quorum(np.abs(at_old) < FITS) else self._doubts + 1
        if self._doubts == 3:
            self.armed = self.holding = False


def _is_quorum(fitting: np.ndarray) -> bool:
    """Three links fix a position; among many, that few can fit by chance."""
    return fitting.sum() >= max(3, 3 * len(fitting) // 10)
