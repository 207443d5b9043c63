"""What a range looks like when it is good, when its link is blocked and when its anchor is faulty.

One hypothesis is a vector of `SIZE` unbounded numbers: the position, then the calibration. With
the residual e = range - distance - offset, the blocked share s and the fault probability p,

    p(range) = (1 - p) [(1 - s) G(e) + s L(e) + c(e) F(e)] + p [F(e) + DORMANT (1 - s) G(e)]

G is the noise, L a positive excess and F a fault. Whatever length a fault can add, a reflection can
add too: c is up to `MIMIC` for such residuals and `GLITCH` for the rest. So one agent's long range
is only weak evidence against an anchor. The densities are rational functions, which keeps the loops
over hypotheses free of exp and lets them vectorize.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base import Floats
from .numerics import helper, kernel

X, Y, HEIGHT, OFFSET, NOISE, EXCESS, SHARE, GROWTH = range(8)  # of a hypothesis
SIZE = 8
GOOD, BLOCKED, FAULTY, LLR, FIT = range(5)  # rows of `link_terms` (three) and of `judge`

OFFSET_UNIT = 0.1  # metres: antenna delays are decimetres whatever the size of the site
MIMIC = 0.125
GLITCH = 0.003
DORMANT = 0.002
MOST_BIASED = 0.4  # share of faults that read a little long; see `densities`
BIAS_PRIOR = 0.04  # the most probability, per anchor, of such a fault


class Scene(NamedTuple):
    """One epoch's ranges, in local coordinates."""

    anchors: Floats  # (n, 3)
    ranges: Floats  # (n,)
    noise: Floats  # (n,): each link's noise as a multiple of the common one
    memory: Floats  # (n,): the factor by which earlier epochs favour "good"
    say: Floats  # (n,): 1, or 0 for a link that is only judged, at the predicted position
    half: Floats  # (3,): half-widths of the box that holds the agent
    length: float  # a typical distance at this site
    max_range: float
    fault_prior: float


class Prior(NamedTuple):
    """What is believed before the epoch's ranges are seen."""

    mean: Floats  # (SIZE,): the predicted position, then the calibration
    precision: Floats  # (SIZE, SIZE): block diagonal; the position's block sets its reach
    jump: float  # probability that the agent is anywhere in the area; 0 confines it to its reach


def height_of(value: float, half: float) -> float:
    """Maps a standard normal number to a height that is near to uniform on (-half, half)."""
    return half * value / math.sqrt(1.0 + value * value)


squash = helper(height_of)


@helper
def _eighth_power(value: float) -> float:
    square = value * value
    return (square * square) * (square * square)


@helper
def densities(
    t: float, sigma: float, excess: float, odds: float, length: float, flat: float, biased: float
) -> tuple[float, float, float]:
    """The good, blocked and faulty terms at a residual of `t` sigmas.

    G is Student's t with 15 degrees of freedom and variance sigma^2. L rises like G to a peak at
    one sigma and falls as a Lomax density of shape 3 and scale `excess` sigmas. F is uniform, of
    density `flat`, but for a share `biased` like L and a smaller one near the true distance.
    """
    per_sigma, rise, beyond = 1.0 / sigma, min(t - 1.0, 0.0), max(t - 1.0, 0.0)
    good = 0.4215 * per_sigma * _eighth_power(13.0 / (13.0 + t * t))
    fall = 3.0 * excess / (3.0 * excess + beyond)
    onset = _eighth_power(13.0 / (13.0 + rise * rise))
    long = onset * (fall * fall) * (fall * fall) * per_sigma / (excess + 1.186)
    near = per_sigma * 3.183 / (100.0 + t * t)
    faulty = biased * (long + 0.4 * near) + (1.0 - 1.4 * biased) * flat
    detour = 2.0 * beyond * sigma / length
    rarity = (1.0 + detour * detour) * (1.0 + detour * detour)
    mimic = MIMIC * biased / MOST_BIASED * min(0.5 * beyond, 1.0) / rarity
    clear = 1.0 / (1.0 + odds)
    return clear * good, (1.0 - clear) * long + (GLITCH + mimic) * faulty, faulty


@helper
def biased_share(fault_prior: float) -> float:
    return min(MOST_BIASED, BIAS_PRIOR / (fault_prior + 1e-9))


