"""What the page draws, in one form for a live run and for a finished one."""

import json
import random
import secrets
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

from ..broker.impairments import Inlet, Links
from ..protocol.packets import Packet
from ..protocol.status import Status
from ..scenarios.commands import Rules

_UNUSED: Any = {"agents": {"__all__": {"estimate": {"heard"}}}}
_NEW_FLIGHTS = 60  # in a frame; of more, a sample is drawn
_MOST_FLIGHTS = 300
_MARGIN = 1.0  # seconds around a frame in which the page may draw a flight


class Flight(NamedTuple):
    """An LLR message on its way to one receiver."""

    sender: str
    receiver: str
    sent: float
    due: float | None  # None if the link loses it


@dataclass(frozen=True)
class Moment:
    """What is kept of a status for the time plots, and the messages since the one before."""

    time: float
    sample: str  # JSON
    flights: list[Flight]


class Camera:
    """Takes a run's moments."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._sent: dict[str, Packet] = {}
        self._random = random.Random(0)

    def note_llr(self, packet: Packet, agents: Iterable[str]) -> None:
        if packet.sender in agents:
            self._sent[packet.sender] = packet

    def moment(self, status: Status) -> Moment:
        honest = [a.error for a in status.agents if a.error is not None and not a.fault]
        sample = {
            "time": status.time,
            "mean": _short(fmean(honest) if honest else None),
            "worst": _short(max(honest, default=None)),
            "errors": [_short(agent.error) for agent in status.agents],
            "p": [_short(anchor.p_faulty) for anchor in status.anchors],
            "link": zlib.crc32(status.link.model_dump_json().encode()),
        }
        return Moment(status.time, _json(sample), self._flights(status))

    def _flights(self, status: Status) -> list[Flight]:
        """Link draws are keyed, so each delay and loss is the one that its receiver drew."""
        sent, self._sent = list(self._sent.values()), {}
        agents = [agent.id for agent in status.agents if agent.online]
        links, count, flights = Links(status.link), len(sent) * len(agents), []
        for index in self._random.sample(range(count), min(count, _NEW_FLIGHTS)):
            packet, receiver = sent[index // len(agents)], agents[index % len(agents)]
            if receiver != packet.sender:
                dues = Inlet(receiver, links, self._seed).due_times(packet) or [None]
                flights += [Flight(packet.sender, receiver, packet.time, due) for due in dues]
        return flights


def encode_status(status: Status) -> str:
    return status.model_dump_json(exclude=_UNUSED)


def describe(rules: Rules, **more: object) -> dict[str, object]:
    """What the page needs once for each run. A new `key` makes it start afresh."""
    return {
        "key": secrets.token_hex(8),
        "schemas": rules.fault_schemas(),
        "recorded": rules.recorded,
        **more,
    }


def in_flight(moments: Iterable[Moment], time: float) -> list[Flight]:
    flights = [
        flight
        for moment in moments
        for flight in moment.flights
        if flight.sent - _MARGIN <= time <= (flight.due or flight.sent) + _MARGIN
    ]
    # By a hash, so that a flight which is drawn in one frame is drawn in the next.
    return sorted(flights, key=hash)[:_MOST_FLIGHTS]


def encode_frame(status: str | None, moments: Sequence[Moment], **fields: object) -> str:
    """The answer to the page. The large parts are JSON already, however many pages ask."""
    samples = ",".join(moment.sample for moment in moments)
    return f'{_json(fields)[:-1]},"samples":[{samples}],"status":{status or "null"}}}'


def _short(value: float | None) -> float | None:
    return None if value is None else round(value, 4)


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
