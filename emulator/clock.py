"""Run time on one host."""

import time


class RunClock:
    """Seconds since the start of the run: set once from Unix time, and steady from then on."""

    def __init__(self, started: float) -> None:
        self.started = started
        self.origin = time.monotonic() - (time.time() - started)

    def now(self) -> float:
        return time.monotonic() - self.origin
