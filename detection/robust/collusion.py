"""Telling anchors that start to collude from an agent that has moved.

One snapshot cannot: a colluding majority looks like a position elsewhere with a faulty minority.
But a move changes every range. If several links that were good still fit the old position while
the others break, the agent has not moved. The track is then held: it cannot jump, and the suspects
have no say in it, so that those that are only a little off cannot drag it away step by step.
"""

import math

import numpy as np

from ..base import Floats
from .model import HEIGHT, Prior
from .sampling import Cloud

FITS = 3.0  # sigmas
REFUTES = 2.5  # sigmas
SOUND = 0.8  # share of good links from which a track is worth defending
RECORD = 50  # fixes over which that share is averaged
AVERAGING = 0.25  # gain of a link's mean residual
FADING = 0.9  # of suspicion, per epoch
SUSPECT = 0.3  # suspicion above which a link has no say; each misfit adds 1


class Guard:
    def __init__(self) -> None:
        self.armed = False
        self.holding = False
        self._soundness, self._fixes, self._doubts = 0.0, 0, 0
        self._links: dict[str, tuple[float, float]] = {}  # mean residual, suspicion

    def review(self, good_share: float, moved_away: bool) -> None:
        """After each fix. The guard is armed while the track has mostly been sound.

        Where links are often blocked, several may break at once with no attack.
        """
        if good_share >= SOUND:
            self.holding = False
        if not self.holding:
            self._fixes = 1 if moved_away else min(self._fixes + 1, RECORD)
            self._soundness += (good_share - self._soundness) / self._fixes
            self.armed = self._soundness >= SOUND - 0.05

    def consider(self, were_good: np.ndarray, at_old: Floats, at_new: Floats | None) -> None:
        """Starts to hold if the residuals at the track show an attack.

        `at_new` are those at a distant position, if the ranges favour one. Two links that stay
        loyal refute it. If no such position explains the broken links, it is enough that many broke
        at once; short ones, which no obstacle explains, count twice.
        """
        old = np.abs(at_old)
        new = old if at_new is None else np.abs(at_new)
        witnesses, broken = were_good & (old < FITS), were_good & (old >= FITS)
        loyal = witnesses & (new > np.maximum(REFUTES, old + 1.0))
        explained = 2 * (broken & (new < FITS)).sum() >= broken.sum()
        many = broken.sum() + (broken & (at_old < 0)).sum() >= max(4, 0.4 * len(old))
        attacked = loyal.sum() > 1 or (many and not explained)
        if attacked and witnesses.sum() >= _quorum(len(at_old)):
            self.holding, self._doubts, self._links = True, 0, {}

    def say(self, anchors: tuple[str, ...], at_old: Floats, persistence: float) -> Floats:
        """While holding: 1 for each link that has a say, else 0.

        It lets go once too few ranges have fitted the track for three epochs.
        """
        quorum = _quorum(len(anchors))
        self._doubts = 0 if (np.abs(at_old) < FITS).sum() >= quorum else self._doubts + 1
        if self._doubts == 3:
            self.armed, self.holding, self._fixes = False, False, 0
            return np.ones(len(anchors))
        usual = math.sqrt(persistence + (1.0 - persistence) * AVERAGING / (2.0 - AVERAGING))
        for anchor, residual in zip(anchors, at_old.tolist(), strict=True):
            mean, suspicion = self._links.get(anchor, (0.0, 0.0))
            mean += AVERAGING * (min(max(residual, -2 * FITS), 2 * FITS) - mean)
            misfit = abs(residual) > FITS or abs(mean) > FITS * usual
            self._links[anchor] = mean, FADING * suspicion + misfit
        suspicions = np.array([self._links[anchor][1] for anchor in anchors])
        say = suspicions < SUSPECT
        say[np.lexsort((np.abs(at_old), suspicions))[: quorum + 1]] = True
        return say.astype(float)


def out_of_reach(positions: Floats, prior: Prior) -> np.ndarray:
    """Which of the (..., 2) positions the agent cannot have reached without a jump."""
    return _is_far(positions - prior.mean[:HEIGHT], prior)


def rival_position(cloud: Cloud, prior: Prior) -> Floats | None:
    """A likely position that is out of reach, if such positions hold much of the weight."""
    positions = cloud.points[:HEIGHT].T
    weights = cloud.weights * out_of_reach(positions, prior)
    if weights.sum() < 0.3:
        return None
    weights *= ~_is_far(positions - positions[weights.argmax()], prior)
    return weights.dot(positions) / weights.sum()


def _is_far(steps: Floats, prior: Prior) -> np.ndarray:
    return (steps.dot(prior.precision[:HEIGHT, :HEIGHT]) * steps).sum(axis=-1) > 1.5**2


def _quorum(links: int) -> int:
    """Three links fix a position; among many, that few can fit by chance."""
    return max(3, 3 * links // 10)
