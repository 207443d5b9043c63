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
from .model import HEIGHT, SIZE, Prior, Scene, X, Y, kernel, link_terms, prior_density, weigh
from .search import find_modes

FREEDOM = 8  # of the proposal's t densities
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
    means, precisions = find_modes(scene, prior, guess, modes)
    everywhere = prior.precision.copy()
    everywhere[:HEIGHT, :HEIGHT] = np.diag(3.0 / scene.half[:HEIGHT] ** 2)
    means = np.vstack([means, guess])
    means[-1, :HEIGHT] = 0.0
    covariances = np.linalg.inv(np.concatenate([precisions, everywhere[None]]))
    shares = 1.0 / np.arange(1.0, len(means) + 1.0)
    shares[-1] = 0.1 * shares.sum()
    p_faulty = np.full(len(scene.ranges), scene.fault_prior)
    start, rounds = epoch * 1238, 0
    while True:
        counts = 2 * np.ceil(shares * (count / 2 / shares.sum())).astype(np.int64)
        points, parts, density = _draw(means, covariances, counts, _draws(), start + rounds * count)
        terms, base = link_terms(points, scene), prior_density(points, scene, prior) / density
        weights = weigh(terms, base, scene.memory, p_faulty)
        rounds += 1
        if rounds == ROUNDS or ENOUGH * count * (weights @ weights) < 1.0:
            return Cloud(points, terms, base, weights)
        shares = np.sqrt(_adapt(points, weights / density, parts, means, covariances)) + 0.06


