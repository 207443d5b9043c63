"""What a range looks like when it is good, when its link is blocked and when its anchor is faulty.

One hypothesis is a vector of `SIZE` unbounded numbers: the position, then the calibration. With
the residual e = range - distance - offset and the anchor's prior probability p of being faulty,

    p(range) = (1 - p) [(1 - s) G(e) + s L(e) + GLITCH W(e)] + p [BIASED L(e) + (1 - BIASED) W(e)]

G is the noise, L a positive excess and W anything at all. A faulty anchor may read long just as a
blocked link does, so one agent's long range is only weak evidence against the anchor. The densities
are rational functions, which keeps the loops over hypotheses free of exp and lets them vectorize.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ..base import Floats

X, Y, HEIGHT, OFFSET, NOISE, EXCESS, SHARE, GROWTH = range(8)
SIZE = 8
GOOD, BLOCKED, FAULTY = range(3)

OFFSET_UNIT = 0.1  # metres: antenna delays are decimetres whatever the size of the site
BIASED = 0.4  # share of faults that read long, like a blocked link
GLITCH = 0.003  # share of a healthy anchor's ranges that are wild
DORMANT = 0.002  # share of a faulty anchor's ranges that are good
DETOUR = 0.05  # share of excesses that are as long as the site, not the learned scale

kernel = njit(cache=True, fastmath=True, error_model="numpy")


class Scene(NamedTuple):
    """One epoch's ranges, in local coordinates."""

    anchors: Floats  # (n, 3)
    ranges: Floats  # (n,)
    noise: Floats  # (n,): each link's noise as a multiple of the common one
    memory: Floats  # (n,): the factor by which earlier epochs favour "good"
    half: Floats  # (3,): half-widths of the box that holds the agent
    length: float  # a typical distance at this site
    max_range: float
    fault_prior: float


class Prior(NamedTuple):
    """What is believed before the epoch's ranges are seen."""

    mean: Floats  # (SIZE,): the predicted position, then the calibration
    precision: Floats  # (SIZE, SIZE): block diagonal; the position's block sets its reach
    jump: float  # probability that the agent is anywhere in the area instead


@kernel
def height_of(value: float, half: float) -> float:
    """Maps a standard normal number to a height that is near to uniform on (-half, half)."""
    return half * value / math.sqrt(1.0 + value * value)


@kernel
def densities(
    residual: float, sigma: float, excess: float, length: float, max_range: float
) -> tuple[float, float, float]:
    """G, L and W at one residual.

    G is Student's t with 15 degrees of freedom and variance sigma^2. L rises like G to a peak at
    sigma and falls as a Lomax density of shape 3. W is uniform with a Cauchy bump.
    """
    per_sigma = 1.0 / sigma
    t = residual * per_sigma
    rise = min(t - 1.0, 0.0)
    beyond = max(residual - sigma, 0.0)
    good = 0.4215 * per_sigma * (13.0 / (13.0 + t * t)) ** 8
    near = (3.0 * excess / (3.0 * excess + beyond)) ** 4 / (excess + 1.186 * sigma)
    far = (length / (length + beyond)) ** 4 * 3.0 / (length + 3.558 * sigma)
    long = (13.0 / (13.0 + rise * rise)) ** 8 * ((1.0 - DETOUR) * near + DETOUR * far)
    wild = 0.8 / max_range + 0.2 * per_sigma * 3.183 / (100.0 + t * t)
    return good, long, wild


