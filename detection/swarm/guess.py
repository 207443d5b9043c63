"""A set-up for a recording with ranges between agents, where the user has left it out.

`detection/guess.py` sees only the ranges to anchors, and most agents here have too few of those.
A round is one observation of each agent, at about one time.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, islice

import numpy as np

from ..base import Floats, Observation, Setup
from ..guess import Area
from ..peers import MOST_HOPS
from .site import USUAL_NOISE

Round = Mapping[str, Observation]

_OUTWARD = np.array([-1.0, -1.0, 1.0, 1.0])  # times x0, y0, x1, y1: further out is then larger
_FARTHEST = 1e9  # metres
_GROUPS_EACH, _LEAST_GROUPS = 20, 20
_FLAT = 0.3  # the most that heights may differ, as a share of a typical range
_MEDIAN_NORMAL = 0.6745  # the median of |x| for a standard normal x
_CAUTION = 0.8  # the method learns a larger noise by itself, but no smaller one
_UNUSUAL = 2.0  # times the noise that the method starts from


def reachable_area(area: Area, rounds: Sequence[Round]) -> Area:
    """The area, grown to hold every place that a chain of ranges from the anchors allows."""
    box = np.array(area) * _OUTWARD
    for agents in rounds:
        bounds = {
            agent: (np.tile(own.positions[:, :2], 2) * _OUTWARD + own.values[:, None]).min(axis=0)
            for agent, own in agents.items()
            if own.anchors
        }
        for _ in range(MOST_HOPS):
            for agent, own in agents.items():
                if through := [bounds[p] + abs(r) for p, r in own.peers.items() if p in bounds]:
                    bounds[agent] = np.min([bounds.get(agent, through[0]), *through], axis=0)
        box = np.max([box, *(b for b in bounds.values() if np.abs(b).max() < _FARTHEST)], axis=0)
    x0, y0, x1, y1 = (box * _OUTWARD).round(2).tolist()
    return x0, y0, x1, y1


def large_noise(setup: Setup, rounds: Sequence[Round]) -> float | None:
    """The ranging noise, if it is so large that the agents would take no range for a good one.

    Four agents on a plane have six ranges, one more than their shape needs. What is left over shows
    the noise without any position: their Cayley-Menger determinant, over its gradient's length.
    """
    ranges = np.array([group for agents in rounds for group in _groups_of_four(agents)])
    if len(ranges) < _LEAST_GROUPS:
        return None
    typical, (low, high) = float(np.median(ranges)), setup.height_range or (0.0, 0.0)
    if high - low > _FLAT * typical or typical <= 0:
        return None
    ranges, step = ranges / typical, 1e-6
    volume = _cayley_menger(ranges)
    gradient = [(_cayley_menger(ranges + step * unit) - volume) / step for unit in np.eye(6)]
    left_over = np.abs(volume) / (np.linalg.norm(gradient, axis=0) + 1e-12)
    noise = float(np.median(left_over)) / _MEDIAN_NORMAL
    return float(f"{_CAUTION * noise * typical:.3g}") if noise > _UNUSUAL * USUAL_NOISE else None


def _groups_of_four(agents: Round) -> Iterator[list[float]]:
    """The six ranges of some groups in which all range to all."""
    peers = {agent: own.peers for agent, own in agents.items()}
    for agent, own in peers.items():
        later = sorted(peer for peer in own if peer > agent and peer in peers)[:_GROUPS_EACH]
        groups = ([*combinations((agent, *three), 2)] for three in combinations(later, 3))
        whole = (pairs for pairs in groups if all(b in peers[a] for a, b in pairs))
        yield from ([peers[a][b] for a, b in pairs] for pairs in islice(whole, _GROUPS_EACH))


def _cayley_menger(ranges: Floats) -> Floats:
    matrix = np.tile(1.0 - np.eye(5), (len(ranges), 1, 1))
    rows, columns = np.triu_indices(4, 1)
    matrix[:, rows, columns] = matrix[:, columns, rows] = ranges**2
    return np.linalg.det(matrix)
