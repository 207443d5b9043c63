"""What an agent remembers of its own links. Nothing that a peer said of an anchor is kept here."""

import math
from collections.abc import Sequence

import numpy as np

from ..base import Floats
from .model import FIT, GLITCH, GOOD, Scene
from .numerics import kernel

MOST_ODDS = 4.0  # bound on a link's remembered log odds, so that it can always change its state
SLIGHT = 1.0  # evidence against a link that a small shift of the position would give as well
FADING = 0.97  # per epoch, of the sums behind `persistence`
CHANCE = 0.08  # a correlation that white noise can show over so few epochs
_ODDS, _RESIDUAL, _GOOD = range(3)


class Links:
    def __init__(self) -> None:
        self._rows: dict[str, int] = {}
        self._table = np.zeros((3, 0))
        self._sums = np.array([0.5, 1.0])  # of good links: squared changes, squared residuals
        self.persistence = 0.5  # the correlation of a good link's errors in successive epochs

    def rows(self, anchors: Sequence[str]) -> np.ndarray:
        """The anchors' indices, for the other methods."""
        rows = [self._rows.setdefault(anchor, len(self._rows)) for anchor in anchors]
        if missing := len(self._rows) - self._table.shape[1]:
            self._table = np.pad(self._table, ((0, 0), (0, missing)))
        return np.array(rows, dtype=np.intp)

    def memory(self, rows: np.ndarray) -> Floats:
        """The factor by which earlier epochs favour each link's being good.

        The log odds fade by 1 - rho per epoch. Evidence that repeats thus adds up to (1 - rho) /
        rho times itself: as many further independent epochs as there can be.
        """
        return np.exp(self._table[_ODDS].take(rows))

    def were_good(self, rows: np.ndarray) -> np.ndarray:
        return self._table[_GOOD].take(rows) > 0.5

    def learn(
        self, rows: np.ndarray, verdicts: Floats, residuals: Floats, odds: float, prior: float
    ) -> None:
        """`residuals` are in sigmas; `odds` and `prior` are those of a block and of a fault."""
        expected = math.log(odds + GLITCH + (1.0 + odds) * prior / (1.001 - prior))
        self.persistence = _remember(self._table, self._sums, rows, verdicts, residuals, expected)


@kernel
def _remember(
    table: Floats,
    sums: Floats,
    rows: np.ndarray,
    verdicts: Floats,
    residuals: Floats,
    expected: float,
) -> float:
    changes, squares = FADING * sums[0], FADING * sums[1]
    for i in range(len(rows)):
        now, before = min(max(residuals[i], -4.0), 4.0), table[_RESIDUAL, rows[i]]
        both = verdicts[GOOD, i] * table[_GOOD, rows[i]]
        changes += both * (now - before) * (now - before)
        squares += both * (now * now + before * before)
        table[_RESIDUAL, rows[i]] = now
    sums[0], sums[1] = changes, squares
    persistence = min(max(1.0 - (1.0 + CHANCE) * changes / (squares + 1e-9), 0.0), 0.98)
    for row in range(table.shape[1]):  # links that were not heard fade too
        table[_ODDS, row] *= 0.9
        table[_GOOD, row] *= 0.7
    for i in range(len(rows)):
        evidence = verdicts[FIT, i] + expected
        odds = table[_ODDS, rows[i]] + max(evidence, min(evidence + SLIGHT, 0.0))
        table[_ODDS, rows[i]] = min(max((1.0 - persistence) * odds, -MOST_ODDS), MOST_ODDS)
        table[_GOOD, rows[i]] = verdicts[GOOD, i]
    return persistence


@kernel
def residuals_at(scene: Scene, x: float, y: float, z: float, offset: float, sigma: float) -> Floats:
    """Each range's residual at a position, in units of its link's noise."""
    residuals = np.empty(len(scene.ranges))
    for i in range(len(residuals)):
        dx, dy, dz = x - scene.anchors[i, 0], y - scene.anchors[i, 1], z - scene.anchors[i, 2]
        distance = math.sqrt(dx * dx + dy * dy + dz * dz)
        residuals[i] = (scene.ranges[i] - distance - offset) / (sigma * scene.noise[i])
    return residuals
