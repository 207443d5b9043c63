"""What both engines are given, and what they return."""

from typing import NamedTuple

from ..base import Floats

# No outgoing LLR is larger than this, and no incoming one counts for more: odds of 5e21 to 1.
LLR_LIMIT = 50.0


class Problem(NamedTuple):
    """One agent's ranges, in coordinates centred on the box that it is in.

    A good anchor's range is N(distance, sigma^2), and a faulty one's has density 1 / max_range.
    The position prior is exp(-|(x, y) - prior_mean|^2 prior_precision / 2) inside the box.
    """

    anchors: Floats  # (n, 3)
    ranges: Floats  # (n,)
    sigmas: Floats  # (n,)
    max_range: float
    half: Floats  # (3,): the box's half-widths; the third is 0 unless the height is estimated
    prior_mean: tuple[float, float] = (0.0, 0.0)
    prior_precision: float = 0.0  # 0 is the uniform prior


class Posterior(NamedTuple):
    """The belief about the position, and the evidence about each anchor."""

    mode: Floats  # (3,)
    mean: Floats  # (3,)
    covariance: tuple[float, float, float]  # xx, xy, yy about the mean
    llrs: Floats  # (n,): extrinsic, positive for faulty
