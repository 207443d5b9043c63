"""An attacker that adapts: it listens to what the agents say of it, and stays just unflagged."""

from pydantic import Field, PrivateAttr

from ..protocol.values import Metres
from .faults import Fault, Measurement, Overheard

_MEMORY = 1.0  # seconds for which it goes by what an agent said
_RETREAT = 0.8  # what it keeps of its bias each time that it is suspected


class Stealth(Fault):
    """A bias creeps up while the LLRs that the anchor overhears clear it, and backs off when they
    do not. While it hears none, the bias stays as it is."""

    measures = ("range", "rss")
    rate: Metres = 0.2
    """How fast the bias grows, in metres or dB a second; negative to read short."""
    ceiling: float = Field(default=-1.0, ge=-1000, le=1000)
    """The sum of the agents' LLRs about it above which it backs off. At a fault prior of 0.1,
    Algorithm 1 flags it above 2.2."""

    _bias: float = PrivateAttr(0.0)
    _moved_at: float = PrivateAttr(0.0)
    _said: dict[str, tuple[float, float]] = PrivateAttr(default_factory=dict)  # when, and the LLR

    def overhear(self, heard: Overheard) -> None:
        if heard.anchor in heard.llr:
            self._said[heard.agent] = (heard.elapsed, heard.llr[heard.anchor])

    def report(self, measurement: Measurement) -> float:
        now, before = measurement.elapsed, self._moved_at
        recent = [said for said in self._said.values() if now - said[0] <= _MEMORY]
        if now > before and any(when > before for when, _ in recent):  # one step for each answer
            self._moved_at = now
            if sum(llr for _, llr in recent) > self.ceiling:
                self._bias *= _RETREAT
            else:
                self._bias += self.rate * min(now - before, _MEMORY)
        return measurement.value + self._bias
