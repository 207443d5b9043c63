"""The rate of `anchorwatch locate`, and whether its time is linear in the length of the log.

    python benchmarks/locate.py [METHOD]...

Three agents move among ten anchors and range ten times a second. Times are CPU time of the whole
command in a new process: imports, reading, fixes, tables and report. `free` is a cooperative
detector that computes nothing.
"""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from anchorwatch.detection import Detector, Fix, Observation
from anchorwatch.detection.base import Llrs

LENGTHS = (2_500, 10_000)  # fixes
REPEATS = 5  # the start-up alone varies by more than a short log costs, so the quickest run counts
STAND_INS = {"free": "locate:Free"}


class Free(Detector):
    cooperative = True

    def observe(self, observation: Observation) -> None:
        llrs = (-4 - observation.values % 1).tolist()
        self._llr = dict(zip(observation.anchors, llrs, strict=True))

    def solve(self, peers: Mapping[str, Llrs]) -> Fix:
        beliefs = dict.fromkeys(self._llr, 1e-3)
        return Fix(
            status="ok",
            position=(1.0, 2.0, 0.0),
            covariance=(1.0, 0.0, 1.0),
            llr=self._llr,
            p_faulty=beliefs,
            p_blocked=beliefs,
        )


def write_log(folder: Path, fixes: int) -> None:
    """Noise of 0.1 m, a tenth of the links blocked, and one anchor faulty."""
    random = np.random.default_rng(0)
    anchors = random.uniform(0, 30, (10, 2))
    times, agents = np.divmod(np.arange(fixes), 3)
    angles = times / 100 + 2 * agents
    places = 15 + 10 * np.column_stack([np.cos(angles), np.sin(angles)])
    ranges = np.linalg.norm(places[:, None] - anchors, axis=2) + random.normal(0, 0.1, (fixes, 10))
    ranges += random.exponential(1, ranges.shape) * (random.random(ranges.shape) < 0.1)
    ranges[:, 0] = random.uniform(0, 60, fixes)
    keys = [f"{step / 10},T{agent}" for step, agent in zip(times, agents, strict=True)]
    tables = {
        "anchors": ["anchor,x,y", *(f"A{j},{x:.3f},{y:.3f}" for j, (x, y) in enumerate(anchors))],
        "ranges": ["time,agent,anchor,range"],
        "truth": ["time,agent,x,y"],
    }
    for key, row, (x, y) in zip(keys, ranges, places, strict=True):
        tables["ranges"] += [f"{key},A{j},{value:.3f}" for j, value in enumerate(row)]
        tables["truth"].append(f"{key},{x:.3f},{y:.3f}")
    folder.mkdir()
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")


def cpu_seconds(folder: Path, method: str) -> float:
    command = ["locate", folder, "--method", STAND_INS.get(method, method), "--force"]
    before = os.times()
    subprocess.run(
        [sys.executable, "-m", "anchorwatch.cli", *command, "--out", folder],
        env={**os.environ, "PYTHONPATH": str(Path(__file__).resolve().parent)},
        capture_output=True,
        check=True,
    )
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def main() -> None:
    short, long = LENGTHS
    print(
        f"method         fixes/s at {long}   start-up s   ms per fix at {short}, at {long}, ratio"
    )
    with TemporaryDirectory() as scratch:
        folders = {fixes: Path(scratch, str(fixes)) for fixes in (300, *LENGTHS)}
        for fixes, folder in folders.items():
            write_log(folder, fixes)
        for method in sys.argv[1:] or ("free", "robust"):
            cpu_seconds(folders[300], method)  # compiles the kernels
            spent = {
                fixes: min(cpu_seconds(folder, method) for _ in range(REPEATS))
                for fixes, folder in folders.items()
            }
            few, many = (1e3 * (spent[n] - spent[300]) / (n - 300) for n in LENGTHS)
            print(
                f"{method:14} {long / spent[long]:16.0f} {spent[300] - 0.3 * many:12.1f}"
                f" {few:20.2f} {many:9.2f} {many / few:6.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
