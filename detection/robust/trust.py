"""How much of each peer's say to believe.

A peer is judged by the Bayes factor between "its LLRs describe the anchors" and "they are
unrelated to them", given this agent's own evidence. For one anchor with prior p, own posterior q
and the peer's LLR l, it is (q e^l + 1 - q) / (p e^l + 1 - p). A liar can copy the truth about most
anchors, so agreement earns less than disagreement costs.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..base import Floats, Llrs

GOODWILL = 2.0  # log odds that an unknown peer is honest
CREDIT = 0.25  # of agreement, beside 1 for disagreement
FADING = 0.7  # of a peer's record, per epoch
MOST_CLAIMED = 30.0


class Hearing(NamedTuple):
    say: Floats  # (n,): the peers' summed LLRs, bounded and weighed
    records: dict[str, float]  # each peer's log Bayes factor, earlier epochs included
    distrusted: tuple[str, ...]


def hear(
    peers: Mapping[str, Llrs],
    anchors: Sequence[str],
    own: Floats,
    prior: float,
    records: Mapping[str, float],
    bound: float,
) -> Hearing:
    """Weighs `peers` against the `own` LLRs; none can move an anchor by more than `bound`."""
    if not peers:
        return Hearing(np.zeros(len(anchors)), {}, ())
    names = sorted(peers)
    claims = np.array([[peers[name].get(anchor, 0.0) for anchor in anchors] for name in names])
    claims = np.where(np.isnan(claims), 0.0, claims).clip(-MOST_CLAIMED, MOST_CLAIMED)
    p = min(max(prior, 0.01), 0.99)
    q, lift = expit(own + math.log(p / (1.0 - p))), np.expm1(claims)
    agreement = np.log((1.0 + q * lift) / (1.0 + p * lift))
    now = np.minimum(agreement, CREDIT * agreement).sum(axis=1)
    before = np.array([records.get(name, score) for name, score in zip(names, now, strict=True)])
    record = FADING * before + (1.0 - FADING) * now
    weights = expit(GOODWILL + record + np.minimum(now, record))
    return Hearing(
        weights @ claims.clip(-bound, bound),
        dict(zip(names, record.tolist(), strict=True)),
        tuple(name for name, weight in zip(names, weights, strict=True) if weight < 0.5),
    )
