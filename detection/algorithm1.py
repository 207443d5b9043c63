"""Algorithm 1 of Li, Liu and Wymeersch (2011), whole, to be read beside the paper.

Nothing here is fast, and no run uses it. It is the reference: the tests hold `factor-graph`, and
the agents under every schedule, against it. Positions are planar, and integrals are sums on a grid.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_TINY = 1e-300  # in place of a zero, whose logarithm or inverse would be infinite


class Result(NamedTuple):
    positions: Floats  # (agents, 2)
    llr: Floats  # (agents, anchors): what each agent last broadcast, eq. 16
    p_faulty: Floats  # (agents, anchors): each agent's belief in each anchor's fault


def algorithm1(
    anchors: Floats,
    ranges: Floats,
    *,
    area: tuple[float, float, float, float],
    sigma: float,
    max_range: float,
    fault_prior: float,
    iterations: int,
    step: float,
    hears: NDArray[np.bool_] | None = None,
) -> Result:
    """`anchors` is (N, 2), and `ranges` (M, N) with NaN where an agent has none.

    `step` is the width of the grid's cells. `hears[m, k]` says whether agent m gets the broadcasts
    of agent k; in the paper every agent does.
    """
    agents = len(ranges)
    x0, y0, x1, y1 = area
    xs, ys = np.arange(x0 + step / 2, x1, step), np.arange(y0 + step / 2, y1, step)
    grid = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    distances = np.linalg.norm(grid - anchors[:, None], axis=2)  # (N, cells)
    others = ~np.eye(agents, dtype=bool) & (True if hears is None else hears)
    prior = np.log(fault_prior / (1 - fault_prior))
    positions = np.zeros((agents, 2))

    llr = np.zeros(ranges.shape)  # line 1: both states at 1/2
    for _ in range(iterations):  # line 2
        for m in range(agents):  # line 3
            measured = np.flatnonzero(~np.isnan(ranges[m]))
            misfit = ranges[m, measured, None] - distances[measured]
            good = np.exp(-(misfit**2) / (2 * sigma**2)) / np.sqrt(2 * np.pi * sigma**2)  # eq. 1
            faulty = 1 / max_range  # eq. 2

            # Line 4, eq. 17: the prior and the other agents, on each anchor's state.
            incoming = prior + llr[others[m]].sum(axis=0)[measured, None]
            # Line 5: each anchor's message to the position.
            messages = _probability(-incoming) * good + _probability(incoming) * faulty
            log_messages = np.log(messages + _TINY)
            # Line 6: the belief is their product, as the prior on the position is flat.
            log_belief = log_messages.sum(axis=0)
            # Line 7.
            positions[m] = grid[log_belief.argmax()]

            for row, n in enumerate(measured):  # line 8
                # Line 9: the belief without anchor n.
                log_without = log_belief - log_messages[row]
                without = np.exp(log_without - log_without.max())
                without /= without.sum()
                # Line 10, as the ratio of eq. 16. Writing it where the others read is line 12.
                llr[m, n] = np.log(faulty / (good[row] @ without + _TINY))

    return Result(positions, llr, _probability(prior + llr + others @ llr))


def _probability(llr: Floats) -> Floats:
    """Of the state 1, faulty."""
    return np.exp(-np.logaddexp(0, -llr))
