"""Scoring a log of release 0.1, whose start event has no true routes and no epochs due."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from ..protocol.commands import Move
from ..protocol.messages import Poll, Readings
from ..protocol.values import Position
from .events import Applied, Event, Received, Started, TrueRoute


def completed(start: Started, events: Iterable[Event]) -> Started:
    """The start event, with what it lacks taken from the truths and polls in the log."""
    places: dict[str, dict[float, Position]] = defaultdict(dict)
    polls: dict[str, dict[int, float]] = defaultdict(dict)
    moved: dict[str, float] = {}  # from then on, the log's commands say where it is
    for event in events:
        if isinstance(event, Applied) and isinstance(event.command, Move):
            moved.setdefault(event.command.node, event.at)
        elif isinstance(event, Received) and start.routes is None:
            agent, body = event.packet.sender, event.packet.body
            time = body.measured_at if isinstance(body, Poll | Readings) else event.packet.time
            if isinstance(body, Poll):
                polls[agent][body.epoch] = time
            elif event.truth and (agent not in moved or time < moved[agent]):
                places[agent][time] = event.truth
    if start.routes is not None:
        return start
    routes = {
        agent: TrueRoute(times=sorted(known), points=[known[time] for time in sorted(known)])
        for agent, known in places.items()
    }
    replayed = {
        agent: sorted(times.values())
        for agent, times in polls.items()
        if any(
            abs(later - earlier - (m - n) * start.period) > 1e-6
            for (n, earlier), (m, later) in pairwise(times.items())
        )
    }
    return start.model_copy(update={"routes": routes, "epochs": replayed or None})
