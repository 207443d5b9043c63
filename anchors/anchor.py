"""The anchor node: it announces its position and answers polls through its emulated radio."""

import math
from collections.abc import Sequence
from typing import Literal

from ..protocol.commands import Order
from ..protocol.messages import Announce, Poll, Reply, Signal
from ..protocol.node import Actions, Node, Send, SetTimer
from ..protocol.packets import Packet, Subscription
from ..protocol.randomness import draws
from ..protocol.ranging import clock_offset, round_trip, stamp
from .channels import Channel
from .faults import Measurement, Nlos, Point
from .world import Condition, World

ANNOUNCE_EVERY = 5.0  # seconds
_TURNAROUND = 200_000_033  # picoseconds, at least; a prime, to scramble the rest
_LIMITS = {"range": 1e8, "rss": 1e3}  # what a report is clipped to, so that it fits the wire


class Anchor(Node):
    def __init__(
        self,
        name: str,
        *,
        world: World,
        channel: Channel,
        measures: Literal["range", "rss"],
        seed: int,
        max_range: float,
        sigma: float | None = None,
    ) -> None:
        """`sigma` is this anchor's own ranging noise, which it tells the agents."""
        self.id = name
        self._world, self._channel, self._measures = world, channel, measures
        self._seed, self._max_range, self._sigma = seed, max_range, sigma
        self._clock = clock_offset(seed, name)

    def subscriptions(self) -> list[Subscription]:
        return [Subscription("poll", agent) for agent in self._world.neighbours[self.id]]

    def follow(self, now: float, orders: Sequence[Order]) -> Actions:
        self._world.follow(orders)
        return self._plan_announcement(now)

    def start(self, now: float) -> Actions:
        return self.wake(now, "announce")

    def wake(self, now: float, timer: str) -> Actions:
        conditions = self._world.conditions[self.id]
        position = self._announced(conditions.at(now))
        announcement = Announce(position=position, since=conditions.since(now))
        return [Send(announcement), *self._plan_announcement(now)]

    def _plan_announcement(self, now: float) -> Actions:
        change = self._world.conditions[self.id].next_change(now)
        phase = self._clock / 1e12 % ANNOUNCE_EVERY  # so that anchors do not all speak at once
        regular = now + (phase - now) % ANNOUNCE_EVERY
        regular += ANNOUNCE_EVERY * (regular < now + 1e-6)
        return [SetTimer("announce", regular if change is None else min(change, regular))]

    def _announced(self, condition: Condition) -> Point:
        position = self._world.anchors[self.id]
        return condition.fault.announce(position) if condition.fault else position

    def receive(self, now: float, packet: Packet) -> Actions:
        poll, agent = packet.body, packet.sender
        if not isinstance(poll, Poll):
            return []
        # The measured instant decides, not the arrival: latency never leaks into a measurement.
        condition = self._world.conditions[self.id].at(poll.measured_at)
        healthy = self._channel.read(self.id, condition, agent, poll.measured_at, poll.epoch)
        if healthy is None:
            return []
        reported = self._reported(healthy, condition, agent, poll)
        if reported is None:
            return []
        position = self._announced(condition)
        if self._measures == "rss":
            return [Send(Signal(epoch=poll.epoch, position=position, rss=round(reported)), agent)]
        travelled = reported if isinstance(condition.fault, Nlos) else healthy
        return [Send(self._reply(poll, agent, position, travelled, reported), agent)]

    def _reported(
        self, healthy: float, condition: Condition, agent: str, poll: Poll
    ) -> float | None:
        if condition.fault is None:
            return healthy
        onset = self._world.conditions[self.id].since(poll.measured_at)
        measurement = Measurement(
            value=healthy,
            agent=agent,
            agent_position=self._world.agent_at(agent, poll.measured_at),
            anchor_position=condition.place,
            elapsed=poll.measured_at - onset,
            max_range=self._max_range,
            random=draws(self._seed, "fault", self.id, agent, poll.epoch),
            value_at_onset=lambda: self._channel.read(self.id, condition, agent, onset, None),
        )
        value = condition.fault.report(measurement)
        if value is None or math.isnan(value):
            return None
        limit = _LIMITS[self._measures]
        return max(-limit, min(limit, float(value)))

    def _reply(
        self, poll: Poll, agent: str, position: Point, travelled: float, reported: float
    ) -> Reply:
        """The radio stamps what really happened; a faulty anchor then forges `reply_sent`."""
        # It varies, or an agent could tell a forged stamp from the turnaround alone.
        turnaround = _TURNAROUND + (self._clock + poll.poll_sent + poll.epoch) ** 2 % _TURNAROUND
        flight = round_trip(travelled)
        received = stamp(poll.measured_at, self._clock) + flight // 2
        return Reply(
            epoch=poll.epoch,
            position=position,
            sigma=self._sigma,
            poll_sent=poll.poll_sent,
            poll_received=received,
            reply_sent=received + turnaround + flight - round_trip(reported),
            reply_received=poll.poll_sent + flight + turnaround,
        )
