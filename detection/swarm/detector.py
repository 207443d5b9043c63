"""The `spawn` method: Algorithm 1's LLRs, and beside them beliefs of position."""

import math
from collections.abc import Mapping
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from ..base import Fix, Floats, Llrs, Observation, Setup
from ..geometry import NO_ANCHORS, Frame
from ..peers import MOST_LINKS, PROBES, Link, PeerDetector, PositionBelief, Standing
from ..robust.track import Track, update
from ..robust.trust import hear
from .model import ANCHOR, PATH, PINNED, ROUGH, Scene
from .motion import FIRST_DRIFT, Motion, moved
from .paths import braced, shortest_paths, with_fitting
from .places import search
from .probes import made_up_errors, respond
from .references import (
    along_path,
    hearsay,
    probability,
    tabulate,
    to_anchor,
    to_neighbour,
)
from .site import FIRST_MISFIT, LEAST_NOISE, Site, misfit
from .verdicts import FORCE, LLR, P_BLOCKED, P_GOOD, judge

FIRST_LEAD, LATER_LEAD = 1.0, 0.2
PEER_PRIOR = -4.0
TIGHT = 0.15
REGION = 1.5
FRESH = 0.5


def shortcut(refs, beliefs, fits, solid, anchors):
    near = {}
    for i, (p, kind) in enumerate(zip(refs.names, refs.kinds, strict=True)):
        if ANCHOR < kind < PATH and fits[i]:
            for a, path in beliefs[p].paths.items():
                if path.fitting and a not in anchors:
                    if i < solid:
                        near[a] = min(near.get(a, 99), path.fitting)
                    elif path.fitting <= near.get(a, 99):
                        return True
    return False


class _Solution(NamedTuple):
    fix: Fix
    belief: PositionBelief | None = None
    site: Site | None = None
    point: Floats | None = None
    variances: Floats | None = None
    track: Track | None = None


