"""Bounds and integrals over one tile. Logarithms here are to base 2.

Let u_n(x) be the log ratio of anchor n's range density if good to that if faulty, and q_n the
incoming probability of a fault. The message of line 5 is m_n = q_n + (1 - q_n) 2^u_n, the belief is
b = prior prod m_n, and line 10 needs two integrals for each anchor:

    faulty_n = integral of b / m_n          good_n = integral of 2^u_n b / m_n
"""

from typing import Any

import numpy as np

from .compiling import hot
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
def _message(anchor: Any, ratio: Lanes) -> Lanes:
    """log m_n."""
    good = ratio + anchor.log_good
    e = exp2(0.0 - abs(good - anchor.log_faulty))
    return maximum(good, anchor.log_faulty) + _log2_1_plus(e)


@hot
def _ratio_bound(anchor: Any, x: Side, y: Side, z: Side) -> Lanes:
    """The most that u_n reaches in each cell: at the cell's distance nearest to the range."""
    dx = abs(x.centres + (x.origin - anchor.x))
    dy = abs(y.centres + (y.origin - anchor.y))
    dz = abs(z.centres + (z.origin - anchor.z))
    hx, hy, hz = 0.5 * x.widths, 0.5 * y.widths, 0.5 * z.widths
    nx, ny, nz = maximum(dx - hx, 0.0), maximum(dy - hy, 0.0), maximum(dz - hz, 0.0)
    fx, fy, fz = dx + hx, dy + hy, dz + hz
    nearest, farthest = nx * nx + ny * ny + nz * nz, fx * fx + fy * fy + fz * fz
    reach = max(anchor.range, 0.0)
    distance = sqrt(minimum(maximum(nearest, reach * reach), farthest))
    gap = maximum(abs(distance - anchor.range) - 4e-7 * distance, 0.0)  # less float32's rounding
    return anchor.peak - gap * gap * anchor.curvature


@hot
def bound(anchors: Any, rows: Any, prior: Prior, x: Side, y: Side, z: Side) -> tuple[Lanes, Lanes]:
    """Each cell's upper bound on log b, and the most that any integrand may exceed its `enough`.

    Leaves the bounds on u_n in `rows`, for `average`.
    """
    dx = maximum(abs(x.centres + (x.origin - prior[0])) - 0.5 * x.widths, 0.0)
    dy = maximum(abs(y.centres + (y.origin - prior[1])) - 0.5 * y.widths, 0.0)
    belief = (dx * dx + dy * dy) * (-HALF_LOG2_E * prior[2])
    excess = spread(NOTHING)
    for n in range(len(anchors)):
        anchor = anchors[n]
        ratio = store(rows, ROWS * n + RATIO, _ratio_bound(anchor, x, y, z))
        message = _message(anchor, ratio)
        belief += message
        needed = minimum(anchor.faulty_enough, anchor.good_enough - ratio)
        excess = maximum(excess, 0.0 - message - needed)
    return belief, belief + excess


@hot
def _log_prior(prior: Prior, x: Side, y: Side) -> Lanes:
    dx, dy = x.centres + (x.origin - prior[0]), y.centres + (y.origin - prior[1])
    return (dx * dx + dy * dy) * (-HALF_LOG2_E * prior[2])


@hot
def sample(anchors: Any, rows: Any, prior: Prior, x: Side, y: Side, z: Side) -> Lanes:
    """log b at sixteen lattice points. Leaves u_n and log m_n in `rows`.

    The residual is (d^2 - r^2) / (d + r), with the large terms of d^2 - r^2 cancelled in float64.
    """
    belief = _log_prior(prior, x, y)
    own = x.centres * x.centres + y.centres * y.centres + z.centres * z.centres
    x2, y2, z2 = 2.0 * x.centres, 2.0 * y.centres, 2.0 * z.centres
    for n in range(len(anchors)):
        anchor = anchors[n]
        vx, vy, vz = x.origin - anchor.x, y.origin - anchor.y, z.origin - anchor.z
        square, reach = vx * vx + vy * vy + vz * vz, max(anchor.range, 1e-9)
        change = own + x2 * vx + y2 * vy + z2 * vz
        distance = sqrt(abs(change + square))
        residual = (change + (square - reach * reach)) / (distance + reach) + (reach - anchor.range)
        ratio = store(rows, ROWS * n + RATIO, anchor.peak - residual * residual * anchor.curvature)
        belief += store(rows, ROWS * n + MESSAGE, _message(anchor, ratio))
    return belief


@hot
def average(anchors: Any, rows: Any, prior: Prior, x: Side, y: Side, z: Side) -> Lanes:
    """Like `sample`, for whole cells just after `bound`: each message is averaged over the cell.

    The distance varies over a cell much as if the noise had width^2 / 12 more variance.
    """
    belief = _log_prior(prior, x, y)
    for n in range(len(anchors)):
        anchor = anchors[n]
        dx = x.centres + (x.origin - anchor.x)
        dy = y.centres + (y.origin - anchor.y)
        dz = z.centres + (z.origin - anchor.z)
        square = dx * dx + dy * dy + dz * dz + 1e-12
        sx, sy, sz = dx * x.widths, dy * y.widths, dz * z.widths
        blur = 1.0 + (sx * sx + sy * sy + sz * sz) / square * (1 / (12 * anchor.sigma**2))
        residual = sqrt(square) - anchor.range
        ratio = anchor.peak - 0.5 * log2(blur) - residual * residual * anchor.curvature / blur
        ratio = store(rows, ROWS * n + RATIO, minimum(ratio, load(rows, ROWS * n + RATIO)))
        belief += store(rows, ROWS * n + MESSAGE, _message(anchor, ratio))
    return belief


@hot
def accumulate(rows: Any, anchors: int, belief: Lanes, weights: Lanes) -> None:
    """Add the cells just sampled or averaged to every faulty_n and good_n."""
    for n in range(anchors):
        row = ROWS * n
        without = belief - load(rows, row + MESSAGE)
        faulty, good = exp2(without), exp2(without + load(rows, row + RATIO))
        store(rows, row + FAULTY, load(rows, row + FAULTY) + weights * faulty)
        store(rows, row + GOOD, load(rows, row + GOOD) + weights * good)
