"""Line 4 of Algorithm 1 (Li et al. 2011), which is the same for every kind of measurement."""

import math
from collections.abc import Mapping, Sequence

from .base import Llrs, MethodError


def prior_llr(fault_prior: float) -> float:
    """Infinite for a prior of 0 or 1."""
    if not 0 <= fault_prior <= 1:
        raise MethodError(f"the fault prior must be from 0 to 1, not {fault_prior}")
    if fault_prior in (0, 1):
        return math.copysign(math.inf, fault_prior - 0.5)
    return math.log(fault_prior / (1 - fault_prior))


def incoming_llrs(prior: float, peers: Mapping[str, Llrs], anchors: Sequence[str]) -> list[float]:
    """What the prior and the other agents say of each anchor (eq. 17).

    Peers are added in order of name, so that the order of arrival cannot change the rounding.
    """
    total = [prior] * len(anchors)
    if peers and math.isfinite(prior):  # no evidence moves a certain prior
        for name in sorted(peers):
            said = peers[name].get
            for n, anchor in enumerate(anchors):
                total[n] += said(anchor, 0.0)  # unheard: no opinion
        if any(map(math.isnan, total)):
            raise MethodError("a peer's LLR is not a number")
    return total
