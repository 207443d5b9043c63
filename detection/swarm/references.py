"""From an epoch's ranges and the neighbours' beliefs to the table that the kernels read."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..base import Floats
from ..peers import PROBES, Path, PositionBelief
from .model import (
    ANCHOR,
    COLUMNS,
    GLITCH,
    MIRROR,
    MIRRORED,
    PATH,
    PINNED,
    PLACE,
    PLAY,
    RANGE,
    ROUGH,
    WIDE,
)
from .paths import DIRECTNESS, SPREAD
from .probes import made_up_errors

KINDS = {"pinned": PINNED, "mirrored": MIRRORED, "rough": ROUGH}
ASTRAY = 0.05  # the least probability that a rough neighbour or a path is far off
LONGEST_PREDICTION = 5.0  # seconds
MOST_PULL = 3.0  # in units of the noise
_STILL = (0.0,) * 6
_EXACT = np.zeros((3, PROBES))


class Reference(NamedTuple):
    name: str
    kind: int
    row: tuple[float, ...]  # in the anchors' coordinates, with the range as measured
    probes: Floats


class References(NamedTuple):
    """Row i of each field is one reference. The firm ones come first, and anchors before all."""

    names: list[str]
    kinds: list[int]
    table: Floats  # (n, COLUMNS)
    errors: Floats  # (n, PROBES): the links' made-up errors
    probes: Floats  # (n, 3, PROBES)


def to_anchor(
    name: str, position: Sequence[float], distance: float, *, noise: float, p_faulty: float
) -> Reference:
    wrong = min(max(p_faulty, GLITCH), 1.0 - 1e-6)
    row = (*position, *position, *_STILL, distance, noise, 0.0, 0.0, wrong, ANCHOR, 0.0)
    return Reference(name, ANCHOR, row, _EXACT)


def along_path(anchor: str, path: Path, *, noise: float, p_faulty: float) -> Reference:
    spread, wrong = noise + SPREAD * path.length, min(max(p_faulty, ASTRAY), 1.0 - 1e-6)
    place, distance = path.position, DIRECTNESS * path.length
    row = (*place, *place, *_STILL, distance, spread, 0.0, 0.0, wrong, PATH, 0.0)
    return Reference(anchor, PATH, row, _EXACT)


def to_neighbour(
    name: str,
    belief: PositionBelief,
    distance: float,
    *,
    asker: str,
    time: float,
    drift: float,
    noise: float,
    p_wrong: float,
) -> Reference:
    """The neighbour where it should be at `time`. A distrusted one counts as rough."""
    kind = KINDS[belief.standing] if p_wrong < 0.5 else ROUGH
    if belief.standing == "rough":
        noise, p_wrong = max(noise, belief.noise), max(p_wrong, ASTRAY)
    age = time - belief.time
    ahead = min(max(age, -LONGEST_PREDICTION), LONGEST_PREDICTION)
    dx, dy = belief.velocity[0] * ahead, belief.velocity[1] * ahead
    (x, y, z), (mx, my, mz) = belief.position, belief.mirror or belief.position
    link, most = belief.links.get(asker), MOST_PULL * noise
    pull = min(max(link.pull, -most), most) if link else 0.0
    stale = (max(drift, belief.drift) * age) ** 2
    places = (x + dx, y + dy, z, mx + dx, my + dy, mz)
    row = (*places, *belief.play, distance, noise, stale, pull, p_wrong, kind, 0.0)
    return Reference(name, kind, row, belief.probes)


def tabulate(
    references: Sequence[Reference], *, asker: str, origin: Floats, planar: bool, offset: float
) -> References:
    """In local coordinates, less the ranges' common `offset`."""
    ordered = sorted(references, key=lambda reference: reference.kind)
    names, kinds, rows, probes = zip(*ordered, strict=True)
    table = np.array(rows).reshape(-1, COLUMNS)
    table[:, :PLAY] -= np.concatenate((origin, origin))
    table[:, :PLAY] = table[:, :PLAY].round(6)  # so that the origin's place changes nothing
    if planar:
        table[:, PLACE + 2] = table[:, MIRROR + 2] = 0.0
    table[:, RANGE] -= offset
    answers = np.array(probes)
    table[:, WIDE] = np.square(answers[:, :2]).sum(axis=(1, 2)) / (2 * PROBES)
    errors = np.array([made_up_errors(asker, name) for name in names])
    return References(list(names), list(kinds), table, errors, answers)


def probability(log_odds: float) -> float:
    return 1.0 / (1.0 + math.exp(-min(max(log_odds, -30.0), 12.0)))


def hearsay(beliefs: Mapping[str, PositionBelief], least: float, most: float) -> dict[str, float]:
    """What the neighbours say of each other: for each, the sum of the others' bounded LLRs."""
    said = dict.fromkeys(beliefs, 0.0)
    for speaker, belief in beliefs.items():
        for peer, (_, llr) in belief.links.items():
            if peer in said and peer != speaker:
                said[peer] += least if llr < least else most if llr > most else llr
    return said
