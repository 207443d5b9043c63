"""Branch and bound over the tiles, most promising first. Logarithms here are to base 2.

A cell is opened if it may hold the mode, or more than `TOLERANCE` of any of the 2n integrals as
summed so far. A cell that stays closed still counts, by its average.
"""

import math
from heapq import heappop, heappush
from typing import Any, NamedTuple

import numpy as np

from ..base import Floats
from .compiling import hot, inner
from .lanes import ALL, WIDTH, above, lane, largest, load, spread, store, total, where
from .lattice import Lattice, child, sides
from .model import LLR_LIMIT
from .tiles import FAULTY, GOOD, NOTHING, ROWS, Prior, accumulate, average, bound, sample

TOLERANCE = 0.01
MAX_TILES = 20_000  # bounds time and memory; cells still closed by then count by their averages

_NEGLIGIBLE = -6  # cells this far under the tolerance are not even averaged
_EAGERNESS = 6  # cells this far under the next tile's bound are opened without waiting for it
_MODE_MARGIN = 0.7  # a bound must pass the best point by this much to promise a better mode
_LIMIT = LLR_LIMIT / math.log(2)


class Cells(NamedTuple):
    """The cells that were counted, by tile."""

    count: int
    tiles: Any  # (count, 4)
    beliefs: Any  # (count, 16): log b
    weights: Any  # (count, 16): volumes, in lattice points
    best: float  # the largest log b


@inner
def _aligned_rows(count: int) -> Any:
    """Zeroed rows of lanes, each within one cache line."""
    space = np.empty((count + 1) * WIDTH, np.float32)
    rows = space[(-np.int64(space.ctypes.data) % 64) // 4 :]
    for row in range(count):
        store(rows, row, spread(0.0))
    return rows


@hot
def _rescale(rows: Any, anchors: int, factor: float) -> None:
    for n in range(anchors):
        for row in (ROWS * n + FAULTY, ROWS * n + GOOD):
            store(rows, row, load(rows, row) * factor)


@hot
def _integrals(rows: Any, n: int) -> tuple[float, float]:
    """log faulty_n and log good_n, less the scale."""
    faulty, good = total(load(rows, ROWS * n + FAULTY)), total(load(rows, ROWS * n + GOOD))
    return math.log2(faulty + 1e-37), math.log2(good + 1e-37)


@hot
def _set_thresholds(anchors: Any, rows: Any, scale: float) -> None:
    """Work out, from the sums so far, the least mass that matters to each integral."""
    for n in range(len(anchors)):
        anchor = anchors[n]
        faulty, good = _integrals(rows, n)
        llr = faulty - good
        # An LLR needs only relative precision, unless the peers' LLRs nearly cancel it.
        certainty = min(abs(llr), abs(llr + anchor.log_faulty - anchor.log_good))
        level = scale + math.log2(TOLERANCE) + min(certainty * 0.15, 3.0)
        anchor.faulty_enough = level + faulty if faulty < _LIMIT + 20 else -NOTHING
        anchor.good_enough = level + max(good, faulty - _LIMIT)


@hot
def _volume(lattice: Lattice, level: int) -> float:
    spans = lattice.spans
    return spans[level, 0] * spans[level, 1] * spans[level, 2]


@hot
def _log_room(lattice: Lattice, level: int, sigma: float, prior: Prior) -> float:
    """The log of how much of a cell can be near its bound: one anchor's shell through it.

    What lies off every shell is flat, so its average is right however large the cell.
    """
    width = max(
        lattice.spans[level, 0] * lattice.step[0], lattice.spans[level, 1] * lattice.step[1]
    )
    share = min(3.5 * sigma / width, 1.0) if width * width * prior[2] < 0.25 else 1.0
    return math.log2(_volume(lattice, level) * share)


@inner
def search(anchors: Any, lattice: Lattice, prior: Prior, llrs: Floats) -> Cells:
    """Integrate the posterior, and write each anchor's outgoing LLR to `llrs`."""
    rows = _aligned_rows(ROWS * len(anchors))
    tiles = np.empty((MAX_TILES + WIDTH, 4), np.int64)
    beliefs = np.empty((MAX_TILES + WIDTH, WIDTH), np.float32)
    weights = np.empty((MAX_TILES + WIDTH, WIDTH), np.float32)
    sigma = 0.0
    for n in range(len(anchors)):
        anchors[n].faulty_enough = anchors[n].good_enough = NOTHING
        sigma = max(sigma, anchors[n].sigma)
    count = opened = counted_at_update = 0
    best = NOTHING  # the sums in `rows` are in units of 2^best

    # Tiles that wait, by their highest bound, each with the set of its cells that are closed.
    queue = [(0.0, (lattice.root, 0, 0, 0), ALL)]
    ready = [(lattice.root, 0, 0, 0)]  # level-0 tiles, which never wait
    if lattice.root == 0:
        queue.pop()
    else:
        ready.pop()
    while queue or ready:
        if ready:
            tile, closed = ready.pop(), ALL
        else:
            _, tile, closed = heappop(queue)
        level = tile[0]
        x, y, z = sides(lattice, tile)
        inside = x.inside * y.inside * z.inside
        closed &= above(inside, 0.0)
        if level == 0:
            belief = sample(anchors, rows, prior, x, y, z)
        else:
            if count > counted_at_update * 1.1:
                _set_thresholds(anchors, rows, best)
                counted_at_update = count
            bounds, excess = bound(anchors, rows, prior, x, y, z)
            excess += _log_room(lattice, level, sigma, prior)
            wanted = closed & (above(excess, 0.0) | above(bounds, best + _MODE_MARGIN))
            if opened >= MAX_TILES - 1:
                wanted = 0
            rival = -queue[0][0] if queue else NOTHING
            highest = largest(where(wanted, bounds, NOTHING))
            due = wanted & ~above(max(rival, highest) - _EAGERNESS, bounds)
            for cell in range(WIDTH):
                if due >> cell & 1:
                    opened += 1
                    if level == 1:
                        ready.append(child(lattice, tile, cell))
                    else:
                        heappush(queue, (-lane(bounds, cell), child(lattice, tile, cell), ALL))
            closed &= ~due
            if wanted != due:
                heappush(queue, (-largest(where(wanted & ~due, bounds, NOTHING)), tile, closed))
                continue
            if not closed & above(excess, _NEGLIGIBLE):
                continue
            belief = average(anchors, rows, prior, x, y, z)

        belief = where(closed, belief, NOTHING)
        top = largest(belief)
        if top > best:
            _rescale(rows, len(anchors), 2.0 ** (best - top))
            best = top
        weight = where(closed, inside * _volume(lattice, level), 0.0)
        accumulate(rows, len(anchors), belief - best, weight)
        store(beliefs, count, belief)
        store(weights, count, weight)
        tiles[count, 0], tiles[count, 1], tiles[count, 2], tiles[count, 3] = tile
        count += 1

    for n in range(len(anchors)):
        faulty, good = _integrals(rows, n)
        llrs[n] = max(-LLR_LIMIT, min((faulty - good) * math.log(2), LLR_LIMIT))
    return Cells(count, tiles, beliefs, weights, best)