@cache
def _draws() -> Floats:
    """Standard t vectors from a Kronecker sequence, in opposite pairs: (SIZE, TABLE)."""
    steps = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0, 23.0])
    uniform = np.outer(steps, np.arange(1, TABLE // 2 + 1)) % 1.0
    half = ndtri(uniform[:SIZE]) * np.sqrt(FREEDOM / chdtri(FREEDOM, uniform[SIZE]))
    return np.stack([half, -half], axis=2).reshape(SIZE, TABLE)


@kernel
def _cholesky(matrix: Floats) -> Floats:
    """The lower factor, with pivots kept positive where rounding would lose them."""
    lower = np.zeros((SIZE, SIZE))
    for a in range(SIZE):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= lower[a, c] * lower[b, c]
            if a == b:
                lower[a, a] = math.sqrt(max(rest, 1e-9 * abs(matrix[a, a])))
            else:
                lower[a, b] = rest / lower[b, b]
    return lower


@kernel
def _draw(
    means: Floats, covariances: Floats, counts: np.ndarray, draws: Floats, start: int
) -> tuple[Floats, Floats, Floats]:
    """`counts` points from each component; each component's density at them, and the sum."""
    total = 0
    for count in counts:
        total += count
    points, parts = np.empty((SIZE, total)), np.zeros((len(counts), total))
    white, density = np.empty((SIZE, total)), np.zeros(total)
    start, first = 2 * (start // 2 % ((TABLE - total) // 2)), 0
    for j in range(len(counts)):
        lower = _cholesky(covariances[j])
        for a in range(SIZE):
            row = points[a, first : first + counts[j]]
            row[:] = means[j, a]
            for b in range(a + 1):
                factor, source = lower[a, b], draws[b, start + first :]
                for k in range(len(row)):
                    row[k] += factor * source[k]
        first += counts[j]
    for j in range(len(counts)):
        lower, part, peak = _cholesky(covariances[j]), parts[j], float(counts[j])
        for a in range(SIZE):
            row, source, centre, scale = white[a], points[a], means[j, a], 1.0 / lower[a, a]
            for k in range(total):
                row[k] = (source[k] - centre) * scale
            for b in range(a):
                factor, source = lower[a, b] * scale, white[b]
                for k in range(total):
                    row[k] -= factor * source[k]
            for k in range(total):
                part[k] += row[k] * row[k]
            peak *= scale
        for k in range(total):
            part[k] = peak * (FREEDOM / (FREEDOM + part[k])) ** ((FREEDOM + SIZE) // 2)
            density[k] += part[k]
    return points, parts, density


@kernel
def moments(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance under weights that sum to one."""
    mean, covariance = np.empty(SIZE), np.empty((SIZE, SIZE))
    for a in range(SIZE):
        row, total = points[a], 0.0
        for k in range(len(weights)):
            total += weights[k] * row[k]
        mean[a] = total
        for b in range(a + 1):
            column, at_a, at_b, total = points[b], mean[a], mean[b], 0.0
            for k in range(len(weights)):
                total += weights[k] * (row[k] - at_a) * (column[k] - at_b)
            covariance[a, b] = covariance[b, a] = total
    return mean, covariance


@kernel
def _adapt(
    points: Floats, ratios: Floats, parts: Floats, means: Floats, covariances: Floats
) -> Floats:
    """Moves each mode's component towards its part of the posterior; returns the parts' masses."""
    masses, weights = np.empty(len(means)), np.empty(len(ratios))
    for j in range(len(means)):
        part, mass, squares = parts[j], 0.0, 0.0
        for k in range(len(ratios)):
            weights[k] = ratios[k] * part[k]
            mass += weights[k]
        masses[j] = mass
        if j == len(means) - 1 or mass < 1e-9:
            continue
        for k in range(len(ratios)):
            weights[k] /= mass
            squares += weights[k] * weights[k]
        mean, covariance = moments(points, weights)
        gain = 1.0 / (1.0 + INERTIA * squares)
        for a in range(SIZE):
            for b in range(SIZE):
                shift = (1.0 - gain) * (mean[a] - means[j, a]) * (mean[b] - means[j, b])
                covariances[j, a, b] += gain * (covariance[a, b] + shift - covariances[j, a, b])
        for a in range(SIZE):
            means[j, a] += gain * (mean[a] - means[j, a])
    return masses


@kernel
def centre_and_region(points: Floats, weights: Floats) -> tuple[Floats, Floats, float]:
    """The spatial median, which has the least expected error, and its 95% region.

    The region's covariance has the shape of the second moment about the median, scaled to hold 95%
    of the weight. Last comes the region's size over the size that the central half of the weight
    would give it: 1 for a Gaussian, and large when distant positions fit too.
    """
    x, y = points[X], points[Y]
    cx = cy = 0.0
    soft = -1.0
    for _ in range(12):  # Weiszfeld's iteration, from the mean
        sx = sy = spread = 0.0
        total = 1e-300
        for k in range(len(weights)):
            distance = math.sqrt((x[k] - cx) ** 2 + (y[k] - cy) ** 2)
            pull = weights[k] if soft < 0.0 else weights[k] / (distance + soft)
            sx, sy, total = sx + pull * x[k], sy + pull * y[k], total + pull
            spread += pull * distance
        cx, cy, soft = sx / total, sy / total, 0.3 * spread / total + 1e-9
    xx, xy, yy = 1e-12, 0.0, 1e-12
    for k in range(len(weights)):
        xx += weights[k] * (x[k] - cx) ** 2
        xy += weights[k] * (x[k] - cx) * (y[k] - cy)
        yy += weights[k] * (y[k] - cy) ** 2
    xx, yy = xx + 0.01 * soft * soft + 1e-6 * yy, yy + 0.01 * soft * soft + 1e-6 * xx
    squares = np.empty(len(weights))
    for k in range(len(weights)):
        dx, dy = x[k] - cx, y[k] - cy
        squares[k] = (yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy) / (xx * yy - xy * xy)
    scale = _quantile(squares, weights, 0.95) / 5.991
    centre, region = np.empty(2), np.empty((2, 2))
    centre[0], centre[1] = cx, cy
    region[0, 0], region[1, 1] = scale * xx, scale * yy
    region[0, 1] = region[1, 0] = scale * xy
    return centre, region, math.sqrt(scale * 1.386 / _quantile(squares, weights, 0.5))


@kernel
def _quantile(values: Floats, weights: Floats, share: float) -> float:
    low, high = 1e-6, 50.0
    for _ in range(14):
        middle, below = math.sqrt(low * high), 0.0
        for k in range(len(values)):
            below += weights[k] if values[k] < middle else 0.0
        low, high = (middle, high) if below < share else (low, middle)
    return high
