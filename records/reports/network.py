"""The radio network of a run: who hears whom at the start, and one agent's LLRs hop by hop."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import NamedTuple

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..events import Event, Received, Started, read_events
from .maps import draw_site, fit_to_site
from .page import line_style
from .plots import Plot, short
from .run_data import RunData

_FIRST_EVENTS = 40_000
_MOST_NAMED = 40
_MOST_HOPS_NAMED = 6


class Hop(NamedTuple):
    sender: str
    receiver: str
    number: int
    time: float  # when the receiver first used the LLRs or passed them on


def first_spread(start: Started, events: Iterable[Event]) -> tuple[str, list[Hop]]:
    """The agent whose LLRs made the most hops early in the run, and the way that they took.

    The recorder sees what is sent, so a receiver is joined to the first sender that it hears.
    """
    sent: dict[str, dict[str, tuple[float, int]]] = defaultdict(dict)  # by origin, then sender
    had: dict[str, dict[str, float]] = defaultdict(dict)  # by origin, then receiver
    for event in islice(events, _FIRST_EVENTS):
        if not isinstance(event, Received):
            continue
        agent, time, body = event.packet.sender, event.packet.time, event.packet.body
        if body.kind == "llr":
            sent[agent].setdefault(agent, (time, 1))
        for entry in body.entries if body.kind == "relay" else ():
            sent[entry.origin].setdefault(agent, (time, entry.hops))
            had[entry.origin].setdefault(agent, time)
        for origin in body.heard or () if body.kind == "estimate" else ():
            had[origin].setdefault(agent, time)
    spreads = {o: _hops(start, o, sent[o], had[o]) for o in start.agents if o in sent[o]}
    return max(
        spreads.items(),
        key=lambda spread: (max((hop.number for hop in spread[1]), default=0), len(spread[1])),
        default=("", []),
    )


def _hops(
    start: Started, origin: str, sent: Mapping[str, tuple[float, int]], had: Mapping[str, float]
) -> list[Hop]:
    hops = []
    for receiver, time in had.items():
        near = (start.neighbours or {}).get(receiver, ())
        senders = [(sent[peer], peer) for peer in near if peer in sent and sent[peer][0] <= time]
        if senders and receiver != origin:
            (_, number), sender = min(senders)
            hops.append(Hop(sender, receiver, number, time - sent[origin][0]))
    return sorted(hops, key=lambda hop: hop.number)


def network_plot(data: RunData) -> Plot | None:
    start = data.start
    places = {agent: route.points[0][:2] for agent, route in (start.routes or {}).items()}
    if start.neighbours is None or not places:
        return None
    figure = Figure()
    axes = figure.subplots()
    draw_site(axes, start)
    links = [
        (places[agent], places[peer])
        for agent, peers in start.neighbours.items()
        for peer in peers
        if agent < peer and agent in places and peer in places
    ]
    style = {"colors": "#a9c4dc", "linewidths": 1, "zorder": 1}
    axes.add_collection(LineCollection(links, label="hear each other", **style))
    few = len(places) <= _MOST_NAMED
    axes.plot(*zip(*places.values(), strict=True), "ko", ms=5 if few else 2, label="agents")
    origin, hops = first_spread(start, read_events(data.folder))
    hops = [hop for hop in hops if hop.sender in places and hop.receiver in places]
    for hop in hops:
        colour = line_style(min(hop.number, _MOST_HOPS_NAMED) - 1)["color"]
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.6 if few else 0.8}
        axes.annotate("", places[hop.receiver], places[hop.sender], arrowprops=arrow)
    for number in sorted({min(hop.number, _MOST_HOPS_NAMED) for hop in hops}):
        name = f"hop {number}" + " or later" * (number == _MOST_HOPS_NAMED)
        axes.plot([], [], color=line_style(number - 1)["color"], label=name)
    times = {hop.receiver: f", {hop.time * 1e3:,.0f} ms" for hop in hops}
    for agent, place in places.items() if few else ():
        text = short(agent) + times.get(agent, "")
        axes.annotate(text, place, (5, 5), textcoords="offset points", size=8)
    caption = "Who hears whom at the start of the run."
    if hops:
        axes.plot(*places[origin], "k*", ms=13, label=f"origin, {short(origin)}")
        caption += (
            f" The arrows follow the LLRs of {origin}, hop by hop. A time is how long after the "
            "first was sent an agent first passed them on or used them, which it does only once "
            "they concern an anchor that it measures."
        )
    fit_to_site(figure, axes)
    return figure, caption
