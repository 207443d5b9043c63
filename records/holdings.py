"""What each agent now holds of each anchor that it hears: the beliefs that a status shows."""

from collections import defaultdict

from ..protocol.messages import Estimate
from .scoring.faults import MEMORY


class Holdings:
    def __init__(self) -> None:
        self.by_anchor: dict[str, dict[str, float]] = defaultdict(dict)
        self._last_heard: dict[str, dict[str, int]] = defaultdict(dict)

    def update(self, agent: str, estimate: Estimate) -> None:
        heard = self._last_heard[agent]
        for anchor, p in estimate.p_faulty.items():
            heard[anchor] = estimate.epoch
            self.by_anchor[anchor][agent] = p
        if len(heard) > len(estimate.p_faulty):
            for anchor in [a for a, epoch in heard.items() if estimate.epoch - epoch > MEMORY]:
                del heard[anchor], self.by_anchor[anchor][agent]

    def forget(self, agent: str) -> None:
        for anchor in self._last_heard.pop(agent, {}):
            del self.by_anchor[anchor][agent]
