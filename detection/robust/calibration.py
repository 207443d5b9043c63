"""Learning the noise, the offset, the height and how links are blocked, from the ranges alone.

The belief is one Gaussian over the calibration part of a hypothesis (assumed-density filtering).
An epoch adds the difference between its posterior and its prior, in information form. Errors that
persist say the same thing at every epoch, so a place counts once however long the agent stays,
plus whatever is new in the later epochs.
"""

import math

import numpy as np

from ..base import Floats
from .model import HEIGHT, NOISE, OFFSET, OFFSET_UNIT, SIZE

FORGETTING = 0.005  # per independent epoch
HEIGHT_DRIFT = 0.003  # variance added per independent epoch


class Calibration:
    def __init__(self, sigma: float | None, length: float) -> None:
        """Starts from `sigma` if it is given, and otherwise from the size of the site."""
        start = [  # mean and deviation
            (0.0, 0.8),  # height
            (0.0, 1.3),  # offset
            (math.log(sigma), 0.25) if sigma else (math.log(0.015 * length), 1.1),
            (1.3, 1.0),  # log(excess / sigma - 1)
            (-2.5, 1.8) if sigma else (-0.7, 1.5),  # log odds of a blocked link
            (0.0, 1.0),  # growth with distance
        ]
        self.mean, deviations = np.array(start).T.copy()
        self.precision = np.diag(deviations**-2.0)
        self._first = self.precision, self.precision @ self.mean
        self.guess = np.concatenate([np.zeros(HEIGHT), self.mean])  # the newest posterior mean
        self._unspent: tuple[Floats, Floats] | None = None
        self._stay = 0  # epochs at this place

    @property
    def sigma(self) -> float:
        return math.exp(self.guess[NOISE])

    @property
    def offset(self) -> float:
        return OFFSET_UNIT * math.sinh(self.guess[OFFSET])

    def learn(
        self, mean: Floats, covariance: Floats, draws: float, persistence: float, moved: bool
    ) -> None:
        """Takes in a posterior's moments, which rest on `draws` effective hypotheses.

        N epochs whose errors have correlation rho are worth N / (1 + (N - 1) rho) independent ones.
        One of these is held back until the agent moves on, as the current epoch supplies it.
        """
        self.guess = mean
        if moved and self._unspent is not None:
            unspent, self._stay = self._unspent, 0
        else:
            unspent = None
        doubt = SIZE / (SIZE + draws)  # few draws understate a covariance
        before = np.linalg.inv(self.precision)
        after = np.linalg.inv((1.0 - doubt) * covariance[HEIGHT:, HEIGHT:] + 1.5 * doubt * before)
        centre = mean[HEIGHT:]
        # Never lose more than half of what was known, so that the sum stays positive definite.
        self._unspent = after - self.precision, after @ centre - self.precision @ self.mean
        self._stay += 1
        worth = [n / (1.0 + (n - 1) * persistence) for n in (self._stay, self._stay + 1)]
        self._add(self._unspent, 1.0 if unspent else worth[1] - worth[0])

    def _add(self, evidence: tuple[Floats, Floats], weight: float) -> None:
        keep = 1.0 - FORGETTING * weight
        precision = keep * (self.precision + weight * evidence[0]) + (1.0 - keep) * self._first[0]
        shift = keep * (self.precision @ self.mean + weight * evidence[1])
        covariance = np.linalg.inv(precision)
        self.mean = covariance @ (shift + (1.0 - keep) * self._first[1])
        covariance[0, 0] += HEIGHT_DRIFT * weight
        self.precision = np.linalg.inv(covariance)