class Spawn(PeerDetector):
    learns_sigma = True

    def __init__(self, setup: Setup, options: Any = None) -> None:
        super().__init__(setup, options)
        self._frame = Frame.of(setup)
        self._half = self._frame.half.round(6)
        self._name = ""
        self._observation = Observation(0.0, (), np.empty((0, 3)), np.empty(0))
        self._ranges: dict[str, float] = {}
        self._beliefs: Mapping[str, PositionBelief] = {}
        self._solution: _Solution | None = None
        self._site: Site | None = None
        self._motion: Motion | None = None
        self._records: dict[str, float] = {}
        self._epochs = 0

    def observe(self, observation: Observation) -> None:
        last = self._solution
        if last and last.track and last.point is not None and last.variances is not None:
            self._site = last.site
            self._motion = moved(
                self._motion, self._observation.time, last.point, last.variances, last.track
            )
        self._observation, self._ranges, self._solution = observation, {}, None
        self._epochs += 1
        self._anchors = {
            anchor: (tuple(position), value)
            for anchor, position, value in zip(
                observation.anchors,
                observation.positions.tolist(),
                observation.values.tolist(),
                strict=True,
            )
        }
        self._expected = np.zeros(3)
        self._doubt = np.maximum(self._half**2 * (4.0, 4.0, 1 / 3), 1e-12)
        if self._motion:
            self._expected, doubt = self._motion.expects(observation.time)
            self._doubt = np.minimum(self._doubt, doubt + 1e-12)
        self._track = self._motion and self._motion.predicted(observation.time)

    def observe_peers(self, name: str, ranges: Mapping[str, float]) -> None:
        nearest = sorted(ranges.keys() - {name}, key=lambda peer: (ranges[peer], peer))
        self._name = name
        self._ranges = {peer: ranges[peer] for peer in sorted(nearest[:MOST_LINKS])}

    def hear(self, beliefs: Mapping[str, PositionBelief]) -> None:
        self._beliefs = beliefs

    def belief(self) -> PositionBelief | None:
        return self._solution and self._solution.belief

    def solve(self, peers: Mapping[str, Llrs]) -> Fix:
        self._solution = self._solve(peers)
        return self._solution.fix

    def _solve(self, peers: Mapping[str, Llrs]) -> _Solution:
        observation, setup, name = self._observation, self.setup, self._name
        beliefs = {peer: self._beliefs[peer] for peer in self._ranges if peer in self._beliefs}
        paths = shortest_paths(self._anchors, self._ranges, beliefs)
        if not paths:
            reason = "no chain of ranges leads to an anchor" if self._ranges else NO_ANCHORS
            return _Solution(Fix(status="no-fix", reason=reason))
        length = max(median([*observation.values.tolist(), *self._ranges.values()]), 0.1)
        length = min(length, setup.max_range)
        odds = {p: PEER_PRIOR + said for p, said in hearsay(beliefs, -1.0, 3.0).items()}
        sure = [b for p, b in beliefs.items() if b.standing != "rough" and odds[p] < 0]
        sigmas = observation.sigmas
        sigma = setup.sigma or (
            float(np.median(sigmas)) if sigmas is not None and len(sigmas) else None
        )
        site = (self._site or Site.assumed(sigma, length)).shared_with(sure)
        judged = [*observation.anchors, *(a for a in paths if a not in self._anchors)]
        prior = float(setup.fault_prior)
        p_prior = dict.fromkeys(judged, prior)
        if peers:
            hearing = hear(peers, judged, np.zeros(len(judged)), prior, {}, 6.0)
            p_prior = dict(zip(judged, hearing.p_faulty.tolist(), strict=True))
        factors = [1.0] * len(self._anchors) if sigmas is None else (sigmas / sigma).tolist()
        slack = site.noise
        hot = [b.noise for b in beliefs.values() if b.standing == "rough"]
        if hot and len(self._anchors) + sum(b.standing == "pinned" for b in sure) < 2:
            slack = max(slack, 0.7 * median(hot))
        rows = [
            to_anchor(a, place, value, noise=slack * factor, p_faulty=p_prior[a])
            for (a, (place, value)), factor in zip(self._anchors.items(), factors, strict=True)
        ]
        drift = self._motion.drift if self._motion else FIRST_DRIFT * (self._epochs > 1)
        waiting = False
        for peer, belief in beliefs.items():
            if belief.standing == "rough" and len(belief.paths) < min(len(paths), 3):
                waiting = True
                continue
            rows.append(
                to_neighbour(
                    peer,
                    belief,
                    self._ranges[peer],
                    asker=name,
                    time=observation.time,
                    drift=drift,
                    noise=site.noise,
                    p_wrong=max(probability(odds[peer]), 0.005),
                )
            )
        firm = sum(row.kind < ROUGH for row in rows)
        solid = sum(row.kind <= PINNED for row in rows)
        if solid < 4:
            rows += [
                along_path(a, path, noise=site.noise, p_faulty=p_prior[a])
                for a, path in paths.items()
                if path.hops > 1
            ]
        frame = self._frame
        refs = tabulate(
            rows, asker=name, origin=frame.origin, planar=frame.planar, offset=site.offset
        )
        scene = Scene(
            refs.table,
            solid,
            firm,
            self._half,
            self._expected,
            self._doubt,
            site.noise,
            site.blocked,
            max(4.0 * site.noise, 0.04 * length),
            min(float(setup.max_range), 4.0 * length),
            FIRST_LEAD if self._motion is None else LATER_LEAD,
        )
        point, play, places, firm_play = search(scene)
        own = np.array([made_up_errors(name, f"/{axis}") for axis in "xyz"])
        probes = respond(scene, point, refs.errors, refs.probes, own)
        spread = probes @ probes.T / PROBES
        shared = np.zeros(len(rows))
        shared[: len(self._anchors)] = 0.5 * (spread[0, 0] + spread[1, 1])
        verdicts = judge(scene, point, play, shared)
        said = verdicts.tolist()
        fits = [p > 0.5 and kind < PATH for p, kind in zip(said[P_GOOD], refs.kinds, strict=True)]
        limit = 3.0 * site.noise
        fitting_anchors = {a for a, ok in zip(self._anchors, fits, strict=False) if ok}
        fitting_peers = [
            beliefs[p]
            for p, kind, ok in zip(refs.names, refs.kinds, fits, strict=True)
            if ok and kind != ANCHOR and beliefs[p].noise < limit
        ]
        around = [
            beliefs[p].noise
            for p, kind in zip(refs.names, refs.kinds, strict=True)
            if ANCHOR < kind < PATH
        ]
        rough_noise = FIRST_MISFIT * length
        if around and not waiting:
            rough_noise = min(
                rough_noise,
                misfit(verdicts, refs.kinds, refs.table[:, 16].tolist(), around, site.noise),
            )
        held = sum(fits[:solid])
        tight = (
            firm_play[0] + firm_play[3]
            < max(TIGHT * length * (rough_noise < limit or not beliefs), 4 * site.noise) ** 2
        )
        standing: Standing = "rough"
        beyond = sum(
            math.dist(frame.to_world(point)[:2], path.position[:2])
            > 1.05 * path.length + 10 * site.noise
            for a, path in paths.items()
            if p_prior[a] < 0.5 and path.hops > 1
        )
        if held >= 2 and tight and len(paths) >= 2 and beyond < 2:
            if len(places) == 1 and sum(fits) >= 3:
                standing = "pinned"
            elif 0 < len(places) <= 2:
                standing = "mirrored"
        calm = standing == "pinned" or rough_noise < limit
        paths = with_fitting(paths, fitting_anchors if calm else (), fitting_peers if calm else ())
        if (
            standing != "pinned"
            and calm
            and fitting_anchors
            and len(fitting_anchors) + len(fitting_peers) >= 4
            and play[0] + play[3] < (TIGHT * length) ** 2
            and max(around, default=0) < limit
            and (solid < 2 or shortcut(refs, beliefs, fits, solid, self._anchors))
            and braced(paths, 10 * site.noise)
        ):
            standing = "pinned"
        pinned = standing == "pinned"
        if standing == "mirrored":
            point, play = places[0], firm_play
        if pinned and solid >= 0.7 * (len(self._anchors) + len(self._ranges)):
            site = site.after(verdicts, refs.kinds, least_noise=sigma or LEAST_NOISE)
        links = {
            p: Link(
                0.0 if standing == "mirrored" else said[FORCE][i],
                said[LLR][i] if pinned and beliefs[p].standing == "pinned" else 0.0,
            )
            for i, (p, kind) in enumerate(zip(refs.names, refs.kinds, strict=True))
            if ANCHOR < kind < PATH
        }
        motion = self._motion
        belief = PositionBelief(
            time=observation.time,
            standing=standing,
            position=frame.to_world(point),
            mirror=frame.to_world(places[-1]) if standing == "mirrored" else None,
            play=tuple(play.tolist()),
            probes=probes,
            velocity=motion.velocity if motion else (0.0, 0.0),
            drift=drift,
            noise=rough_noise if standing == "rough" else site.noise,
            offset=site.offset,
            blocked=site.blocked,
            links=links,
            paths=paths,
        )
        local = np.array([[play[0], play[1]], [play[1], play[3]]])
        region = REGION * spread[:2, :2] + 0.15 * local
        track, centre = None, point[:2]
        if pinned:
            track = update(self._track, point[:2].copy(), FRESH * local)
            centre = track.position
        else:
            away = places[1:, :2] - point[:2]
            region = region + away.T @ away / 3.0
            if standing == "rough":
                region = region + np.eye(2) * (0.4 * length) ** 2
        llr = {a: said[LLR][i] if pinned else 0.0 for i, a in enumerate(self._anchors)}
        p_faulty = {}
        for a in self._anchors:
            lift = p_prior[a] * math.exp(llr[a])
            p_faulty[a] = lift / (lift + 1.0 - p_prior[a])
        reason = {
            "pinned": "",
            "mirrored": "a mirror image fits as well",
            "rough": "the ranges do not pin it down",
        }[standing]
        (xx, xy), (_, yy) = region.tolist()
        shown = np.clip([*centre, point[2]], -self._half, self._half)
        fix = Fix(
            status="ok" if pinned else "ambiguous",
            reason=reason,
            position=frame.to_world(shown),
            covariance=(xx, xy, yy),
            llr=llr,
            p_faulty=p_faulty,
            p_blocked={a: said[P_BLOCKED][i] for i, a in enumerate(self._anchors)},
            distrusted=tuple(p for p, link in links.items() if odds[p] + min(link.llr, 3.0) > 0),
        )
        return _Solution(fix, belief, site, point, np.diag(spread) + play[[0, 3, 5]], track)
