"""Smoothing the fixes of successive epochs, without being told how the agent moves.

A bank of Kalman filters runs side by side: one for an agent at rest, and constant-velocity ones
whose accelerations span seven orders of magnitude. They are weighed by how well they have been
predicting. Only the part of a fix's error that is new in each epoch is averaged; the part that
persists goes into the region at full size.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base import Floats
from .model import kernel

ACCELERATIONS = np.array([0.0, *np.logspace(-4, 3, 9)])  # spectral densities, m^2/s^3
LONGEST_AVERAGE = 12.0  # epochs, at rest
FADING = 0.9  # of the filters' scores, per epoch
GATE = 22.0  # squared Mahalanobis distance at which a filter starts afresh
REST_BONUS = 0.35  # added to the resting filter's score per epoch: the simplest account wins ties


class Track(NamedTuple):
    states: Floats  # (filters, 4): x, y and their rates
    covariances: Floats  # (filters, 4, 4)
    scores: Floats  # (filters,): faded log-likelihoods


def start_track(position: Floats, covariance: Floats) -> Track:
    count = len(ACCELERATIONS)
    track = Track(np.zeros((count, 4)), np.zeros((count, 4, 4)), np.zeros(count))
    for j in range(count):
        _restart(track, j, position, covariance)
    return track


@kernel
def _restart(track: Track, j: int, position: Floats, covariance: Floats) -> None:
    track.states[j], track.covariances[j] = 0.0, 0.0
    for a in range(2):
        track.states[j, a] = position[a]
        track.covariances[j, a + 2, a + 2] = math.sqrt(10.0 * ACCELERATIONS[j])
        for b in range(2):
            track.covariances[j, a, b] = covariance[a, b]


@kernel
def predict(track: Track, elapsed: float) -> Track:
    states, covariances = track.states.copy(), track.covariances.copy()
    for j in range(len(states)):
        p, q = covariances[j], ACCELERATIONS[j]
        for a in range(2):
            states[j, a] += elapsed * states[j, a + 2]
            for b in range(4):
                p[a, b] += elapsed * p[a + 2, b]
        for a in range(2):
            for b in range(4):
                p[b, a] += elapsed * p[b, a + 2]
            p[a, a] += q * elapsed**3 / 3.0
            p[a, a + 2] += q * elapsed**2 / 2.0
            p[a + 2, a] += q * elapsed**2 / 2.0
            p[a + 2, a + 2] += q * elapsed
    return Track(states, covariances, track.scores)


@kernel
def update(track: Track, position: Floats, noise: Floats) -> Track:
    """The track after a fix whose new error has the covariance `noise`."""
    after = Track(track.states.copy(), track.covariances.copy(), track.scores.copy())
    gain = np.empty((4, 2))
    floor = -0.5 * (GATE + math.log(noise[0, 0] * noise[1, 1] - noise[0, 1] ** 2))
    for j in range(len(track.states)):
        p = track.covariances[j]
        xx, xy, yy = p[0, 0] + noise[0, 0], p[0, 1] + noise[0, 1], p[1, 1] + noise[1, 1]
        determinant = max(xx * yy - xy * xy, 1e-12 * xx * yy)
        dx, dy = position[0] - track.states[j, 0], position[1] - track.states[j, 1]
        surprise = (yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy) / determinant
        score = max(-0.5 * (surprise + math.log(determinant)), floor)
        after.scores[j] = FADING * track.scores[j] + score + (REST_BONUS if j == 0 else 0.0)
        if surprise > GATE:
            _restart(after, j, position, noise)
            continue
        for a in range(4):
            gain[a, 0] = (p[a, 0] * yy - p[a, 1] * xy) / determinant
            gain[a, 1] = (p[a, 1] * xx - p[a, 0] * xy) / determinant
        if j == 0 and gain[0, 0] + gain[1, 1] < 2.0 / LONGEST_AVERAGE:
            gain[0, 0] = gain[1, 1] = 1.0 / LONGEST_AVERAGE
            gain[0, 1] = gain[1, 0] = 0.0
        for a in range(4):
            after.states[j, a] += gain[a, 0] * dx + gain[a, 1] * dy
            for b in range(4):  # P - KHP - (KHP)' + KSK', which holds for any gain
                after.covariances[j, a, b] += (
                    gain[a, 0] * (xx * gain[b, 0] + xy * gain[b, 1] - p[0, b])
                    + gain[a, 1] * (xy * gain[b, 0] + yy * gain[b, 1] - p[1, b])
                    - gain[b, 0] * p[0, a]
                    - gain[b, 1] * p[1, a]
                )
    return after


@kernel
def blend(track: Track) -> tuple[Floats, Floats]:
    """The position and its covariance, over all filters."""
    weights, best, total = np.empty(len(track.scores)), track.scores[0], 0.0
    for score in track.scores:
        best = max(best, score)
    for j in range(len(weights)):
        weights[j] = math.exp(track.scores[j] - best)
        total += weights[j]
    position, covariance = np.zeros(2), np.zeros((2, 2))
    for j in range(len(weights)):
        for a in range(2):
            position[a] += weights[j] / total * track.states[j, a]
    for j in range(len(weights)):
        for a in range(2):
            for b in range(2):
                apart = (track.states[j, a] - position[a]) * (track.states[j, b] - position[b])
                covariance[a, b] += weights[j] / total * (track.covariances[j, a, b] + apart)
    return position, covariance