@kernel
def link_terms(points: Floats, scene: Scene, prior: Prior) -> tuple[Floats, Floats]:
    """For (SIZE, count) hypotheses: `densities` as (3, n, count), and the prior up to a factor.

    Longer links cross more obstacles: with g = 1 + growth (distance / length - 1), the excess
    scales with g and the odds of being blocked with g^2.
    """
    count, length, flat = points.shape[1], scene.length, 1.0 / scene.max_range
    plain, biased = np.empty((SIZE, count)), biased_share(scene.fault_prior)
    for k in range(count):
        for a in range(OFFSET, GROWTH):
            plain[a, k] = math.exp(min(max(points[a, k], -20.0), 20.0))
        plain[OFFSET, k] = OFFSET_UNIT * 0.5 * (plain[OFFSET, k] - 1.0 / plain[OFFSET, k])
        plain[HEIGHT, k] = squash(points[HEIGHT, k], scene.half[2])
        plain[GROWTH, k] = 0.5 + squash(points[GROWTH, k], 0.5)
    terms, row = np.empty((3, len(scene.ranges), count)), np.empty((2, count))
    for i in range(len(scene.ranges)):
        say, az = scene.say[i], scene.anchors[i, 2]
        ax = scene.anchors[i, X] - (1.0 - say) * prior.mean[X]
        ay = scene.anchors[i, Y] - (1.0 - say) * prior.mean[Y]
        measured, noise = scene.ranges[i], scene.noise[i]
        for k in range(count):  # two loops, each with few enough arrays to vectorize
            dx, dy, dz = say * points[X, k] - ax, say * points[Y, k] - ay, plain[HEIGHT, k] - az
            distance = math.sqrt(dx * dx + dy * dy + dz * dz)
            row[0, k] = measured - distance - plain[OFFSET, k]
            row[1, k] = 1.0 + plain[GROWTH, k] * (distance / length - 1.0)
        for k in range(count):
            sigma, g = plain[NOISE, k] * noise, row[1, k]
            excess, odds = 1.0 + plain[EXCESS, k] * g, plain[SHARE, k] * g * g
            terms[GOOD, i, k], terms[BLOCKED, i, k], terms[FAULTY, i, k] = densities(
                row[0, k] / sigma, sigma, excess, odds, length, flat, biased
            )
    density = np.empty(count)
    _prior_density(points, scene.half, prior.mean, prior.precision, prior.jump, density)
    return terms, density


@helper
def _prior_density(
    points: Floats, half: Floats, mean: Floats, precision: Floats, jump: float, density: Floats
) -> None:
    """Around the predicted position the prior is flat-topped: 1 / (1 + m^3), m from `apart`.

    So it chooses between distant explanations but does not sharpen the one that it chooses, which
    would count the last epoch's errors again.
    """
    for k in range(len(density)):
        density[k] = 0.0
    for a in range(HEIGHT, SIZE):
        for b in range(HEIGHT, a + 1):
            factor, at_a, at_b = precision[a, b] * (0.5 if a == b else 1.0), mean[a], mean[b]
            for k in range(len(density)):
                density[k] += factor * (points[a, k] - at_a) * (points[b, k] - at_b)
    determinant = precision[X, X] * precision[Y, Y] - precision[X, Y] * precision[X, Y]
    near = (1.0 - jump) * math.sqrt(max(determinant, 0.0)) / (1.209 * math.pi)
    anywhere = jump / (4.0 * half[X] * half[Y])
    for k in range(len(density)):
        m = apart(points[X, k], points[Y, k], mean, precision)
        place = near / (1.0 + m * m * m) + anywhere
        if jump == 0.0 and m > 3.0:
            place *= 1e-40
        if abs(points[X, k]) > half[X] or abs(points[Y, k]) > half[Y]:
            place = 0.0
        density[k] = place * math.exp(-min(density[k], 200.0))


@helper
def apart(x: float, y: float, mean: Floats, precision: Floats) -> float:
    """The squared Mahalanobis distance of a horizontal position."""
    dx, dy = x - mean[X], y - mean[Y]
    return precision[X, X] * dx * dx + 2.0 * precision[X, Y] * dx * dy + precision[Y, Y] * dy * dy


@kernel
def weigh(terms: Floats, base: Floats, memory: Floats, p_faulty: Floats) -> Floats:
    """Normalized weights: `base` times the likelihood of every range."""
    weights, scale = np.empty(len(base)), 1.0
    for k in range(len(base)):
        weights[k] = base[k]
    for i in range(len(memory)):
        p, total = p_faulty[i], 1e-300
        trusted = memory[i] * (1.0 - p + p * DORMANT)
        for k in range(len(base)):
            bad = (1.0 - p) * terms[BLOCKED, i, k] + p * terms[FAULTY, i, k]
            weights[k] *= scale * (trusted * terms[GOOD, i, k] + bad)
            total += weights[k]
        scale = 1.0 / total
    for k in range(len(base)):
        weights[k] *= scale
    return weights


@kernel
def judge(terms: Floats, weights: Floats, memory: Floats, p_faulty: Floats, prior: float) -> Floats:
    """Each anchor's verdict, as (5, n).

    The rows are the probabilities of the three explanations, the extrinsic LLR, and the log odds
    that this range alone gives for "good". The last two average over the belief without that
    anchor (Li et al. 2011, line 10), so they hold nothing that a peer said of it.
    """
    verdicts = np.empty((5, len(memory)))
    for i in range(len(memory)):
        p = p_faulty[i]
        trusted = memory[i] * (1.0 - p + p * DORMANT)
        good = blocked = faulty = 1e-100
        for k in range(len(weights)):
            bad = (1.0 - p) * terms[BLOCKED, i, k] + p * terms[FAULTY, i, k]
            without = weights[k] / (trusted * terms[GOOD, i, k] + bad)
            good += without * terms[GOOD, i, k]
            blocked += without * terms[BLOCKED, i, k]
            faulty += without * terms[FAULTY, i, k]
        verdicts[FIT, i] = math.log(good / (blocked + prior / (1.001 - prior) * faulty))
        good *= memory[i]
        faulty += DORMANT * good
        verdicts[LLR, i] = math.log(faulty / (good + blocked))
        total = (1.0 - p) * (good + blocked) + p * faulty
        verdicts[GOOD, i] = min((1.0 - p) * good / total, 1.0)
        verdicts[BLOCKED, i] = min((1.0 - p) * blocked / total, 1.0)
        verdicts[FAULTY, i] = min(p * faulty / total, 1.0)
    return verdicts
