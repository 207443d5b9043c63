"""The truth: where everything is and which anchor has which fault, at any time.

Only the anchors' emulated radios and the recorder hold one of these.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..protocol.commands import Heal, Inject, Move, Order
from ..protocol.timeline import Timeline
from ..protocol.values import in_space
from .faults import Fault, Moved, Point, Swap
from .plugins import fault_class
from .routes import Route


class Condition(NamedTuple):
    """An anchor's state."""

    place: Point  # where its radio is
    fault: Fault | None = None
    kind: str | None = None


class World:
    def __init__(
        self, anchors: Mapping[str, Point], routes: Mapping[str, Route | None], reach: float
    ) -> None:
        """An agent's route is None where a recording has no truth for it."""
        self.anchors = anchors
        self.first_routes = routes
        self.reach = reach
        self._orders: Sequence[Order] | None = None
        self.follow(())

    def follow(self, orders: Sequence[Order]) -> None:
        """Lay out the past and the future from all orders so far, sorted by time."""
        if orders is self._orders:  # in virtual time, every anchor shares one world
            return
        self._orders = orders
        self.conditions = {name: Timeline(Condition(p)) for name, p in self.anchors.items()}
        self._routes = {name: Timeline(route) for name, route in self.first_routes.items()}
        self.__dict__.pop("neighbours", None)
        for order in orders:
            command = order.command
            if isinstance(command, Move):
                old = self.agent_at(command.node, order.at)
                place = in_space(command.position, old[2] if old else 0.0)
                self._routes[command.node].change(order.at, Route.standing(place))
            elif isinstance(command, Inject | Heal) and command.node in self.anchors:
                self._heal(order.at, command.node)
                if isinstance(command, Inject):
                    self._inject(order.at, command)

    def _heal(self, at: float, anchor: str) -> None:
        fault = self.conditions[anchor].values[-1].fault
        if fault is not None:
            for name in (anchor, fault.other) if isinstance(fault, Swap) else (anchor,):
                self.conditions[name].change(at, Condition(self.anchors[name]))

    def _inject(self, at: float, command: Inject) -> None:
        fault = fault_class(command.kind).model_validate(command.parameters)
        place = self.anchors[command.node]
        if isinstance(fault, Swap):
            self._heal(at, fault.other)
            back = Swap.model_validate({"with": command.node})
            self.conditions[fault.other].change(at, Condition(place, back, command.kind))
            place = self.anchors[fault.other]
        elif isinstance(fault, Moved):
            place = fault.place(place)
        self.conditions[command.node].change(at, Condition(place, fault, command.kind))

    def agent_at(self, agent: str, time: float) -> Point | None:
        routes = self._routes.get(agent)
        route = routes.at(time) if routes else None
        return route.at(time) if route else None

    @cached_property
    def neighbours(self) -> dict[str, list[str]]:
        """For each anchor, the agents that may ever be in its reach; it listens to no others."""
        agents = list(self._routes)
        low, high = np.full((len(agents), 2), -np.inf), np.full((len(agents), 2), np.inf)
        for row, routes in enumerate(self._routes.values()):
            if points := [p[:2] for route in routes.values if route for p in route.points]:
                low[row], high[row] = np.min(points, axis=0), np.max(points, axis=0)
        found: dict[str, list[str]] = defaultdict(list)
        for anchor, conditions in self.conditions.items():
            places = np.array([c.place[:2] for c in conditions.values])[:, None]
            gaps = np.linalg.norm(places - np.clip(places, low, high), axis=2).min(axis=0)
            found[anchor] = [agents[row] for row in np.flatnonzero(gaps <= self.reach)]
        return found
