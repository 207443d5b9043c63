"""Each anchor's own range offset (antenna delay, survey error), learned as the agent moves.

At one place these cannot be told from a shift of the position. So only the part of the residuals
that no position and no common offset explains is used, once per place, in a Kalman filter.
"""

import numpy as np

from ..base import Floats
from .model import Scene

SPREAD = 0.7  # prior deviation of an anchor's offset, in sigmas
REPEATS = 6.0  # successive places share their multipath: so many count as one
FORGETTING = 0.001  # per place
LEAST_PERSISTENCE = 0.2  # residuals that persist less than this hide no offsets
LIMIT = 2.5  # sigmas; a larger offset is left to show as a fault


class Delays:
    def __init__(self) -> None:
        self._offsets = np.zeros(0)  # metres
        self._covariance = np.zeros((0, 0))  # in sigma^2
        # Offsets that mimic a shift are never seen. They count as large as those that are.
        self.unseen = 0.0  # their variance, in sigma^2

    def of(self, rows: np.ndarray) -> Floats:
        """The offsets of the anchors with these indices."""
        known, needed = len(self._offsets), max(rows.tolist()) + 1
        if needed > known:
            self._offsets = np.pad(self._offsets, (0, needed - known))
            grown = SPREAD**2 * np.eye(needed)
            grown[:known, :known] = self._covariance
            self._covariance = grown
        return self._offsets.take(rows)

    def learn(
        self,
        rows: np.ndarray,
        scene: Scene,
        position: Floats,
        residuals: Floats,
        good: Floats,
        sigma: float,
    ) -> None:
        """Takes in one place's `residuals`, in sigmas, and how likely each is to be `good`."""
        towards = position - scene.anchors
        slopes = towards / (np.sqrt((towards * towards).sum(axis=1))[:, None] + 1e-9)
        slopes[:, 2] *= min(scene.half[2] / sigma, 1.0)
        shared = self._covariance.take(rows, axis=1)
        innovation = shared.take(rows, axis=0) + 1e3 * (slopes.dot(slopes.T) + 1.0)
        innovation.flat[:: len(rows) + 1] += REPEATS * scene.noise**2 / (good * good + 1e-6)
        gain = np.linalg.solve(innovation, shared.T).T
        self._offsets += gain.dot(sigma * residuals * scene.noise)
        self._offsets = (1.0 - FORGETTING) * self._offsets.clip(-LIMIT * sigma, LIMIT * sigma)
        self.unseen = float(self._offsets.dot(self._offsets)) / (len(self._offsets) * sigma**2)
        self._covariance = (1.0 - 2.0 * FORGETTING) * (self._covariance - gain.dot(shared.T))
        self._covariance.flat[:: len(self._offsets) + 1] += 2.0 * FORGETTING * SPREAD**2
