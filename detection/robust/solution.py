"""From one epoch's weighted hypotheses, and what the peers say, to the fix.

Nothing here changes what it reads, so an epoch can be solved again whenever a peer has news.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base import Fix, Floats
from ..geometry import COLLINEAR, Frame
from .constants import Constants
from .doubts import CONTRADICTION, doubt_about, is_outside
from .linearized import shift_covariance, sight_lines
from .mirror import lower_image, one_side
from .model import (
    BLOCKED,
    FAULTY,
    GOOD,
    HEIGHT,
    LLR,
    NOISE,
    Prior,
    Scene,
    X,
    Y,
    height_of,
    judge,
    sigma_of,
    weigh,
)
from .numerics import moments
from .offsets import Reading
from .region import CHI_SQUARE_95, looseness, summarize
from .sampling import Cloud
from .track import Track, update
from .trust import Hearing

_SLACK = 0.01  # precision of a position that no range holds, over that of its region


class Epoch(NamedTuple):
    """All that is known of an epoch before any peer is heard."""

    time: float
    anchors: tuple[str, ...]
    rows: np.ndarray  # the anchors' indices in `Links`
    reading: Reading
    scene: Scene
    prior: Prior
    cloud: Cloud
    favour: Floats  # see `favour_usual`
    track: Track | None  # predicted
    own: Floats  # LLRs without any peer
    problem: str  # with the layout
    side_known: bool  # whether anchors off one line have ever been heard
    level: float | None  # the anchors' height, if they share one and the agent's is unknown
    rivals: list[tuple[float, float]]  # positions if two anchors are swapped
    firmness: Floats  # see `Calibration.firmness`
    persistence: float  # see `Links`
    seen: float  # share of the noise's variance that the ranges show


class Solution(NamedTuple):
    fix: Fix
    hearing: Hearing
    verdicts: Floats  # see `judge`
    wide: Floats  # the hypotheses' weights before `favour_usual`
    mean: Floats  # of the hypotheses
    centre: Floats  # of this epoch alone, like `region`
    region: Floats
    track: Track
    lines: Floats  # see `sight_lines`
    height_doubt: float  # metres
    height_mirrored: bool


def solve_epoch(epoch: Epoch, hearing: Hearing, frame: Frame, c: Constants) -> Solution:
    scene, points, half = epoch.scene, epoch.cloud.points, frame.half
    wide = weigh(epoch.cloud.terms, epoch.cloud.base, hearing.p_faulty)
    weights = wide * epoch.favour
    weights /= wide.dot(epoch.favour)
    verdicts = judge(epoch.cloud.terms, weights, hearing.p_faulty)
    side = None
    if epoch.problem == COLLINEAR:
        side = one_side(points, weights, scene.anchors, c.sampling.two_sided)
        weights = side.weights if side else weights
    mean, covariance = moments(points, weights)
    centre, region, shared = summarize(points, weights, mean, covariance)
    sigma, own_region = sigma_of(mean[NOISE], scene.model), region - shared

    # Only the part of the error that is new in this epoch can be averaged away.
    new = max((1.0 - epoch.persistence) * epoch.seen, c.motion.least_fresh)
    fresh = new * own_region
    track = update(epoch.track, centre, fresh, c.motion)
    height, gap, height_doubt = 0.0, 0.0, 0.0
    if half[2]:
        height = height_of(mean[HEIGHT], half[2])
        spread = math.sqrt(covariance[HEIGHT, HEIGHT])
        low, high = (height_of(mean[HEIGHT] + step, half[2]) for step in (-spread, spread))
        height_doubt = (high - low) / 2.0
    lines = sight_lines(scene.anchors, centre[X], centre[Y], height)
    if epoch.level is not None:
        height, gap = lower_image(points, weights, epoch.level, half[2])

    said = _with_short_anchors(verdicts.tolist(), epoch, hearing)
    precisions = verdicts[GOOD] / (sigma * scene.noise) ** 2
    total = track.covariance - fresh + _widening(epoch, said, c) * region
    if epoch.reading.moved:
        # Multipath changes from place to place, so errors that do not persist show there is none.
        total -= max(1.0 - epoch.persistence - new, 0.0) * own_region
    total += _anchors_part(epoch, lines, precisions, region)
    if side and not epoch.side_known:
        total += side.widening

    likely = sight_lines(scene.anchors, *points[:HEIGHT, weights.argmax()].tolist(), height)
    reason = epoch.problem or doubt_about(
        said,
        loose=looseness(likely, precisions, own_region),
        noise=sigma / scene.length,
        persistence=epoch.persistence,
        c=c.doubts,
    )
    if any(is_outside(rival, centre, region, CHI_SQUARE_95) for rival in epoch.rivals):
        reason = CONTRADICTION
    (xx, xy), (_, yy) = total.tolist()
    point = zip((*track.position.tolist(), height), half.tolist(), strict=True)
    fix = Fix(
        status="ambiguous" if reason else "ok",
        reason=reason,
        position=frame.to_world([min(max(value, -bound), bound) for value, bound in point]),
        covariance=(xx, xy, yy),
        llr=dict(zip(epoch.anchors, said[LLR], strict=True)),
        p_faulty=dict(zip(epoch.anchors, said[FAULTY], strict=True)),
        p_blocked=dict(zip(epoch.anchors, said[BLOCKED], strict=True)),
        distrusted=hearing.distrusted,
    )
    return Solution(
        fix=fix,
        hearing=hearing,
        verdicts=verdicts,
        wide=wide,
        mean=mean,
        centre=centre,
        region=region,
        track=track,
        lines=lines,
        height_doubt=height_doubt,
        height_mirrored=gap > 0,
    )


def _with_short_anchors(
    verdicts: list[list[float]], epoch: Epoch, hearing: Hearing
) -> list[list[float]]:
    """A short anchor's range fits once it is corrected, but the anchor is faulty all the same."""
    for i, short in enumerate(epoch.reading.short.tolist()):
        if short:
            p, llr = float(hearing.p_faulty[i]), float(epoch.own[i])
            faulty = p / (p + (1.0 - p) * math.exp(-llr))
            verdicts[LLR][i], verdicts[FAULTY][i], verdicts[BLOCKED][i] = llr, faulty, 1.0 - faulty
    return verdicts


def _widening(epoch: Epoch, verdicts: list[list[float]], c: Constants) -> float:
    """The factor on the region for errors that the model takes to be independent, and are not.

    Multipath and obstacles act on neighbouring links alike, and that part mimics a shift.
    """
    hidden = c.motion.hidden * (epoch.persistence * epoch.seen) ** 2
    if not epoch.reading.moved:
        return 1.0 + c.motion.hidden_at_rest * hidden
    return 1.0 + hidden + c.motion.misjudged * sum(verdicts[BLOCKED]) / len(epoch.anchors)


def _anchors_part(epoch: Epoch, lines: Floats, weights: Floats, region: Floats) -> Floats:
    """The position's covariance from what is not known of the anchors' offsets and places."""
    held = epoch.firmness.copy()
    held[:HEIGHT] = _SLACK / (region[X, X] + region[Y, Y])
    return shift_covariance(epoch.reading.doubt, epoch.reading.slots, lines, weights, held)
