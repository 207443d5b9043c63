"""What an agent remembers of its own links. Nothing that a peer said of an anchor is kept here."""

from collections.abc import Sequence

import numpy as np

from ..base import Floats

MOST_ODDS = 4.0  # bound on a link's remembered log odds, so that it can always change its state
FADING = 0.97  # per epoch, of the sums behind `persistence`
_ODDS, _RESIDUAL, _GOOD = range(3)


class Links:
    def __init__(self) -> None:
        self._rows: dict[str, int] = {}
        self._table = np.zeros((3, 0))
        self._changes = 0.0
        self._squares = 0.0
        self.epochs = 0

    def rows(self, anchors: Sequence[str]) -> np.ndarray:
        """The anchors' indices, for the other methods."""
        rows = [self._rows.setdefault(anchor, len(self._rows)) for anchor in anchors]
        if missing := len(self._rows) - self._table.shape[1]:
            self._table = np.pad(self._table, ((0, 0), (0, missing)))
        return np.array(rows, dtype=np.intp)

    @property
    def persistence(self) -> float:
        """The correlation between a good link's errors in successive epochs."""
        return min(max(1.0 - (self._changes + 0.5) / (self._squares + 1.0), 0.0), 0.98)

    def memory(self, rows: np.ndarray) -> Floats:
        """The factor by which earlier epochs favour each link's being good.

        The log odds fade by 1 - rho per epoch. Evidence that repeats thus adds up to (1 - rho) /
        rho times itself: as many further independent epochs as there are.
        """
        return np.exp(self._table[_ODDS, rows])

    def good(self, rows: np.ndarray) -> Floats:
        """The probability that each link was good in the last epoch."""
        return self._table[_GOOD, rows]

    def learn(self, rows: np.ndarray, evidence: Floats, residuals: Floats, good: Floats) -> None:
        """`evidence` is the epoch's log-likelihood ratio for "good"; `residuals` are in sigmas."""
        odds, before, was_good = self._table[:, rows]
        residuals = residuals.clip(-4.0, 4.0)
        both = good * was_good
        self._changes = FADING * self._changes + both @ (residuals - before) ** 2
        self._squares = FADING * self._squares + both @ (residuals**2 + before**2)
        odds = (min(1.0 - self.persistence, 0.8) * (odds + evidence)).clip(-MOST_ODDS, MOST_ODDS)
        self._table[_ODDS] *= 0.9
        self._table[_GOOD] *= 0.5
        self._table[:, rows] = odds, residuals, good
