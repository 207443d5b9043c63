"""Rough positions and the ranging noise from ranges alone, for choosing a set-up.

Each fix starts at the crossing of two range circles with the least median residual (Rousseeuw
1984). EM then refines all fixes together, each range being either Gaussian around its distance or
uniform, with one Gauss-Newton step per round.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .base import Floats, Observation

_MOST_ANCHORS = 16  # per fix: the nearest
_MOST_CROSSED = 10  # anchors whose circles are crossed
_ROUNDS = 30
_LEAST_SIGMA = 0.01  # metres; ranges are rarely logged more finely


@dataclass(frozen=True, eq=False)
class Crossings:
    """Where one fix's range circles cross, and how well each crossing explains the others."""

    anchors: Floats  # (n, 3)
    ranges: Floats  # (n,)
    points: Floats  # (k, 3)
    misfits: Floats  # (k,): the residual that a majority of the ranges, three at least, stay within


def crossings(observation: Observation, heights: tuple[float, float] | None) -> Crossings | None:
    """None unless two anchors stand apart. With no `heights` the problem is planar."""
    nearest = np.argsort(observation.values)[:_MOST_ANCHORS]
    anchors, ranges = observation.positions[nearest], observation.values[nearest]
    if heights is None:
        anchors = anchors * (1, 1, 0)
    first, second = np.triu_indices(min(len(ranges), _MOST_CROSSED), 1)
    apart = np.linalg.norm(anchors[second, :2] - anchors[first, :2], axis=1)
    first, second, apart = first[apart > 1e-3], second[apart > 1e-3], apart[apart > 1e-3, None]
    if not len(first):
        return None
    along = (anchors[second, :2] - anchors[first, :2]) / apart
    across = along[:, ::-1] * (1, -1)
    low, high = heights or (0.0, 0.0)
    found = []
    for z in np.linspace(low, high, 3 if high > low else 1):
        squared = (ranges**2 - (anchors[:, 2] - z) ** 2).clip(0)[:, None]
        foot = (squared[first] - squared[second] + apart**2) / (2 * apart)
        reach = np.sqrt(squared[first])
        foot = foot.clip(-reach, reach)  # circles that do not meet: stay on the smaller
        aside = np.sqrt((squared[first] - foot**2).clip(0))
        for side in (1, -1):
            flat = anchors[first, :2] + foot * along + side * aside * across
            found.append(np.column_stack([flat, np.full(len(flat), z)]))
    points = np.concatenate(found)
    residuals = np.abs(np.linalg.norm(points[:, None] - anchors, axis=2) - ranges)
    majority = min(max(3, len(ranges) // 2 + 1), len(ranges))
    return Crossings(anchors, ranges, points, np.sort(residuals, axis=1)[:, majority - 1])


def ranging_noise(fixes: Sequence[Crossings], heights: tuple[float, float] | None) -> float | None:
    """sigma^2 = sum(w e^2) / sum(w - unknowns), w being each range's chance of being good.

    None if no fix has more ranges than unknowns.
    """
    low, high = heights or (0.0, 0.0)
    fixes = [fix for fix in fixes if len(fix.ranges) > 2]
    if not fixes:
        return None
    anchors = np.zeros((len(fixes), _MOST_ANCHORS, 3))
    ranges = np.zeros(anchors.shape[:2])
    heard = np.zeros(ranges.shape, bool)
    for row, fix in enumerate(fixes):
        count = len(fix.ranges)
        anchors[row, :count], ranges[row, :count], heard[row, :count] = fix.anchors, fix.ranges, 1
    points = np.array([fix.points[fix.misfits.argmin()] for fix in fixes])
    sigma = max(2 * float(np.quantile([fix.misfits.min() for fix in fixes], 0.3)), _LEAST_SIGMA)
    longest = max(float(np.quantile(ranges[heard], 0.95, method="lower")), 10 * sigma)
    free, good = np.array([1.0, 1.0, float(high > low)]), 0.8
    for _ in range(_ROUNDS):
        offsets = points[:, None] - anchors
        distances = np.linalg.norm(offsets, axis=2).clip(1e-6)
        errors = (ranges - distances) * heard
        density = good * np.exp(-0.5 * (errors / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)
        weights = heard * density / (density + (1 - good) / longest)
        unknowns = 2 + ((points[:, 2] > low) & (points[:, 2] < high))
        spare = (weights.sum(axis=1) - unknowns).clip(0).sum()
        if spare < 0.5:
            return None
        sigma = max(float(np.sqrt((weights * errors**2).sum() / spare)), _LEAST_SIGMA)
        good = float(np.clip(weights.sum() / heard.sum(), 0.1, 0.99))
        slopes = offsets / distances[..., None] * free
        normal = np.einsum("fa,fai,faj->fij", weights, slopes, slopes) + 0.05 * np.eye(3)
        pull = np.einsum("fa,fai->fi", weights * errors, slopes)
        points += np.linalg.solve(normal, pull[..., None])[..., 0]
        points[:, 2] = points[:, 2].clip(low, high)
    return sigma
