"""Bounds and integrals over one tile. Logarithms here are to base 2.

Let u_n(x) be the log ratio of anchor n's range density if good to that if faulty, and q_n the
incoming probability of a fault. The message of line 5 is m_n = q_n + (1 - q_n) 2^u_n, the belief is
b = prior prod m_n, and line 10 needs two integrals for each anchor:

    faulty_n = integral of b / m_n          good_n = integral of 2^u_n b / m_n
"""

from typing import Any

import numpy as np

from ..compiling import hot
from .lanes import (
    Lanes,
    exponent,
    floor,
    ldexp,
    load,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
)
from .lattice import Side

NOTHING = -1e36  # the logarithm of 0
HALF_LOG2_E = 0.5 / np.log(2)

ANCHOR = np.dtype(
    [
        *((name, np.float64) for name in ("x", "y", "z", "range", "sigma")),
        *((name, np.float32) for name in ("x32", "y32", "z32", "range32")),  # enough for bounds
        ("reach", np.float64),  # the range, or next to 0 if that is negative
        ("reach_squared", np.float32),
        ("shortfall", np.float32),  # reach - range
        ("rounding", np.float32),  # the most that float32 can put a distance out by
        ("peak", np.float32),  # u_n at no residual
        ("curvature", np.float32),  # u_n falls by this times the squared residual
        ("log_faulty", np.float32),  # log q_n
        ("log_good", np.float32),  # log (1 - q_n)
        ("faulty_enough", np.float32),  # the log of the least mass that matters to faulty_n
        ("good_enough", np.float32),
    ],
    align=True,
)

# Anchor n has the rows ROWS n + these, in an array of lanes.
RATIO, MESSAGE, FAULTY, GOOD, ROWS = range(5)

Prior = tuple[float, float, float]  # mean x, mean y, precision


@hot
def exp2(x: Lanes) -> Lanes:
    """2^x to 4 parts in a million, held between 2^-100 and 2^100."""
    x = minimum(maximum(x, -100.0), 100.0)
    whole = floor(x)
    f = x - whole
    return ldexp(1 + f * (0.69304484 + f * (0.24128021 + f * (0.05224245 + f * 0.01342667))), whole)


@hot
def _log2_1_plus(e: Lanes) -> Lanes:
    """log2(1 + e) to 0.0001, for e from 0 to 1."""
    return e * (1.43863803 + e * (-0.67774327 + e * (0.32187971 - e * 0.08286070)))


@hot
def log2(x: Lanes) -> Lanes:
    whole = exponent(x)
    return whole + _log2_1_plus(ldexp(x, 0.0 - whole) - 1.0)


@hot
def _messages(anchors: Any, rows: Any) -> Lanes:
    """Work out each log m_n in `rows` from its u_n, and return their sum."""
    belief = spread(0.0)
    for n in range(len(anchors)):
        anchor = anchors[n]
        good = load(rows, ROWS * n + RATIO) + anchor.log_good
        rest = _log2_1_plus(exp2(0.0 - abs(good - anchor.log_faulty)))
        belief += store(rows, ROWS * n + MESSAGE, maximum(good, anchor.log_faulty) + rest)
    return belief


@hot
def bound(
    anchors: Any, rows: Any, prior: Prior, x: Side, y: Side, z: Side, flat: bool
) -> tuple[Lanes, Lanes]:
    """Each cell's upper bound on log b, and the most that any integrand may exceed its `enough`.

    u_n is largest at the cell's distance that is nearest to the range. Leaves that in `rows`.
    """
    cx, cy, cz = x.centres + x.origin, y.centres + y.origin, z.centres + z.origin
    hx, hy, hz = 0.5 * x.widths, 0.5 * y.widths, 0.5 * z.widths
    nx, ny = maximum(abs(cx - prior[0]) - hx, 0.0), maximum(abs(cy - prior[1]) - hy, 0.0)
    belief = (nx * nx + ny * ny) * (-HALF_LOG2_E * prior[2])
    room = spread(-NOTHING)
    for n in range(len(anchors)):
        anchor = anchors[n]
        dx, dy = abs(cx - anchor.x32), abs(cy - anchor.y32)
        nx, ny, fx, fy = maximum(dx - hx, 0.0), maximum(dy - hy, 0.0), dx + hx, dy + hy
        if flat:
            nz = fz = spread(anchor.z32)
        else:
            dz = abs(cz - anchor.z32)
            nz, fz = maximum(dz - hz, 0.0), dz + hz
        nearest, farthest = nx * nx + ny * ny + nz * nz, fx * fx + fy * fy + fz * fz
        distance = sqrt(minimum(maximum(nearest, anchor.reach_squared), farthest))
        gap = maximum(abs(distance - anchor.range32) - anchor.rounding, 0.0)
        store(rows, ROWS * n + RATIO, anchor.peak - gap * gap * anchor.curvature)
    for n in range(len(anchors)):  # two short loops overlap better in the processor than one long
        anchor, ratio = anchors[n], load(rows, ROWS * n + RATIO)
        good = ratio + anchor.log_good
        close = maximum(1.0 - abs(good - anchor.log_faulty) * (1 / 7.5), 0.0)
        message = maximum(good, anchor.log_faulty) + close * close * close  # to 0.07, cheaply
        belief += message
        room = minimum(room, message + minimum(anchor.faulty_enough, anchor.good_enough - ratio))
    return belief, belief - room


