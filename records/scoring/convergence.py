"""Snapshot runs: whether the agents have gone quiet, and when their beliefs stopped moving."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from ...protocol.links import Link
from ...protocol.messages import Estimate, Llr

BAND = 0.01  # P(faulty) this close to its final value has converged


class Convergence:
    def __init__(self, agents: Collection[str]) -> None:
        self._agents = agents
        self._ranged: dict[str, float] = {}
        self._beliefs: dict[str, list[tuple[float, Mapping[str, float]]]] = defaultdict(list)
        self._estimates: dict[str, Estimate] = {}
        self._sent: dict[str, Llr] = {}

    def ranged(self, agent: str, time: float) -> None:
        self._ranged.setdefault(agent, time)

    def sent(self, agent: str, message: Llr) -> None:
        self._sent[agent] = message

    def estimated(self, agent: str, time: float, estimate: Estimate) -> None:
        self.ranged(agent, time)
        self._estimates[agent] = estimate
        self._beliefs[agent].append((time, estimate.p_faulty))

    def quiet(self, link: Link, online: Collection[str]) -> bool:
        """Whether nothing can change any more.

        That is so when every agent has sent all that it will, and has taken in the last message
        of each peer that can reach it and speaks of its anchors. It needs no waiting to be sure,
        so neither a long latency nor a run of losses can pass for convergence.
        """
        if len(self._estimates) < len(self._agents):
            return False
        for agent, estimate in self._estimates.items():
            if estimate.heard is None or agent not in online:
                continue
            if estimate.revision is None and not estimate.exhausted:
                return False
            for peer, message in self._sent.items():
                if (
                    peer != agent
                    and estimate.heard.get(peer) != message.revision
                    and not estimate.p_faulty.keys().isdisjoint(message.llr)
                    and peer in online
                    and link.between(peer, agent, "llr").loss != 1
                ):
                    return False
        return True

    def time(self, honest: Collection[str], quiet: bool) -> float | None:
        """From the last honest agent's ranges until all beliefs stay in the band; None if never.

        Agents that ran out of iterations did not go quiet by themselves. They count as converged
        only if their beliefs held still for the second half of the exchange.
        """
        if not quiet or not honest:
            return None
        start = max(self._ranged[agent] for agent in honest)
        settled = max(start, *(_entered_band(self._beliefs[agent]) for agent in honest))
        if any(estimate.exhausted for estimate in self._estimates.values()):
            last = max(beliefs[-1][0] for beliefs in self._beliefs.values())
            if settled - start > (last - start) / 2:
                return None
        return round(settled - start, 9)


def _entered_band(beliefs: list[tuple[float, Mapping[str, float]]]) -> float:
    """The time of the first belief from which all stay near the last."""
    entered, final = beliefs[-1]
    for time, belief in reversed(beliefs):
        if belief.keys() != final.keys() or any(abs(belief[a] - final[a]) > BAND for a in final):
            break
        entered = time
    return entered
