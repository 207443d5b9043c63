"""The wall time of a sweep, and live against virtual convergence times on the same seeds.

Usage: python benchmarks/sweep.py [LIVE_TRIALS]. Run it on an otherwise idle machine.
"""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

LIVE_LATENCIES = "0ms,5ms,20ms,50ms,100ms,500ms"


def sweep(out: Path, latencies: str, trials: int, *flags: str) -> float:
    """Run the command as a user does, and return its wall time."""
    command = [sys.executable, "-m", "anchorwatch.cli", "sweep", "li2011", "--out", str(out)]
    command += ["--vary", f"link.llr.latency={latencies}", "--trials", str(trials), *flags]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start


def rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def medians(folder: Path) -> dict[str, float]:
    """In milliseconds, by latency."""
    return {
        row["link.llr.latency"]: 1e3 * float(row["convergence_median_s"] or "inf")
        for row in rows(folder / "points.csv")
    }


def main(folder: Path, live_trials: int) -> None:
    sweep(folder / "virtual", LIVE_LATENCIES, live_trials)  # first, as it may have to compile
    took = sweep(folder / "timed", "0ms,20ms,100ms,500ms", 200)
    print(f"4 points of 200 trials: {took:.1f} s, {took / 30:.2f} of the 30 s allowed")
    for latency, taken in medians(folder / "timed").items():
        print(f"  {latency:>6}: median convergence {taken:.0f} ms")

    sweep(folder / "live", LIVE_LATENCIES, live_trials, "--live")
    trials, virtual = rows(folder / "live" / "trials.csv"), medians(folder / "virtual")
    print(f"medians of {live_trials} seeds, in ms, live over the broker {trials[0]['broker']}")
    print("latency  virtual     live  excess  share of (10% + 10 ms)  lateness p99")
    for latency, live in medians(folder / "live").items():
        excess = live - virtual[latency]
        late = median(
            float(t["lateness_p99_s"]) for t in trials if t["link.llr.latency"] == latency
        )
        print(
            f"{latency:>7}{virtual[latency]:9.1f}{live:9.1f}{excess:8.1f}"
            f"{abs(excess) / (0.1 * virtual[latency] + 10):24.2f}{late * 1e3:14.1f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 11)
