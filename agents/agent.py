"""The agent node: it measures, runs its detector, and trades LLRs with its peers."""

from collections.abc import Sequence

from ..detection import Detector
from ..protocol.commands import Heal, Inject, Order
from ..protocol.messages import Llr, Reply, Signal
from ..protocol.node import Actions, Node, Send, SetTimer
from ..protocol.packets import Packet, Subscription
from ..protocol.ranging import clock_offset
from ..protocol.timeline import Timeline
from .belief import Belief
from .lies import Lie
from .peers import Entry
from .ranger import CLOSE, POLL, Ranger
from .schedules import ACT, SCHEDULES
from .settings import CooperationSettings, RangingSettings

_REPEAT, _TIDY, _CONDUCT = "repeat", "tidy", "conduct"


class Agent(Node):
    def __init__(
        self,
        name: str,
        *,
        detector: Detector,
        ranging: RangingSettings,
        cooperation: CooperationSettings | None,
        seed: int,
    ) -> None:
        """With no `cooperation` it neither sends nor reads LLRs."""
        self.id = name
        self._detector, self._ranging, self._cooperation = detector, ranging, cooperation
        self._ranger = Ranger(ranging, clock_offset(seed, name))
        self._belief = Belief(name, seed, detector, cooperation, ranging.snapshot)
        self._schedule = cooperation and SCHEDULES[cooperation.schedule](
            name, self._belief, cooperation
        )
        self._lies: Timeline[Lie | None] = Timeline(None)
        self._measured: float | None = None  # when it last closed an epoch

    def subscriptions(self) -> list[Subscription]:
        kind = "signal" if self._detector.measures == "rss" else "reply"
        return [Subscription(kind, to=self.id), *([Subscription("llr")] if self._schedule else [])]

    def dropped(self) -> dict[str, int]:
        return {"late": self._ranger.late}

    def follow(self, now: float, orders: Sequence[Order]) -> Actions:
        self._lies = Timeline(None)
        for order in orders:
            command = order.command
            if isinstance(command, Inject | Heal) and command.node == self.id:
                lying = isinstance(command, Inject)
                self._lies.change(
                    order.at, Lie.model_validate(command.parameters) if lying else None
                )
        return [SetTimer(_CONDUCT, now)]

    def start(self, now: float) -> Actions:
        actions = self._conduct(now) + self._ranger.poll(now)
        if self._schedule:
            actions += self._schedule.start(now) + self._tidy(now)
        return actions

    def receive(self, now: float, packet: Packet) -> Actions:
        message, sender = packet.body, packet.sender
        if isinstance(message, Reply | Signal):
            return self._ranger.hear(now, sender, message)
        if isinstance(message, Llr) and self._schedule and sender != self.id:
            entry = Entry((packet.incarnation, packet.seq), now, message)
            if self._belief.hear(sender, entry):
                return self._schedule.stirred(now, sender, message)
        return []

    def wake(self, now: float, timer: str) -> Actions:
        actions: Actions = []
        if timer == POLL:
            actions = self._poll(now)
        elif timer == CLOSE:
            actions = self._close(now)
        elif timer == ACT and self._schedule:
            actions = self._schedule.wake(now)
        elif timer == _REPEAT and self._belief.sent:
            actions = [Send(self._belief.sent)]
        elif timer == _TIDY:
            actions = self._tidy(now)
        elif timer == _CONDUCT:
            actions = self._conduct(now)
        if self._cooperation and any(
            isinstance(action, Send) and isinstance(action.body, Llr) for action in actions
        ):
            actions.append(SetTimer(_REPEAT, now + self._cooperation.repeat))
        return actions + self._report()

    def _report(self) -> Actions:
        estimate = self._belief.report()
        return [Send(estimate)] if estimate else []

    def _poll(self, now: float) -> Actions:
        actions = self._ranger.poll(now)
        if self._ranger.unanswered(now) and not self._ranging.snapshot:
            self._belief.withdraw(self._ranger.next_epoch - 1)
            actions += self._stir(now)
        return actions

    def _close(self, now: float) -> Actions:
        actions: Actions = []
        for epoch in self._ranger.close(now):
            actions += [*self._report(), Send(epoch.readings())]
            self._measured = now
            self._belief.observe(epoch.number, epoch.observation(self._detector.setup.sigma))
            self._belief.update()
            if self._schedule:
                actions += self._schedule.measured(now)
        return actions + self._ranger.next_close()

    def _tidy(self, now: float) -> Actions:
        """Forget quiet peers, and take back evidence from a recording that has paused."""
        assert self._cooperation
        self._belief.expire(now)
        paused = self._ranging.times is not None and self._measured is not None
        if paused and now - (self._measured or 0.0) > self._cooperation.expiry:
            self._belief.withdraw(None)
        return [*self._stir(now), SetTimer(_TIDY, now + self._cooperation.repeat)]

    def _conduct(self, now: float) -> Actions:
        self._belief.lie(self._lies.at(now))
        change = self._lies.next_change(now)
        return self._stir(now) + ([] if change is None else [SetTimer(_CONDUCT, change)])

    def _stir(self, now: float) -> Actions:
        return self._schedule.stirred(now) if self._schedule else []
