"""Finding every position that explains the ranges, and a Gaussian around each."""

import math

import numpy as np

from ..base import Floats
from .model import (
    BIASED,
    EXCESS,
    GLITCH,
    HEIGHT,
    NOISE,
    OFFSET,
    OFFSET_UNIT,
    SHARE,
    SIZE,
    Prior,
    Scene,
    X,
    Y,
    densities,
    height_of,
    kernel,
    link_terms,
    prior_density,
    weigh,
)

MOST_PAIRED = 16  # anchors whose circles are intersected
STEPS = 6  # of reweighted least squares, from each start


def find_modes(scene: Scene, prior: Prior, guess: Floats, most: int) -> tuple[Floats, Floats]:
    """Up to `most` local maxima near the calibration `guess`: their means and precisions."""
    preferred = np.lexsort((scene.ranges, scene.memory < 0.5))[:MOST_PAIRED]
    starts = _crossings(scene, prior, guess, preferred)
    terms = link_terms(starts, scene)
    p_faulty = np.full(len(scene.ranges), scene.fault_prior)
    scores = weigh(terms, prior_density(starts, scene, prior), scene.memory, p_faulty)
    return _climb_best(starts, scores, scene, prior, most)


@kernel
def _crossings(scene: Scene, prior: Prior, guess: Floats, preferred: np.ndarray) -> Floats:
    """The predicted position, then where each two circles cross or come closest."""
    count = len(preferred)
    starts = np.empty((SIZE, 1 + count * (count - 1)))
    for a in range(SIZE):
        for k in range(starts.shape[1]):
            starts[a, k] = prior.mean[a] if a < HEIGHT else guess[a]
    z, offset = height_of(guess[HEIGHT], scene.half[2]), OFFSET_UNIT * math.sinh(guess[OFFSET])
    at, k = scene.anchors, 1
    for a in range(count):
        for b in range(a):
            i, j = preferred[a], preferred[b]
            first = max((scene.ranges[i] - offset) ** 2 - (at[i, 2] - z) ** 2, 0.0)
            second = max((scene.ranges[j] - offset) ** 2 - (at[j, 2] - z) ** 2, 0.0)
            dx, dy = at[j, 0] - at[i, 0], at[j, 1] - at[i, 1]
            if dx * dx + dy * dy < 1e-12:
                dx = 1e-6
            apart = math.sqrt(dx * dx + dy * dy)
            along = (first - second + apart * apart) / (2.0 * apart)
            along = min(max(along, -math.sqrt(first)), math.sqrt(first))
            across = math.sqrt(max(first - along * along, 0.0))
            for side in (-across, across):
                starts[X, k] = at[i, 0] + (along * dx - side * dy) / apart
                starts[Y, k] = at[i, 1] + (along * dy + side * dx) / apart
                k += 1
    for a in range(HEIGHT):
        for k in range(starts.shape[1]):
            starts[a, k] = min(max(starts[a, k], -scene.half[a]), scene.half[a])
    return starts


@kernel
def _climb_best(
    starts: Floats, scores: Floats, scene: Scene, prior: Prior, most: int
) -> tuple[Floats, Floats]:
    """Climbs from the best starts in turn, passing over those that a mode already covers."""
    means, precisions = np.empty((most, SIZE)), np.empty((most, SIZE, SIZE))
    found, best = 0, 0.0
    for _ in range(most + 2):
        pick = 0
        for k in range(len(scores)):
            if scores[k] > scores[pick]:
                pick = k
        best = max(best, scores[pick])
        if found == most or scores[pick] < 1e-7 * best:
            break
        mean, precision = means[found], precisions[found]
        for a in range(SIZE):
            mean[a] = starts[a, pick]
        _climb(mean, precision, scene, prior)
        for k in range(len(scores)):
            if k == pick or _apart(starts[X, k], starts[Y, k], mean, precision) < 16.0:
                scores[k] = -1.0
        new = 1
        for other in range(found):
            if _apart(mean[X], mean[Y], means[other], precisions[other]) < 4.0:
                new = 0
        found += new
    return means[:found], precisions[:found]


@kernel
def _apart(x: float, y: float, mean: Floats, precision: Floats) -> float:
    dx, dy = x - mean[X], y - mean[Y]
    return precision[X, X] * dx * dx + 2.0 * precision[X, Y] * dx * dy + precision[Y, Y] * dy * dy


@kernel
def _climb(point: Floats, precision: Floats, scene: Scene, prior: Prior) -> None:
    """Moves `point` uphill in position, offset and noise, and fills in the `precision` there.

    Each step weighs a range by its probability of being good, then takes one Gauss-Newton step.
    """
    gradient, slope, p = np.empty(SIZE), np.empty(NOISE), scene.fault_prior
    for _ in range(STEPS):
        for a in range(SIZE):
            gradient[a] = 0.0
            for b in range(SIZE):
                precision[a, b] = prior.precision[a, b] if min(a, b) >= HEIGHT else 0.0
                gradient[a] += precision[a, b] * (prior.mean[b] - point[b])
        precision[X, X] = precision[Y, Y] = 16.0 / scene.length**2  # for unseen directions
        z, offset = height_of(point[HEIGHT], scene.half[2]), OFFSET_UNIT * math.sinh(point[OFFSET])
        share, excess = 1.0 / (1.0 + math.exp(-point[SHARE])), 1.0 + math.exp(point[EXCESS])
        for i in range(len(scene.ranges)):
            dx, dy = point[X] - scene.anchors[i, 0], point[Y] - scene.anchors[i, 1]
            dz = z - scene.anchors[i, 2]
            distance = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-9
            residual = scene.ranges[i] - distance - offset
            sigma = math.exp(point[NOISE]) * scene.noise[i]
            good, long, wild = densities(
                residual, sigma, sigma * excess, scene.length, scene.max_range
            )
            good *= (1.0 - p) * (1.0 - share) * scene.memory[i]
            long *= (1.0 - p) * share + p * BIASED
            total = good + long + (GLITCH + p * (1.0 - BIASED)) * wild
            weight = (good + (long if residual < sigma else 0.0)) / (total * sigma * sigma)
            slope[X], slope[Y] = dx / distance, dy / distance
            slope[HEIGHT] = dz / distance * scene.half[2] / (1.0 + point[HEIGHT] ** 2) ** 1.5
            slope[OFFSET] = OFFSET_UNIT * math.cosh(point[OFFSET])
            for a in range(NOISE):
                gradient[a] += weight * residual * slope[a]
                for b in range(NOISE):
                    precision[a, b] += weight * slope[a] * slope[b]
            # The fit hides part of the noise; 0.7 stands for the degrees of freedom left.
            gradient[NOISE] += good / total * ((residual / sigma) ** 2 - 0.7)
            precision[NOISE, NOISE] += good / total
        _solve(precision, gradient, NOISE + 1)
        for a in range(NOISE + 1):
            if a < HEIGHT:
                point[a] = min(max(point[a] + gradient[a], -scene.half[a]), scene.half[a])
            else:
                point[a] += min(max(0.7 * gradient[a], -0.7), 0.7)


@kernel
def _solve(matrix: Floats, vector: Floats, size: int) -> None:
    """Solves the leading positive definite system in place; LAPACK costs seconds to compile."""
    work = matrix.copy()
    for a in range(size):
        for b in range(size):
            if b != a:
                factor = work[b, a] / work[a, a]
                vector[b] -= factor * vector[a]
                for c in range(size):
                    work[b, c] -= factor * work[a, c]
    for a in range(size):
        vector[a] /= work[a, a]
