"""The peer table: each peer's newest LLR message, and nothing else.

A message replaces its sender's last one and never adds to it, so duplicates and reordering are
harmless. A restarted peer has a higher incarnation, which outranks any sequence number.
"""

from typing import NamedTuple

from ..protocol.messages import Llr
from ..protocol.values import MAX_NODES


class Entry(NamedTuple):
    rank: tuple[int, int]  # incarnation, sequence number
    arrived: float
    message: Llr


class PeerTable:
    def __init__(self, expiry: float) -> None:
        self._expiry = expiry
        self.entries: dict[str, Entry] = {}

    def offer(self, peer: str, entry: Entry) -> bool:
        """Keep the entry if it is the peer's newest, and say whether it was."""
        old = self.entries.get(peer)
        if entry.rank <= old.rank if old else len(self.entries) >= MAX_NODES:
            return False
        self.entries[peer] = entry
        return True

    def expire(self, now: float) -> list[Llr]:
        """Forget peers that have gone quiet, and return what they last said."""
        quiet = [p for p, entry in self.entries.items() if now - entry.arrived > self._expiry]
        return [self.entries.pop(peer).message for peer in quiet]