@kernel
def link_terms(points: Floats, scene: Scene) -> Floats:
    """p(range, explanation | anchor's state) as (3, n, count), for (SIZE, count) hypotheses.

    Longer links cross more obstacles: with g = 1 + growth (distance / length - 1), the excess
    scales with g and the odds of being blocked with g^2.
    """
    count = points.shape[1]
    z, offset, sigma, excess, odds, growth = np.empty((6, count))
    for k in range(count):
        z[k] = height_of(points[HEIGHT, k], scene.half[2])
        stretch = math.exp(min(max(points[OFFSET, k], -20.0), 20.0))
        offset[k] = OFFSET_UNIT * 0.5 * (stretch - 1.0 / stretch)
        sigma[k] = math.exp(min(max(points[NOISE, k], -20.0), 20.0))
        excess[k] = math.exp(min(points[EXCESS, k], 20.0))
        odds[k] = math.exp(min(points[SHARE, k], 20.0))
        growth[k] = 0.5 + height_of(points[GROWTH, k], 0.5)
    x, y, length, max_range = points[X], points[Y], scene.length, scene.max_range
    terms = np.empty((3, len(scene.ranges), count))
    for i in range(len(scene.ranges)):
        ax, ay, az = scene.anchors[i, 0], scene.anchors[i, 1], scene.anchors[i, 2]
        measured, noise = scene.ranges[i], scene.noise[i]
        as_good, as_blocked, as_faulty = terms[GOOD, i], terms[BLOCKED, i], terms[FAULTY, i]
        for k in range(count):
            distance = math.sqrt((x[k] - ax) ** 2 + (y[k] - ay) ** 2 + (z[k] - az) ** 2)
            g = 1.0 + growth[k] * (distance / length - 1.0)
            good, long, wild = densities(
                measured - distance - offset[k],
                sigma[k] * noise,
                sigma[k] * noise * (1.0 + excess[k] * g),
                length,
                max_range,
            )
            clear = 1.0 / (1.0 + odds[k] * g * g)
            as_good[k] = clear * good
            as_blocked[k] = (1.0 - clear) * long + GLITCH * wild
            as_faulty[k] = BIASED * long + (1.0 - BIASED) * wild
    return terms


@kernel
def prior_density(points: Floats, scene: Scene, prior: Prior) -> Floats:
    """The prior at each hypothesis, up to a factor.

    Around the predicted position it is flat-topped, 1 / (1 + m^2) at squared Mahalanobis distance
    m. So it chooses between distant explanations but does not sharpen the one it chooses, which
    would count the last epoch's errors again.
    """
    count = points.shape[1]
    mean, precision = prior.mean, prior.precision
    density = np.zeros(count)
    for a in range(HEIGHT, SIZE):
        for b in range(HEIGHT, SIZE):
            factor, row, column, at_a, at_b = (
                precision[a, b],
                points[a],
                points[b],
                mean[a],
                mean[b],
            )
            for k in range(count):
                density[k] += factor * (row[k] - at_a) * (column[k] - at_b)
    xx, xy, yy = precision[X, X], precision[X, Y], precision[Y, Y]
    near = (1.0 - prior.jump) * math.sqrt(max(xx * yy - xy * xy, 0.0)) * 2.0 / math.pi**2
    anywhere = prior.jump / (4.0 * scene.half[0] * scene.half[1])
    for k in range(count):
        dx, dy = points[X, k] - mean[X], points[Y, k] - mean[Y]
        m = xx * dx * dx + 2.0 * xy * dx * dy + yy * dy * dy
        inside = abs(points[X, k]) <= scene.half[0] and abs(points[Y, k]) <= scene.half[1]
        place = near / (1.0 + m * m) + anywhere if inside else 0.0
        density[k] = place * math.exp(-0.5 * min(density[k], 400.0))
    return density


@kernel
def weigh(terms: Floats, base: Floats, memory: Floats, p_faulty: Floats) -> Floats:
    """Normalized weights: `base` times the likelihood of every range."""
    weights = base.copy()
    for i in range(len(memory)):
        p = p_faulty[i]
        trusted = memory[i] * (1.0 - p + p * DORMANT)
        good, blocked, faulty = terms[GOOD, i], terms[BLOCKED, i], terms[FAULTY, i]
        total = 1e-300
        for k in range(len(weights)):
            weights[k] *= trusted * good[k] + (1.0 - p) * blocked[k] + p * faulty[k]
            total += weights[k]
        for k in range(len(weights)):
            weights[k] /= total
    return weights


@kernel
def extrinsic(terms: Floats, weights: Floats, memory: Floats, p_faulty: Floats) -> Floats:
    """Each term's mean over the belief without that anchor (Li et al. 2011, line 10): (3, n)."""
    means = np.empty((3, len(memory)))
    for i in range(len(memory)):
        p = p_faulty[i]
        trusted = memory[i] * (1.0 - p + p * DORMANT)
        good, blocked, faulty = terms[GOOD, i], terms[BLOCKED, i], terms[FAULTY, i]
        as_good = as_blocked = as_faulty = 1e-100
        for k in range(len(weights)):
            without = weights[k] / (trusted * good[k] + (1.0 - p) * blocked[k] + p * faulty[k])
            as_good += without * good[k]
            as_blocked += without * blocked[k]
            as_faulty += without * faulty[k]
        means[GOOD, i], means[BLOCKED, i], means[FAULTY, i] = as_good, as_blocked, as_faulty
    return means
