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
from ..geometry import COLLINEAR, NO_ANCHORS, Frame, layout_problem
from .calibration import Calibration
from .collusion import Guard, out_of_reach, rival_position
from .constants import Constants
from .doubts import CONTRADICTION, doubt_about, is_outside
from .findings import Findings
from .linearized import sight_lines
from .links import Links, residuals_at
from .mirror import lower_image, one_side
from .model import (
    BLOCKED,
    FAULTY,
    GOOD,
    HEIGHT,
    LLR,
    NOISE,
    SHARE,
    Prior,
    Scene,
    X,
    Y,
    favour_true_scale,
    height_of,
    judge,
    sigma_of,
    weigh,
)
from .numerics import moments
from .offsets import Offsets, Reading, Tolerances
from .region import CHI_SQUARE_95, looseness, summarize
from .sampling import Cloud, sample_posterior
from .swaps import Swaps
from .track import Track, predict, update
from .trust import Hearing, hear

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
    base: Floats  # see `favour_true_scale`
    reading: Reading
    firmness: Floats  # see `Calibration.firmness`
    rivals: list[tuple[float, float]]  # positions if two anchors are swapped
    level: float | None  # the anchors' height, if they have just one and the agent's is unknown


class _Solution(NamedTuple):
    fix: Fix
    hearing: Hearing
    verdicts: Floats
    weights: Floats
    moments: tuple[Floats, Floats]
    centre: Floats  # of this epoch alone, like `region`
    region: Floats
    track: Track
    lines: Floats  # see `sight_lines`
    height_gap: float  # to the height's mirror image, or 0


