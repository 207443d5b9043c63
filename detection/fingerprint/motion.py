"""The motion prior of Chen and Juang's eq. 1: an agent rests or walks, and sometimes switches."""

import math

import numpy as np
from scipy.fft import dctn, idctn

from ..base import Floats
from .radio_map import RadioMap

_SPELL = 10.0  # seconds for which resting or walking typically lasts
_FIDGET = 0.15  # a resting agent's speed, as a share of a walking one's
_JUMP = 1e-4  # the chance of being anywhere at all at the next fix, so that a lost track recovers


class Track:
    """A belief over (resting or walking, cell)."""

    def __init__(self, radio_map: RadioMap, speed: float) -> None:
        shape = len(radio_map.xs), len(radio_map.ys)
        self._belief = np.full((2, *shape), 0.5 / math.prod(shape))
        # The cosine transform diagonalizes a random walk between walls, whatever its length.
        along_x, along_y = (
            (1 - np.cos(np.pi * np.arange(count) / count)) / size**2
            for count, size in zip(shape, radio_map.cell, strict=True)
        )
        speeds = speed * np.array([_FIDGET, 1.0])[:, None, None]
        self._decay = speeds**2 / 2 * (along_x[:, None] + along_y)

    def predict(self, elapsed: float) -> None:
        """Spread by a mean square of speed^2 t max(t, 1 s), as paths are nearly straight."""
        kept = math.exp(-2 * elapsed / _SPELL)
        belief = kept * self._belief + (1 - kept) * self._belief.mean(axis=0)
        spectrum = np.asarray(dctn(belief, axes=(1, 2)))
        spectrum *= np.exp(-self._decay * elapsed * max(elapsed, 1.0))
        belief = np.maximum(np.asarray(idctn(spectrum, axes=(1, 2))), 0)
        self._belief = (1 - _JUMP) * belief + _JUMP / belief.size

    def log_prior(self) -> Floats:
        """Of each cell, after `predict`."""
        return np.log(self._belief.sum(axis=0)).ravel()

    def update(self, log_likelihood: Floats) -> None:
        likelihood = np.exp(log_likelihood - log_likelihood.max())
        self._belief *= likelihood.reshape(self._belief.shape[1:])
        self._belief /= self._belief.sum()
