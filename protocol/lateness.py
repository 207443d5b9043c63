"""Lateness as a histogram, so that its size is bounded and nodes' figures can be added."""

import math
from collections.abc import Mapping

_GROWTH = 1.04
_LOG_GROWTH = math.log(_GROWTH)


def lateness_bin(seconds: float) -> int:
    """Bin 0 holds up to a microsecond; bin i, from 1.04^(i-1) to 1.04^i microseconds."""
    return math.ceil(math.log(seconds * 1e6) / _LOG_GROWTH) if seconds > 1e-6 else 0


def lateness_quantile(histogram: Mapping[int, int], share: float) -> float | None:
    """In seconds: the middle of the bin that holds the quantile, so within 2%."""
    left = share * sum(histogram.values())
    for index in sorted(histogram):
        left -= histogram[index]
        if left <= 0:
            return round(_GROWTH ** (index - 0.5) * 1e-6, 7) if index else 0.0
    return None
