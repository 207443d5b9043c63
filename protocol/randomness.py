"""Keyed randomness: a draw depends on what it is for, never on when it is made."""

import math
import struct
from hashlib import blake2b
from statistics import NormalDist
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from numpy.random import Generator

_WORDS = struct.Struct("<8Q")
_NORMAL_QUANTILE = NormalDist().inv_cdf


def _digest(key: tuple[object, ...]) -> bytes:
    return blake2b("\0".join(map(str, key)).encode()).digest()


class Draws:
    """An endless, repeatable stream of random numbers; far cheaper to start than a Generator."""

    __slots__ = ("_block", "_words")

    def __init__(self, block: bytes) -> None:
        self._block = block
        self._words = list(_WORDS.unpack(block))

    def uniform(self) -> float:
        """Uniform on the open interval (0, 1)."""
        if not self._words:
            self._block = blake2b(self._block).digest()
            self._words = list(_WORDS.unpack(self._block))
        return ((self._words.pop() >> 12) + 0.5) / 2**52

    def normal(self) -> float:
        """Normal with mean 0 and standard deviation 1."""
        return _NORMAL_QUANTILE(self.uniform())

    def exponential(self) -> float:
        """Exponential with mean 1."""
        return -math.log(self.uniform())


def draws(*key: object) -> Draws:
    """The stream for a key such as (seed, purpose, node, sequence number)."""
    return Draws(_digest(key))


def generator(*key: object) -> "Generator":
    """A NumPy generator for a key, where whole arrays are drawn."""
    from numpy.random import default_rng

    return default_rng(_WORDS.unpack(_digest(key)))
