"""The `robust` method: Algorithm 1's messages, with blocked links, calibration, memory and trust.

`observe` commits the last epoch to memory and samples the new epoch's posterior. `solve` reweighs
those samples by what the trusted peers say, and changes nothing that a later `solve` of the same
epoch reads.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field
from scipy.special import expit

from ..base import Detector, Fix, Floats, Llrs, Observation, Setup
from ..geometry import Frame, layout_problem
from .calibration import Calibration
from .links import Links
from .model import (
    BIASED,
    DORMANT,
    GLITCH,
    HEIGHT,
    SHARE,
    SIZE,
    Prior,
    Scene,
    extrinsic,
    height_of,
    weigh,
)
from .sampling import Cloud, centre_and_region, moments, sample_posterior
from .track import Track, blend, predict, start_track, update
from .trust import Hearing, hear

JUMP = 0.01  # probability per epoch that the agent is suddenly somewhere else
REACH = 12.0  # squared Mahalanobis distance at which the prior around the prediction halves


@dataclass(frozen=True, eq=False)
class _Epoch:
    time: float
    anchors: tuple[str, ...]
    rows: np.ndarray
    scene: Scene
    cloud: Cloud
    track: Track | None
    own: Floats
    problem: str


@dataclass(frozen=True, eq=False)
class _Solution:
    fix: Fix
    hearing: Hearing
    weights: Floats
    means: Floats
    good: Floats
    blocked: Floats
    centre: Floats
    region: Floats
    track: Track


class Robust(Detector):
    """Tells good ranges, blocked links and faulty anchors apart, and calibrates itself."""

    cooperative = True

    class Options(Detector.Options):
        peer_bound: float = Field(6.0, gt=0, description="the most that one peer's LLR can count")

    def __init__(self, setup: Setup, options: Any = None) -> None:
        super().__init__(setup, options)
        self._frame = Frame.of(setup)
        self._links = Links()
        self._calibration: Calibration | None = None
        self._records: dict[str, float] = {}
        self._epoch: _Epoch | None = None
        self._solution: _Solution | None = None
        self._last: tuple[float, _Solution] | None = None
        self._place: Floats | None = None
        self._length = 0.0
        self._count = 0
        self._reason = "no anchors heard"

    def observe(self, observation: Observation) -> None:
        if self._epoch is not None:
            self._commit(self._epoch, self._solution or self._solve(self._epoch, {}))
        self._epoch = self._solution = None
        anchors = self._frame.to_local(observation.positions).round(6)
        ranges = np.asarray(observation.values, dtype=float).round(6)
        if len(ranges) < 3:
            self._reason = layout_problem(self._frame, anchors)
            return
        if self._calibration is None:
            spread = math.sqrt(2.0 * anchors.var(axis=0).sum())
            self._length = max(spread, float(np.quantile(ranges, 0.25)), 0.1)
            self._calibration = Calibration(self.setup.sigma, self._length)
        calibration = self._calibration
        rows = self._links.rows(observation.anchors)
        scene = Scene(
            anchors,
            ranges,
            np.ones(len(ranges)),
            self._links.memory(rows),
            self._frame.half.round(6),
            self._length,
            float(self.setup.max_range),
            float(self.setup.fault_prior),
        )
        mean, precision = np.zeros(SIZE), np.zeros((SIZE, SIZE))
        mean[HEIGHT:], precision[HEIGHT:, HEIGHT:] = calibration.mean, calibration.precision
        track, jump = None, 1.0
        if self._last is not None:
            time, last = self._last
            track, jump = predict(last.track, min(observation.time - time, 1e3)), JUMP
            mean[:HEIGHT], spread = blend(track)
            precision[:HEIGHT, :HEIGHT] = np.linalg.inv(REACH * (spread + last.region))
        prior = Prior(mean, precision, jump)
        count, modes = (640, 4) if self._count > 2 else (3072, 10)
        cloud = sample_posterior(scene, prior, calibration.guess, count, modes, self._count)
        self._count += 1
        p_faulty = np.full(len(ranges), scene.fault_prior)
        own = _llrs(extrinsic(cloud.terms, cloud.weights, scene.memory, p_faulty), scene.memory)
        problem = layout_problem(self._frame, anchors, calibration.sigma)
        self._epoch = _Epoch(
            observation.time, observation.anchors, rows, scene, cloud, track, own, problem
        )

    def solve(self, peers: Mapping[str, Llrs]) -> Fix:
        if self._epoch is None:
            return Fix(status="no-fix", reason=self._reason)
        self._solution = self._solve(self._epoch, peers)
        return self._solution.fix

    def _solve(self, epoch: _Epoch, peers: Mapping[str, Llrs]) -> _Solution:
        scene, cloud, anchors = epoch.scene, epoch.cloud, epoch.anchors
        p = scene.fault_prior
        hearing = hear(peers, anchors, epoch.own, p, self._records, self.options.peer_bound)
        lift = np.exp(hearing.say.clip(-12.0, 12.0))
        p_faulty = p * lift / (p * lift + 1.0 - p)
        weights = weigh(cloud.terms, cloud.base, scene.memory, p_faulty)
        means = extrinsic(cloud.terms, weights, scene.memory, p_faulty)
        good = (1.0 - p_faulty) * scene.memory * means[0]
        blocked = (1.0 - p_faulty) * means[1]
        faulty = p_faulty * (means[2] + DORMANT * scene.memory * means[0])
        good, blocked, faulty = np.array([good, blocked, faulty]) / (good + blocked + faulty)
        centre, region, tails = centre_and_region(cloud.points, weights)
        rho = self._links.persistence
        if epoch.track is None:
            track = start_track(centre, (1.0 - rho) * region)
        else:
            track = update(epoch.track, centre, (1.0 - rho) * region)
        position, covariance = blend(track)
        covariance += rho * region
        z = height_of(weights @ cloud.points[HEIGHT], scene.half[2])
        reason = epoch.problem
        if not reason and tails > 3.0:
            reason = "distant positions fit the ranges too"
        if not reason and faulty.sum() > len(anchors) - 2.5:
            reason = "fewer than three anchors seem healthy"
        fix = Fix(
            status="ambiguous" if reason else "ok",
            reason=reason,
            position=self._frame.to_world(np.append(position, z)),
            covariance=tuple(covariance.ravel()[[0, 1, 3]].tolist()),
            llr=dict(zip(anchors, _llrs(means, scene.memory).tolist(), strict=True)),
            p_faulty=dict(zip(anchors, faulty.tolist(), strict=True)),
            p_blocked=dict(zip(anchors, blocked.tolist(), strict=True)),
            distrusted=hearing.distrusted,
        )
        return _Solution(fix, hearing, weights, means, good, blocked, centre, region, track)

    def _commit(self, epoch: _Epoch, solution: _Solution) -> None:
        scene, calibration, weights = epoch.scene, self._calibration, solution.weights
        assert calibration is not None
        self._records.update(solution.hearing.records)
        self._last = epoch.time, solution
        mean, covariance = moments(epoch.cloud.points, weights)
        position = blend(solution.track)[0]
        step = 0.03 * scene.length + 2.0 * math.sqrt(solution.region.trace())
        moved = self._place is None or math.dist(position, self._place) > step
        if moved:
            self._place = position
        rho = max(self._links.persistence, solution.blocked.mean())
        calibration.learn(mean, covariance, 1.0 / (weights @ weights), rho, moved)
        point = np.append(solution.centre, height_of(mean[HEIGHT], scene.half[2]))
        residuals = (
            scene.ranges - np.linalg.norm(scene.anchors - point, axis=1) - calibration.offset
        )
        share, p = expit(mean[SHARE]), min(scene.fault_prior, 0.99)
        good, blocked, faulty = solution.means
        evidence = np.log(
            good / (1 - share) * ((1 - p) * (share + GLITCH) + p) / ((1 - p) * blocked + p * faulty)
        )
        self._links.learn(epoch.rows, evidence, residuals / calibration.sigma, solution.good)


def _llrs(means: Floats, memory: Floats) -> Floats:
    good = memory * means[0]
    return np.log((means[2] + DORMANT * good) / (good + means[1]))
