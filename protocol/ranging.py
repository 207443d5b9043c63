"""Two-way ranging arithmetic, in integer picoseconds: float seconds would lose metres."""

from .messages import Reply
from .randomness import draws

METRES_PER_PICOSECOND = 299_792_458e-12
_CLOCK_SPAN = 2**61  # 26 days; stamps within one exchange are counted on, and never wrap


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


def range_of(reply: Reply) -> float:
    """c/2 x (the round trip less the anchor's turnaround); both clocks' offsets cancel.

    Kontakis et al., eq. 1. One picosecond is 0.15 mm.
    """
    flight = (reply.reply_received - reply.poll_sent) - (reply.reply_sent - reply.poll_received)
    return round(flight * METRES_PER_PICOSECOND / 2 * 1e5) / 1e5