class Robust(Detector):
    """Tells good ranges, blocked links and faulty anchors apart, and calibrates itself."""

    cooperative = True
    learns_sigma = True
    constants: ClassVar[Constants] = Constants()
    _compiled: ClassVar[bool] = False

    class Options(Detector.Options):
        peer_bound: float = Field(6.0, gt=0, description="the most that one peer's LLR can count")
        offset_spread: float = Field(
            0.04, ge=0, le=1e3, description="metres by which anchors' own offsets usually differ"
        )
        survey_error: float = Field(
            0.02, ge=0, le=1e3, description="metres of error in an anchor's x, and in its y"
        )
        largest_offset: float = Field(
            0.25, ge=0, le=1e3, description="metres: an anchor that is further off is not healthy"
        )
        learn_offset: bool = Field(True, description="whether all ranges may share an offset")
        learn_scale: bool = Field(True, description="whether all ranges may share a scale error")

    def __init__(self, setup: Setup, options: Any = None) -> None:
        super().__init__(setup, options)
        self._frame = Frame.of(setup)
        self._half = self._frame.half.round(DIGITS)
        self._length = 1.0  # a typical distance; this and the next two are set by the first fix
        self._sigma = setup.sigma
        c, chosen = self.constants, self.options
        self._model = c.model._replace(
            offset_unit=c.model.offset_unit * chosen.learn_offset,
            least_noise=min(c.model.least_noise, (setup.sigma or 1e9) / 2),
            wrong_scale=c.model.wrong_scale * chosen.learn_scale,
        )
        self._calibration = Calibration(self._sigma, self._length, self._model, c.start)
        self._links, self._guard, self._swaps = Links(c.memory), Guard(c.collusion), Swaps(c.doubts)
        tolerances = Tolerances(chosen.offset_spread, chosen.survey_error, chosen.largest_offset)
        self._offsets = Offsets(tolerances, setup.fault_prior, c.anchors)
        self.findings = Findings(swaps=self._swaps.confirmed)
        self._moved = True  # whether the last fix was at a new place
        self._side_known = False  # whether anchors off one line have ever been heard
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
        self._epoch = self._infer(observation, np.ascontiguousarray(anchors))

    def _infer(self, observation: Observation, anchors: Floats) -> _Epoch:
        c, calibration, names = self.constants, self._calibration, observation.anchors
        rows, sigmas, p = self._links.rows(names), observation.sigmas, float(self.setup.fault_prior)
        if self._half[2] and self._last and not self._offsets.knows(names):
            calibration.forget_height()
        reading = self._offsets.read(
            names,
            positions=anchors,
            ranges=observation.values.round(DIGITS),
            noise=np.ones(len(rows))
            if sigmas is None
            else sigmas / (self._sigma or np.median(sigmas)),
            near=self._last[1].track.position if self._last else np.zeros(2),
            calibration=calibration,
            persistence=self._links.persistence,
            seen=self._seen(),
        )
        track, prior = self._predict(observation.time)
        # Averaging fixes that the area's edge has cut off would push the track away from it.
        margin = 0.0 if self._last is None else c.collusion.fits * calibration.sigma
        scene = Scene(
            anchors=anchors,
            ranges=reading.ranges - reading.corrections,
            noise=np.where(reading.short, c.anchors.short_noise * reading.noise, reading.noise),
            memory=self._links.memory(rows),
            say=np.ones(len(rows)),
            half=self._half + np.array([margin, margin, 0.0]),
            length=self._length,
            max_range=float(self.setup.max_range),
            fault_prior=p,
            model=self._model,
        )
        scene, prior, cloud = self._sample(scene, prior, track, names)
        base, alone = (
            favour_true_scale(cloud.points, cloud.base, self._model),
            np.full(len(rows), p),
        )
        own = judge(cloud.terms, weigh(cloud.terms, base, scene, alone), scene, alone)[LLR]
        own[reading.short] = -math.log(c.model.glitch)
        problem = layout_problem(self._frame, anchors, calibration.sigma)
        self._side_known |= problem != COLLINEAR
        is_level = self._half[2] and np.ptp(anchors[:, 2]) < calibration.sigma
        return _Epoch(
            time=observation.time,
            anchors=names,
            rows=rows,
            scene=scene,
            prior=prior,
            cloud=cloud,
            track=track,
            own=own,
            problem=problem,
            base=base,
            reading=reading,
            firmness=calibration.firmness(self._half[2]),
            rivals=self._swaps.rivals(names, scene, calibration.height(self._half[2]), self._moved),
            level=float(anchors[:, 2].mean()) if is_level else None,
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
            self._model = self._model._replace(
                least_noise=min(self._model.least_noise, self._sigma / 2)
            )
        self._calibration = Calibration(
            self._sigma, self._length, self._model, self.constants.start
        )

    def _predict(self, time: float) -> tuple[Track | None, Prior]:
        mean, precision = self._calibration.mean.copy(), self._calibration.precision.copy()
        if self._last is None:
            return None, Prior(mean, precision, 1.0, self._calibration.scale_doubt)
        then, last = self._last
        c = self.constants.motion
        track = predict(last.track, float(time - then), c)
        (xx, xy), (_, yy) = (track.covariance + last.region).tolist()
        scale = 1.0 / (c.reach * (xx * yy - xy * xy))
        mean[:HEIGHT] = track.position
        precision[:HEIGHT, :HEIGHT] = (yy * scale, -xy * scale), (-xy * scale, xx * scale)
        return track, Prior(mean, precision, c.jump, self._calibration.scale_doubt)

    def _sample(
        self, scene: Scene, prior: Prior, track: Track | None, anchors: tuple[str, ...]
    ) -> tuple[Scene, Prior, Cloud]:
        """The posterior; confined to the track if the guard finds that anchors pull it away."""
        guard, guess = self._guard, self._calibration.guess
        c, search = self.constants.collusion, self.constants.search
        self._count += 1
        if track is None or not guard.armed:
            return scene, prior, sample_posterior(scene, prior, guess, self._count, search)
        at_old = self._residuals(scene, track.position, track.covariance)
        if not guard.holding:
            cloud = sample_posterior(scene, prior, guess, self._count, search)
            if sum(abs(residual) > c.fits for residual in at_old.tolist()) > 1:
                rival = rival_position(cloud, prior, c)
                at_new = None if rival is None else self._residuals(scene, rival)
                guard.consider(self._links.were_good(self._links.rows(anchors)), at_old, at_new)
            if not guard.holding:
                return scene, prior, cloud
        else:  # the attack is over if one position, wherever it is, fits every range
            afresh = scene._replace(memory=np.ones(len(anchors)))
            cloud = sample_posterior(afresh, prior, guess, self._count, search)
            position = cloud.points[:HEIGHT].dot(cloud.weights)
            if np.abs(self._residuals(scene, position)).max() < c.refutes:
                guard.holding = False
                return afresh, prior, cloud
        scene = scene._replace(say=guard.say(anchors, at_old, self._links.persistence))
        prior = prior._replace(jump=0.0 if guard.holding else prior.jump)
        return scene, prior, sample_posterior(scene, prior, guess, self._count, search)

    def _seen(self) -> float:
        """The share of the noise's variance that the ranges show: the rest is `least_noise`."""
        learned = 1.0 - (self._model.least_noise / self._calibration.sigma) ** 2
        return min(max(self._links.seen, learned, 0.05), 1.0)

    def _residuals(self, scene: Scene, position: Floats, doubt: Floats | None = None) -> Floats:
        """In sigmas, widened by the covariance `doubt` of the position."""
        calibration, (x, y) = self._calibration, position.tolist()
        sigma = math.sqrt(calibration.sigma**2 + (0.0 if doubt is None else doubt.trace() / 2))
        return residuals_at(
            scene,
            x,
            y,
            calibration.height(self._half[2]),
            calibration.offset,
            calibration.scale,
            sigma,
        )

    def _solve(self, epoch: _Epoch, peers: Mapping[str, Llrs]) -> _Solution:
        scene, cloud, anchors, c = epoch.scene, epoch.cloud, epoch.anchors, self.constants
        bound, persistence = float(self.options.peer_bound), self._links.persistence
        hearing = hear(peers, anchors, epoch.own, scene.fault_prior, self._records, bound, c.trust)
        weights = weigh(cloud.terms, epoch.base, scene, hearing.p_faulty)
        verdicts = judge(cloud.terms, weights, scene, hearing.p_faulty)
        side = None
        if epoch.problem == COLLINEAR:
            side = one_side(cloud.points, weights, scene.anchors, c.search.two_sided)
            weights = side.weights if side else weights
        mean, covariance = moments(cloud.points, weights)
        centre, region, shared = summarize(cloud.points, weights, mean, covariance)
        own_region = region - shared
        fresh = max((1.0 - persistence) * self._seen(), c.motion.least_fresh) * own_region
        track = update(epoch.track, centre, fresh, c.motion)
        height, height_gap = height_of(mean[HEIGHT], self._half[2]), 0.0
        lines = sight_lines(scene.anchors, centre[X], centre[Y], height)
        if epoch.level is not None:
            height, height_gap = lower_image(cloud.points, weights, epoch.level, self._half[2])
        believed = verdicts[GOOD] / (sigma_of(mean[NOISE], self._model) * scene.noise) ** 2
        held = epoch.firmness.copy()
        held[:HEIGHT] = 0.01 / (region[X, X] + region[Y, Y])
        unseen = self._offsets.doubt(epoch.reading, lines, believed, held)
        total = (
            track.covariance
            + (1.0 + c.motion.hidden * persistence * (self._count > 2)) * region
            - fresh
            + unseen
        )
        if side and not self._side_known:
            total += side.widening
        (xx, xy), (_, yy) = total.tolist()
        point = np.array([*track.position.tolist(), height])
        said = verdicts.tolist()
        for i, short in enumerate(epoch.reading.short.tolist()):
            if short:
                p, llr = float(hearing.p_faulty[i]), float(epoch.own[i])
                faulty = p / (p + (1.0 - p) * math.exp(-llr))
                said[LLR][i], said[FAULTY][i], said[BLOCKED][i] = llr, faulty, 1.0 - faulty
        likely = mean.copy()
        likely[:HEIGHT] = cloud.points[:HEIGHT, weights.argmax()]
        reason = epoch.problem or doubt_about(
            said,
            loose=looseness(scene, likely, own_region, verdicts[GOOD]),
            noise=sigma_of(mean[NOISE], self._model) / scene.length,
            persistence=persistence,
            c=c.doubts,
        )
        if any(is_outside(rival, centre, region, CHI_SQUARE_95) for rival in epoch.rivals):
            reason = CONTRADICTION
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
        return _Solution(
            fix,
            hearing,
            verdicts,
            weights,
            (mean, covariance),
            centre,
            region,
            track,
            lines,
            height_gap,
        )

    def _commit(self, epoch: _Epoch, solution: _Solution) -> None:
        scene, calibration, verdicts = epoch.scene, self._calibration, solution.verdicts
        c = self.constants
        self._last = epoch.time, solution
        self._records.update(solution.hearing.records)
        position, region = solution.track.position.tolist(), solution.region
        doubt = math.sqrt(region[X, X] + region[Y, Y])
        step = c.motion.place_size * scene.length + c.motion.place_doubts * doubt
        moved = self._place is not None and math.dist(position, self._place) > step
        self._moved = moved
        if moved or self._place is None:
            self._place = position
        good, blocked = verdicts[GOOD].tolist(), verdicts[BLOCKED].tolist()
        calibration.guess = solution.moments[0]
        residuals, sigma = self._residuals(scene, solution.centre), calibration.sigma
        self._links.learn(
            epoch.rows, verdicts, residuals, math.exp(calibration.guess[SHARE]), scene
        )
        metres = residuals * scene.noise * sigma
        self._links.watch(
            epoch.rows, sigma * self._residuals(scene, solution.track.position), verdicts[GOOD]
        )
        if moved:
            self._offsets.leave_place(self._links.persistence)
            for anchor, excess in zip(
                epoch.anchors, (metres + epoch.reading.corrections).tolist(), strict=True
            ):
                self.findings.excesses[anchor].append(excess)
        if not self._guard.holding:
            held = np.array([0.0, 0.0, (sigma / (self._half[2] + 1e-9)) ** 2])
            self._offsets.learn(epoch.reading, solution.lines, metres, verdicts[GOOD], sigma, held)
        # A blocked link's excess persists even where the noise does not.
        long = sum(
            p for p, t in zip(blocked, residuals.tolist(), strict=True) if t > c.collusion.fits
        )
        persistence = max(self._links.persistence, long / len(blocked))
        weights = weigh(epoch.cloud.terms, epoch.cloud.base, scene, solution.hearing.p_faulty)
        draws = 1.0 / (weights.dot(weights) + 1e-9)
        calibration.learn(*moments(epoch.cloud.points, weights), draws, persistence, moved)
        self._guard.review(
            sum(good) / len(good),
            moved and bool(out_of_reach(solution.centre, epoch.prior, c.collusion)),
        )


def _compile_later_epochs() -> None:
    """Runs two epochs of a toy, so that a live agent does not stall to compile at its second."""
    toy = Robust(Setup(area=(0.0, 0.0, 2.0, 2.0), max_range=4.0, sigma=0.1))
    for time in (0.0, 1.0):
        toy.observe(Observation(time, ("A", "B", "C"), np.eye(3), np.ones(3)))
