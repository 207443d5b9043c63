"""The `robust` method: Algorithm 1's messages, with blocked links, calibration, memory and trust.

`observe` commits the last epoch to memory and samples the new epoch's posterior. `solve` reweighs
those samples by what the trusted peers say, and changes nothing that a later `solve` of the same
epoch reads.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from ..base import Detector, Fix, Floats, Llrs, Observation, Setup
from ..geometry import NO_ANCHORS, Frame, layout_problem
from .calibration import Calibration
from .collusion import FITS, REFUTES, Guard, out_of_reach, rival_position
from .delays import LEAST_PERSISTENCE, Delays
from .links import Links, residuals_at
from .model import (
    BLOCKED,
    FAULTY,
    GOOD,
    HEIGHT,
    LLR,
    SHARE,
    Prior,
    Scene,
    X,
    Y,
    height_of,
    judge,
    weigh,
)
from .numerics import moments
from .region import looseness, summarize
from .sampling import Cloud, sample_posterior
from .track import Track, predict, update
from .trust import Hearing, hear

JUMP = 0.01  # probability per epoch that the agent is suddenly somewhere else
REACH = 8.0  # squared Mahalanobis distance at which the prior around the prediction halves
FIRST_EFFORT, LATER_EFFORT = (2560, 10), (384, 3)  # hypotheses and modes
LEAST_FRESH = 0.15  # share of a fix's error that counts as new: links flicker, and sampling varies
TOO_LOOSE = 5.0  # see `looseness`
DIGITS = 6  # inputs are rounded to micrometres, so that the origin's place changes nothing


class _Epoch(NamedTuple):
    time: float
    anchors: tuple[str, ...]
    rows: np.ndarray  # the anchors' indices in the memories
    scene: Scene
    prior: Prior
    cloud: Cloud
    track: Track | None  # predicted
    own: Floats  # LLRs without any peer
    problem: str  # with the layout


class _Solution(NamedTuple):
    fix: Fix
    hearing: Hearing
    verdicts: Floats
    weights: Floats
    moments: tuple[Floats, Floats]
    centre: Floats  # of this epoch alone, like `region`
    region: Floats
    track: Track


class Robust(Detector):
    """Tells good ranges, blocked links and faulty anchors apart, and calibrates itself."""

    cooperative = True
    learns_sigma = True
    _compiled: ClassVar[bool] = False

    class Options(Detector.Options):
        peer_bound: float = Field(6.0, gt=0, description="the most that one peer's LLR can count")

    def __init__(self, setup: Setup, options: Any = None) -> None:
        super().__init__(setup, options)
        self._frame = Frame.of(setup)
        self._half = self._frame.half.round(DIGITS)
        self._length = 1.0  # a typical distance; this and the next two are set by the first fix
        self._sigma = setup.sigma
        self._calibration = Calibration(self._sigma, self._length)
        self._links, self._delays, self._guard = Links(), Delays(), Guard()
        self._records: dict[str, float] = {}
        self._place: list[float] | None = None  # where the agent last counted as having moved
        self._last: tuple[float, _Solution] | None = None
        self._count = 0
        self._epoch: _Epoch | str = NO_ANCHORS  # or why there is no fix
        self._solution: _Solution | None = None

    def observe(self, observation: Observation) -> None:
        if isinstance(self._epoch, _Epoch):
            self._commit(self._epoch, self._solution or self._solve(self._epoch, {}))
        self._solution = None
        anchors = self._frame.to_local(observation.positions).round(DIGITS)
        if len(anchors) < 3:
            self._epoch = layout_problem(self._frame, anchors)
            return
        if self.setup.fault_prior == 1:
            self._epoch = "the fault prior is 1, so no range can be believed"
            return
        if self._last is None:
            self._start(observation, anchors)
        rows = self._links.rows(observation.anchors)
        sigmas, p = observation.sigmas, float(self.setup.fault_prior)
        # Averaging fixes that the area's edge has cut off would push the track away from it.
        margin = 0.0 if self._last is None else FITS * self._calibration.sigma
        scene = Scene(
            np.ascontiguousarray(anchors),
            observation.values.round(DIGITS) - self._delays.of(rows),
            np.ones(len(rows)) if sigmas is None else sigmas / (self._sigma or np.median(sigmas)),
            self._links.memory(rows),
            np.ones(len(rows)),
            self._half + np.array([margin, margin, 0.0]),
            self._length,
            float(self.setup.max_range),
            p,
        )
        track, prior = self._predict(observation.time)
        scene, prior, cloud = self._sample(scene, prior, track, observation.anchors)
        own = judge(cloud.terms, cloud.weights, scene.memory, np.full(len(rows), p), p)[LLR]
        problem = layout_problem(self._frame, anchors, self._calibration.sigma)
        self._epoch = _Epoch(
            observation.time, observation.anchors, rows, scene, prior, cloud, track, own, problem
        )

    def solve(self, peers: Mapping[str, Llrs]) -> Fix:
        if isinstance(self._epoch, str):
            return Fix(status="no-fix", reason=self._epoch)
        self._solution = self._solve(self._epoch, peers)
        return self._solution.fix

    def _start(self, observation: Observation, anchors: Floats) -> None:
        """Takes the site's scale from the first fix."""
        if not Robust._compiled:
            Robust._compiled = True
            _compile_later_epochs()
        spread = math.sqrt(2.0 * anchors.var(axis=0).sum())
        near = min(float(np.quantile(observation.values, 0.25)), self.setup.max_range)
        self._length = round(max(spread, near, 0.1), 3)
        if observation.sigmas is not None:
            self._sigma = float(np.median(observation.sigmas))
        self._calibration = Calibration(self._sigma, self._length)

    def _predict(self, time: float) -> tuple[Track | None, Prior]:
        mean, precision = self._calibration.mean.copy(), self._calibration.precision.copy()
        if self._last is None:
            return None, Prior(mean, precision, 1.0)
        then, last = self._last
        track = predict(last.track, min(float(time - then), 1e3))
        (xx, xy), (_, yy) = (track.covariance + last.region).tolist()
        scale = 1.0 / (REACH * (xx * yy - xy * xy))
        mean[:HEIGHT] = track.position
        precision[:HEIGHT, :HEIGHT] = (yy * scale, -xy * scale), (-xy * scale, xx * scale)
        return track, Prior(mean, precision, JUMP)

    def _sample(
        self, scene: Scene, prior: Prior, track: Track | None, anchors: tuple[str, ...]
    ) -> tuple[Scene, Prior, Cloud]:
        """The posterior; confined to the track if the guard finds that anchors pull it away."""
        guard, guess = self._guard, self._calibration.guess
        effort = FIRST_EFFORT if self._count < 2 else LATER_EFFORT
        self._count += 1
        if track is None or not guard.armed:
            return scene, prior, sample_posterior(scene, prior, guess, *effort, self._count)
        at_old = self._residuals(scene, track.position, track.covariance)
        if not guard.holding:
            cloud = sample_posterior(scene, prior, guess, *effort, self._count)
            if sum(abs(residual) > FITS for residual in at_old.tolist()) > 1:
                rival = rival_position(cloud, prior)
                at_new = None if rival is None else self._residuals(scene, rival)
                guard.consider(self._links.were_good(self._links.rows(anchors)), at_old, at_new)
            if not guard.holding:
                return scene, prior, cloud
        else:  # the attack is over if one position, wherever it is, fits every range
            afresh = scene._replace(memory=np.ones(len(anchors)))
            cloud = sample_posterior(afresh, prior, guess, *effort, self._count)
            position = cloud.points[:HEIGHT].dot(cloud.weights)
            if np.abs(self._residuals(scene, position)).max() < REFUTES:
                guard.holding = False
                return afresh, prior, cloud
        scene = scene._replace(say=guard.say(anchors, at_old, self._links.persistence))
        prior = prior._replace(jump=0.0 if guard.holding else JUMP)
        return scene, prior, sample_posterior(scene, prior, guess, *effort, self._count)

    def _residuals(self, scene: Scene, position: Floats, doubt: Floats | None = None) -> Floats:
        """In sigmas, widened by the covariance `doubt` of the position."""
        calibration, (x, y) = self._calibration, position.tolist()
        sigma = math.sqrt(calibration.sigma**2 + (0.0 if doubt is None else doubt.trace() / 2))
        return residuals_at(
            scene, x, y, calibration.height(self._half[2]), calibration.offset, sigma
        )

    def _solve(self, epoch: _Epoch, peers: Mapping[str, Llrs]) -> _Solution:
        scene, cloud, anchors, p = epoch.scene, epoch.cloud, epoch.anchors, epoch.scene.fault_prior
        hearing = hear(peers, anchors, epoch.own, p, self._records, float(self.options.peer_bound))
        weights = weigh(cloud.terms, cloud.base, scene.memory, hearing.p_faulty)
        verdicts = judge(cloud.terms, weights, scene.memory, hearing.p_faulty, p)
        mean, covariance = moments(cloud.points, weights)
        centre, region, shared = summarize(cloud.points, weights, mean, covariance)
        fresh = max(1.0 - self._links.persistence, LEAST_FRESH) * (region - shared)
        track = update(epoch.track, centre, fresh)
        lasting = (1.0 + self._delays.unseen) * region - fresh
        (xx, xy), (_, yy) = (track.covariance + lasting).tolist()
        point = np.array([*track.position.tolist(), height_of(mean[HEIGHT], self._half[2])])
        said = verdicts.tolist()
        reason = epoch.problem
        if not reason and sum(said[FAULTY]) > len(anchors) - 2.5:
            reason = "fewer than three anchors seem healthy"
        if not reason and sum(said[GOOD]) < 0.5:
            reason = "no range seems good"
        likely = mean.copy()
        likely[:HEIGHT] = cloud.points[:HEIGHT, weights.argmax()]
        if not reason and looseness(scene, likely, region - shared, verdicts[GOOD]) > TOO_LOOSE:
            reason = "distant positions fit the ranges too"
        fix = Fix(
            status="ambiguous" if reason else "ok",
            reason=reason,
            position=self._frame.to_world(np.minimum(np.maximum(point, -self._half), self._half)),
            covariance=(xx, xy, yy),
            llr=dict(zip(anchors, said[LLR], strict=True)),
            p_faulty=dict(zip(anchors, said[FAULTY], strict=True)),
            p_blocked=dict(zip(anchors, said[BLOCKED], strict=True)),
            distrusted=hearing.distrusted,
        )
        return _Solution(fix, hearing, verdicts, weights, (mean, covariance), centre, region, track)

    def _commit(self, epoch: _Epoch, solution: _Solution) -> None:
        scene, calibration, verdicts = epoch.scene, self._calibration, solution.verdicts
        self._last = epoch.time, solution
        self._records.update(solution.hearing.records)
        position, region = solution.track.position.tolist(), solution.region
        step = 0.03 * scene.length + 3.0 * math.sqrt(region[X, X] + region[Y, Y])
        moved = self._place is not None and math.dist(position, self._place) > step
        if moved or self._place is None:
            self._place = position
        good, blocked = verdicts[:FAULTY].tolist()
        calibration.guess = solution.moments[0]
        residuals = self._residuals(scene, solution.centre)
        odds = math.exp(calibration.guess[SHARE])
        self._links.learn(epoch.rows, verdicts, residuals, odds, scene.fault_prior)
        if moved and self._links.persistence > LEAST_PERSISTENCE:
            point = np.array([*position, calibration.height(self._half[2])])
            self._delays.learn(
                epoch.rows, scene, point, residuals, verdicts[GOOD], calibration.sigma
            )
        # A blocked link's excess persists even where the noise does not.
        long = sum(p for p, t in zip(blocked, residuals.tolist(), strict=True) if t > FITS)
        persistence = max(self._links.persistence, long / len(blocked))
        draws = 1.0 / (solution.weights.dot(solution.weights) + 1e-9)
        calibration.learn(*solution.moments, draws, persistence, moved)
        self._guard.review(
            sum(good) / len(good), moved and bool(out_of_reach(solution.centre, epoch.prior))
        )


def _compile_later_epochs() -> None:
    """Runs two epochs of a toy, so that a live agent does not stall to compile at its second."""
    toy = Robust(Setup(area=(0.0, 0.0, 2.0, 2.0), max_range=4.0, sigma=0.1))
    for time in (0.0, 1.0):
        toy.observe(Observation(time, ("A", "B", "C"), np.eye(3), np.ones(3)))
