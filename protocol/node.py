"""The interface between a node and whatever runs it.

A node does no I/O and reads no clock. Given the time and a packet or a timer, it returns messages
to send and timers to set, so the same object runs over MQTT and in virtual time.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from .commands import Order
from .packets import Body, Packet, Subscription
from .values import EVERYONE


class Send(NamedTuple):
    body: Body
    to: str = EVERYONE


class SetTimer(NamedTuple):
    """Replaces the node's timer of the same name."""

    name: str
    at: float


Actions = list[Send | SetTimer]


class Node(ABC):
    id: str

    @abstractmethod
    def subscriptions(self) -> list[Subscription]:
        """What it listens to. Orders may add to this, and never take away."""

    @abstractmethod
    def follow(self, now: float, orders: Sequence[Order]) -> Actions:
        """Take all orders so far, past and future, sorted by time. Called before `start` too."""

    @abstractmethod
    def start(self, now: float) -> Actions:
        """Begin: at time zero, or later when it joins a run under way."""

    @abstractmethod
    def receive(self, now: float, packet: Packet) -> Actions: ...

    @abstractmethod
    def wake(self, now: float, timer: str) -> Actions: ...

    def dropped(self) -> dict[str, int]:
        """Messages that it received and could not use, by cause."""
        return {}
