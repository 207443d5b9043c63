"""Two-way ranging arithmetic, in integer picoseconds: float seconds would lose metres."""

from typing import TypedDict

from .messages import PeerReply, Poll, Reply
from .randomness import draws

METRES_PER_PICOSECOND = 299_792_458e-12
_TURNAROUND = 200_000_033  # picoseconds, at least; a prime, to scramble the rest
_CLOCK_SPAN = 2**61  # 26 days; stamps within one exchange are counted on, and never wrap


class Stamps(TypedDict):
    poll_sent: int
    poll_received: int
    reply_sent: int
    reply_received: int


def picoseconds(seconds: float) -> int:
    return round(seconds * 1e12)


def stamp(time: float, offset: int) -> int:
    """What a radio's clock shows at a run time. Like a real one it wraps, so no run is too long."""
    return (picoseconds(time) + offset) % _CLOCK_SPAN


def clock_offset(seed: int, node: str) -> int:
    """How far a node's radio clock is ahead of run time: up to 1,000 s, in picoseconds."""
    return picoseconds(1000 * draws(seed, "clock", node).uniform())


def round_trip(distance: float) -> int:
    return round(2 * distance / METRES_PER_PICOSECOND)


def stamps(poll: Poll, clock: int, *, travelled: float, reported: float) -> Stamps:
    """The four stamps of one exchange, with a responder whose clock has this offset.

    The radios stamp what really happened; a faulty responder then forges `reply_sent`.
    """
    # It varies, or an agent could tell a forged stamp from the turnaround alone.
    turnaround = _TURNAROUND + (clock + poll.poll_sent + poll.epoch) ** 2 % _TURNAROUND
    flight = round_trip(travelled)
    received = stamp(poll.measured_at, clock) + flight // 2
    return {
        "poll_sent": poll.poll_sent,
        "poll_received": received,
        "reply_sent": received + turnaround + flight - round_trip(reported),
        "reply_received": poll.poll_sent + flight + turnaround,
    }


def range_of(reply: Reply | PeerReply) -> float:
    """c/2 x (the round trip less the anchor's turnaround); both clocks' offsets cancel.

    Kontakis et al., eq. 1. One picosecond is 0.15 mm.
    """
    flight = (reply.reply_received - reply.poll_sent) - (reply.reply_sent - reply.poll_received)
    return round(flight * METRES_PER_PICOSECOND / 2 * 1e5) / 1e5
