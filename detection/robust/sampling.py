"""One epoch's posterior over position and calibration, as weighted hypotheses.

Adaptive importance sampling (population Monte Carlo) from a mixture of Student's t densities: one
on each mode, and one over the whole area. The draws come from a fixed low-discrepancy sequence, so
there is no seed. Peers only change the weights, which is why a repeated solve is cheap.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from ..base import Floats
from .model import SIZE, Prior, Scene, link_terms, weigh
from .numerics import cholesky, kernel, moments
from .search import find_modes

FREEDOM = 16 - SIZE  # of the t densities, whose exponent is then 8
TABLE = 1 << 14  # draws in the sequence
ROUNDS = 4  # of adaptation, at most
ENOUGH = 0.2  # effective share of the draws at which adaptation stops
INERTIA = 12.0  # draws' worth of belief in a component's present shape


class Cloud(NamedTuple):
    points: Floats  # (SIZE, count)
    terms: Floats  # (3, n, count): see `link_terms`
    base: Floats  # (count,): prior over proposal density
    weights: Floats  # (count,): the posterior without peers


def sample_posterior(
    scene: Scene, prior: Prior, guess: Floats, count: int, modes: int, epoch: int
) -> Cloud:
    """About `count` hypotheses on up to `modes` modes; each `epoch` uses other draws."""
    p_faulty = np.full(len(scene.ranges), scene.fault_prior)
    means, covariances = find_modes(scene, prior, guess, p_faulty, modes)
    shares = [1.0 / rank for rank in range(1, len(means))]
    shares.append(0.1 * sum(shares))
    rounds = 0
    while True:
        pairs = count / 2 / sum(shares)
        ends = np.array([2 * math.ceil(share * pairs) for share in shares]).cumsum()
        start = 2 * ((epoch * 619 + rounds * count) % ((TABLE - ends[-1]) // 2))
        points, parts, density = _draw(means, covariances, ends, _draws(), start)
        terms, base = link_terms(points, scene, prior)
        base /= density
        weights = weigh(terms, base, scene.memory, p_faulty)
        rounds += 1
        if rounds == ROUNDS or ENOUGH * count * weights.dot(weights) < 1.0:
            return Cloud(points, terms, base, weights)
        masses = _adapt(points, parts * (weights / density), means, covariances)
        shares = [math.sqrt(mass) + 0.06 for mass in masses]


@cache
def _draws() -> Floats:
    """Standard t vectors from a Kronecker sequence, in opposite pairs: (SIZE, TABLE)."""
    steps = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0, 23.0])
    uniform = np.outer(steps, np.arange(1, TABLE // 2 + 1)) % 1.0
    half = ndtri(uniform[:SIZE]) * np.sqrt(FREEDOM / chdtri(FREEDOM, uniform[SIZE]))
    return np.stack([half, -half], axis=2).reshape(SIZE, TABLE)


@kernel
def _draw(
    means: Floats, covariances: Floats, ends: np.ndarray, draws: Floats, start: int
) -> tuple[Floats, Floats, Floats]:
    """Each component's points, up to its index in `ends`; its density at all points; the sum."""
    total, components = ends[-1], len(ends)
    points, parts = np.empty((SIZE, total)), np.empty((components, total))
    white, density = np.empty((SIZE, total)), np.empty(total)
    lower = np.empty((components, SIZE, SIZE))
    for j in range(components):
        cholesky(covariances[j], lower[j])
        first = ends[j - 1] if j else 0
        for a in range(SIZE):
            row = points[a, first : ends[j]]
            for k in range(len(row)):
                row[k] = means[j, a]
            for b in range(a + 1):
                factor, source = lower[j, a, b], draws[b, start + first :]
                for k in range(len(row)):
                    row[k] += factor * source[k]
    for j in range(components):
        peak = float(ends[j] - (ends[j - 1] if j else 0))
        for a in range(SIZE):
            centre, scale = means[j, a], 1.0 / lower[j, a, a]
            peak *= scale
            for k in range(total):
                white[a, k] = (points[a, k] - centre) * scale
            for b in range(a):
                factor, row, source = lower[j, a, b] * scale, white[a], white[b]
                for k in range(total):
                    row[k] -= factor * source[k]
            for k in range(total):
                parts[j, k] = (parts[j, k] if a else FREEDOM) + white[a, k] * white[a, k]
        for k in range(total):
            square = (FREEDOM * FREEDOM) / (parts[j, k] * parts[j, k])
            parts[j, k] = peak * (square * square) * (square * square)
            density[k] = (density[k] if j else 0.0) + parts[j, k]
    return points, parts, density


def _adapt(points: Floats, owned: Floats, means: Floats, covariances: Floats) -> list[float]:
    """Moves each mode's component towards the weight that it owns; returns those weights' sums."""
    masses = owned.sum(axis=1).tolist()
    for j, mass in enumerate(masses[:-1]):
        if mass > 1e-4:
            weights = owned[j] / mass
            mean, covariance = moments(points, weights)
            gain, shift = 1.0 / (1.0 + INERTIA * weights.dot(weights)), mean - means[j]
            covariance += (1.0 - gain) * shift * shift[:, None]
            covariances[j] += gain * (covariance - covariances[j])
            means[j] += gain * shift
    return masses
