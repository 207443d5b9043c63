"""How position error falls over time, by latency and depth: a part of docs/latency-study.md.

python benchmarks/swarm_latency.py docs/images/swarm-latency.png
"""

import csv
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

from anchorwatch.emulator import run

DEPTHS, LATENCIES, TRIALS = (2, 4, 6), (0.02, 0.1, 0.5), 2
STEP, WIDTH, REACH = 10.0, 15.0, 17.0  # metres: a column of agents reaches only the next one
TIMES = np.geomspace(0.03, 60, 200)
NEAR = 1.25  # times the final error


def corridor(depth: int, latency: float, seed: int) -> dict:
    """Three anchors at one end, then `depth` columns of four agents."""
    rng = np.random.default_rng([depth, seed])
    places = [
        np.add((STEP * (column + 1), WIDTH * (row + 0.5) / 4), rng.uniform(-1.4, 1.4, 2))
        for column in range(depth)
        for row in range(4)
    ]
    return {
        **{"version": 1, "seed": seed, "mode": "snapshot", "duration": 120},
        "area": [-5, -10, STEP * (depth + 1), WIDTH + 10],
        "ranging": {"sigma": 0.05, "max_range": REACH, "peers": True},
        "radio": {"reach": REACH},
        "link": {"latency": 0.02, "llr": {"latency": latency}},
        "anchors": [
            {"id": f"A{n}", "position": place}
            for n, place in enumerate([(1, 0), (-1, WIDTH / 2), (1, WIDTH)])
        ],
        "agents": [{"id": f"T{n}", "position": place.tolist()} for n, place in enumerate(places)],
    }


def trial(scenario: dict) -> tuple[np.ndarray, dict]:
    """The mean error at each of `TIMES`. An agent with no fix yet is at the area's centre."""
    with TemporaryDirectory() as scratch:
        summary = run(scenario, virtual=True, out=Path(scratch) / "run")
        with (Path(scratch) / "run" / "estimates.csv").open() as file:
            rows = [row for row in csv.DictReader(file) if row["error"]]
    centre = np.reshape(scenario["area"], (2, 2)).mean(axis=0)
    errors = {
        agent["id"]: np.full(len(TIMES), np.linalg.norm(centre - agent["position"]))
        for agent in scenario["agents"]
    }
    for row in rows:
        errors[row["agent"]][np.searchsorted(TIMES, float(row["time"])) :] = float(row["error"])
    return np.mean(list(errors.values()), axis=0), summary


def main(image: str) -> None:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = figure.subplots(1, len(DEPTHS), sharey=True)
    print(
        "| hops | latency | under 1 m | near its final error | at rest | final error | messages |"
    )
    for depth, axes in zip(DEPTHS, panels, strict=True):
        for latency in LATENCIES:
            trials = [trial(corridor(depth, latency, seed)) for seed in range(TRIALS)]
            curve = np.mean([errors for errors, _ in trials], axis=0)
            under, near = (TIMES[curve > limit][-1] for limit in (1.0, NEAR * curve[-1]))
            rest = np.mean([summary["convergence_time_s"] or np.nan for _, summary in trials])
            messages = np.mean([summary["llr_messages"] for _, summary in trials]) / (4 * depth)
            print(
                f"| {depth} | {latency * 1e3:.0f} ms | {under:.2f} s | {near:.2f} s | {rest:.1f} s"
                f" | {curve[-1]:.2f} m | {messages:.0f} |",
                flush=True,
            )
            axes.loglog(TIMES, curve, label=f"{latency * 1e3:.0f} ms")
        axes.set(title=f"{depth} hops, {4 * depth} agents", xlabel="time (s)")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("mean error (m)")
    panels[0].legend(title="latency")
    figure.savefig(image, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1])
