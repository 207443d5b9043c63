"""Learning the noise, the offset, the height and how links are blocked, from the ranges alone.

The belief is one Gaussian over the calibration part of a hypothesis (assumed-density filtering).
An epoch adds the difference between its posterior and its prior, in information form. Errors that
persist say the same thing at every epoch, so an epoch counts in full only at a new place.
"""

import math

import numpy as np

from ..base import Floats
from .model import HEIGHT, NOISE, OFFSET, OFFSET_UNIT, SIZE, height_of
from .numerics import invert, kernel

FORGETTING = 0.02  # per independent epoch
HEIGHT_DRIFT = 0.002  # variance added per independent epoch


class Calibration:
    """`mean` and `precision` span a whole hypothesis, with zeros for the horizontal position."""

    def __init__(self, sigma: float | None, length: float) -> None:
        """Starts from `sigma` if it is given, and otherwise from the size of the site."""
        start = [  # mean and deviation
            (0.0, 0.8),  # height
            (0.0, 1.3),  # offset
            (math.log(sigma), 0.25) if sigma else (math.log(0.015 * length), 1.1),
            (1.3, 1.0),  # log(excess / sigma - 1)
            (-3.0, 1.8) if sigma else (-0.7, 1.5),  # log odds of a blocked link
            (0.0, 1.0),  # growth with distance
        ]
        self._start = np.array([(0.0, math.inf)] * HEIGHT + start)
        self.mean = self._start[:, 0].copy()
        self.precision = np.diag(self._start[:, 1] ** -2.0)
        self.guess = self.mean.copy()  # the newest posterior mean
        self._stay = 0  # epochs at this place

    @property
    def sigma(self) -> float:
        return math.exp(self.guess[NOISE])

    @property
    def offset(self) -> float:
        return OFFSET_UNIT * math.sinh(self.guess[OFFSET])

    def height(self, half: float) -> float:
        return height_of(self.guess[HEIGHT], half)

    def learn(
        self, mean: Floats, covariance: Floats, draws: float, persistence: float, moved: bool
    ) -> None:
        """Takes in a posterior's moments, which rest on `draws` effective hypotheses.

        N epochs whose errors have correlation rho are worth N / (1 + (N - 1) rho) independent ones.
        """
        self._stay = 1 if moved else self._stay + 1
        worth = [n / (1.0 + (n - 1) * persistence) for n in (self._stay, self._stay + 1)]
        weight = 1.0 if moved else worth[1] - worth[0]
        _absorb(self.mean, self.precision, mean, covariance, draws, weight, self._start)


@kernel
def _absorb(
    mean: Floats,
    precision: Floats,
    new_mean: Floats,
    new_covariance: Floats,
    draws: float,
    weight: float,
    start: Floats,
) -> None:
    """Moves the belief `weight` of the way to the posterior, and a little back to the start."""
    size, doubt, keep = SIZE - HEIGHT, SIZE / (SIZE + draws), 1.0 - FORGETTING * weight
    matrix, shift = np.empty((size, size)), np.empty(size)
    for a in range(size):
        for b in range(size):
            matrix[a, b] = precision[a + HEIGHT, b + HEIGHT]
    invert(matrix)
    for a in range(size):  # few draws understate a covariance
        for b in range(size):
            sampled = new_covariance[a + HEIGHT, b + HEIGHT]
            matrix[a, b] = (1.0 - doubt) * sampled + 1.3 * doubt * matrix[a, b]
    invert(matrix)
    for a in range(size):
        pull = (1.0 - keep) / (start[a + HEIGHT, 1] * start[a + HEIGHT, 1])
        shift[a] = pull * start[a + HEIGHT, 0]
        for b in range(size):
            old = keep * (1.0 - weight) * precision[a + HEIGHT, b + HEIGHT]
            new = keep * weight * matrix[a, b]
            shift[a] += old * mean[b + HEIGHT] + new * new_mean[b + HEIGHT]
            matrix[a, b] = old + new + (pull if a == b else 0.0)
    invert(matrix)
    for a in range(size):
        mean[a + HEIGHT] = 0.0
        for b in range(size):
            mean[a + HEIGHT] += matrix[a, b] * shift[b]
    matrix[0, 0] += HEIGHT_DRIFT * weight
    invert(matrix)
    for a in range(size):
        for b in range(size):
            precision[a + HEIGHT, b + HEIGHT] = 0.5 * (matrix[a, b] + matrix[b, a])
