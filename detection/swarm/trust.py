"""Which neighbours have a bad radio or give a false position.

It is Algorithm 1 again, with an agent in the place of an anchor. Each belief carries its sender's
own LLR against each of its neighbours, and an agent adds up what the others say. One link's error
may be a wall's doing, so it takes several accusers, and no one of them counts for much.
"""

import math
from collections.abc import Mapping

from ..peers import PositionBelief
from .model import GLITCH

PRIOR = -3.5  # log odds that a neighbour is wrong
LEAST, MOST = -0.3, 3.0  # what one agent's word can count for


def bounded(llr: float) -> float:
    return LEAST if llr < LEAST else MOST if llr > MOST else llr


def suspicions(name: str, beliefs: Mapping[str, PositionBelief]) -> dict[str, float]:
    """The log odds against each neighbour, and against the agent `name`, by the neighbours."""
    odds = dict.fromkeys([name, *beliefs], PRIOR)
    for speaker, belief in beliefs.items():
        for peer, (_, llr) in belief.links.items():
            if peer in odds and peer != speaker:
                odds[peer] += bounded(llr)
    return odds


def probability(log_odds: float) -> float:
    return max(1.0 / (1.0 + math.exp(-min(log_odds, 12.0))), GLITCH)


def posterior(prior: float, llr: float) -> float:
    lift = prior * math.exp(llr)
    return lift / (lift + (1.0 - prior))
