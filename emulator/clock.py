"""Run time on one host, and a check that this host agrees with the recorder."""

import time
from collections import deque

TOLERANCE = 0.02  # seconds
_SAMPLES = 5


class RunClock:
    """Seconds since the start of the run: set once from Unix time, and steady from then on."""

    def __init__(self, started: float) -> None:
        self.started = started
        self.origin = time.monotonic() - (time.time() - started)
        self._transits: deque[float] = deque(maxlen=_SAMPLES)

    def now(self) -> float:
        return time.monotonic() - self.origin

    def compare(self, sent: float) -> None:
        """Note a heartbeat that the recorder sent at `sent`, by its own clock."""
        self._transits.append(self.now() - sent)

    def error(self) -> float | None:
        """This clock less the recorder's, if beyond the tolerance.

        The quickest of several heartbeats is taken, as a busy moment only ever adds to one. It
        includes the true transit time, which spoils an injected latency just as an offset does.
        """
        quickest = min(self._transits, default=0.0)
        ahead = len(self._transits) == _SAMPLES and quickest > TOLERANCE
        return round(quickest, 4) if ahead or quickest < -TOLERANCE else None