@hot
def _log_prior(prior: Prior, x: Side, y: Side) -> Lanes:
    dx, dy = x.centres + (x.origin - prior[0]), y.centres + (y.origin - prior[1])
    return (dx * dx + dy * dy) * (-HALF_LOG2_E * prior[2])


@hot
def sample(anchors: Any, rows: Any, prior: Prior, x: Side, y: Side, z: Side) -> Lanes:
    """log b at sixteen lattice points. Leaves u_n and log m_n in `rows`.

    The residual is (d^2 - r^2) / (d + r), with the large terms of d^2 - r^2 cancelled in float64.
    """
    own = x.centres * x.centres + y.centres * y.centres + z.centres * z.centres
    x2, y2, z2 = 2.0 * x.centres, 2.0 * y.centres, 2.0 * z.centres
    for n in range(len(anchors)):
        anchor = anchors[n]
        vx, vy, vz = x.origin - anchor.x, y.origin - anchor.y, z.origin - anchor.z
        square, reach = vx * vx + vy * vy + vz * vz, anchor.reach
        change = own + x2 * vx + y2 * vy + z2 * vz
        distance = sqrt(abs(change + square))
        residual = (change + (square - reach * reach)) / (distance + reach) + anchor.shortfall
        store(rows, ROWS * n + RATIO, anchor.peak - residual * residual * anchor.curvature)
    return _log_prior(prior, x, y) + _messages(anchors, rows)


@hot
def average(anchors: Any, rows: Any, prior: Prior, x: Side, y: Side, z: Side) -> Lanes:
    """Like `sample`, for whole cells just after `bound`: each message is averaged over the cell.

    The distance varies over a cell much as if the noise had width^2 / 12 more variance.
    """
    for n in range(len(anchors)):
        anchor = anchors[n]
        dx = x.centres + (x.origin - anchor.x)
        dy = y.centres + (y.origin - anchor.y)
        dz = z.centres + (z.origin - anchor.z)
        square = dx * dx + dy * dy + dz * dz + 1e-12
        sx, sy, sz = dx * x.widths, dy * y.widths, dz * z.widths
        across = (sx * sx + sy * sy + sz * sz) / square  # the cell's squared width along the range
        blur = 1.0 + across * (anchor.curvature * (1 / (12 * HALF_LOG2_E)))
        residual = sqrt(square) - anchor.range
        ratio = anchor.peak - 0.5 * log2(blur) - residual * residual * anchor.curvature / blur
        store(rows, ROWS * n + RATIO, minimum(ratio, load(rows, ROWS * n + RATIO)))
    return _log_prior(prior, x, y) + _messages(anchors, rows)


@hot
def accumulate(rows: Any, anchors: int, belief: Lanes, weights: Lanes) -> None:
    """Add the cells just sampled or averaged to every faulty_n and good_n."""
    for n in range(anchors):
        row = ROWS * n
        without = belief - load(rows, row + MESSAGE)
        faulty, good = exp2(without), exp2(without + load(rows, row + RATIO))
        store(rows, row + FAULTY, load(rows, row + FAULTY) + weights * faulty)
        store(rows, row + GOOD, load(rows, row + GOOD) + weights * good)
