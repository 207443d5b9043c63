"""Speed and accuracy of the fast posterior, beside NumPy grids and SciPy, on one core.

python benchmarks/posterior.py [speed] [scaling] [accuracy] [settling] [--trials N]
"""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from anchorwatch.detection import Detector, Fix, Observation, Setup, make_detector


class World(NamedTuple):
    anchors: int
    side: float
    max_range: float
    sigma: float = 1.0
    prior_sigma: float | None = None
    grid_step: float = 0.5
    height: float = 0.0  # of the box, if the agent's height is estimated

    def detector(self, p: float, **options: Any) -> Detector:
        setup = Setup(
            area=(0, 0, self.side, self.side),
            max_range=self.max_range,
            sigma=self.sigma,
            fault_prior=p,
            height_range=(0, self.height) if self.height else None,
        )
        return make_detector("factor-graph", setup, {"prior_sigma": self.prior_sigma, **options})

    def network(self, rng: np.random.Generator, p: float, agents: int = 1) -> list[Observation]:
        box = [self.side, self.side, self.height]
        anchors = rng.uniform(0, box, (self.anchors, 3))
        faulty = rng.random(self.anchors) < p
        names = tuple(f"A{n}" for n in range(self.anchors))
        observations = []
        for _ in range(agents):
            agent = rng.uniform(0, box)
            if self.prior_sigma:
                agent[:2] = rng.normal(self.side / 2, self.prior_sigma, 2).clip(0, self.side)
            ranges = rng.normal(np.linalg.norm(anchors - agent, axis=1), self.sigma)
            ranges[faulty] = rng.uniform(0, self.max_range, faulty.sum())
            observations.append(Observation(0.0, names, anchors, ranges))
        return observations


LI = World(10, 50, 200)
FERRARA = World(30, 50, 50 * 2**0.5, prior_sigma=50 / 6, grid_step=0.1)


def update(detector: Detector, observation: Observation) -> Fix:
    detector.observe(observation)
    return detector.solve({})


def lean_grid(world: World, p: float) -> Callable[[Observation], Any]:
    """The least that a NumPy grid can do: no logarithms, checks or covariance."""
    axis = np.arange(world.grid_step / 2, world.side, world.grid_step)
    x, y = (each.ravel() for each in np.meshgrid(axis, axis))
    squares = (x - world.side / 2) ** 2 + (y - world.side / 2) ** 2
    prior = np.exp(-0.5 * squares / (world.prior_sigma or np.inf) ** 2)

    def run(observation: Observation) -> Any:
        ax, ay, _ = observation.positions.T[:, :, None]
        residuals = np.sqrt((x - ax) ** 2 + (y - ay) ** 2) - observation.values[:, None]
        good = np.exp(-0.5 * (residuals / world.sigma) ** 2) / (np.sqrt(2 * np.pi) * world.sigma)
        messages = (1 - p) * good + p / world.max_range
        belief = prior * messages.prod(axis=0)
        without = belief / messages
        ratios = (without * good).sum(axis=1) * world.max_range / without.sum(axis=1)
        return belief.argmax(), -np.log(ratios + 1e-300)

    return run


def soft_l1(observation: Observation) -> Any:
    anchors = observation.positions[:, :2]
    return least_squares(
        lambda point: np.linalg.norm(anchors - point, axis=1) - observation.values,
        anchors.mean(axis=0),
        loss="soft_l1",
    )


def seconds(run: Callable[[Observation], Any], observations: Sequence[Observation]) -> float:
    """Mean CPU time of one call."""
    run(observations[0])
    start = time.process_time()
    for observation in observations:
        run(observation)
    return (time.process_time() - start) / len(observations)


def draw(world: World, p: float, trials: int) -> list[Observation]:
    rng = np.random.default_rng([world.anchors, round(100 * p)])
    return [world.network(rng, p)[0] for _ in range(trials)]


def speed(trials: int, p: float = 0.3) -> None:
    print("One update (observe and solve), p = 0.3, a new layout each time; median of 3 rounds")
    for name, world, slow_trials in [("2011", LI, 15), ("2017", FERRARA, 1)]:
        observations = draw(world, p, 5 * trials)
        few = observations[:slow_trials]
        grid = world.detector(p, engine="grid", grid_step=world.grid_step)
        runs = {
            "fast engine": (partial(update, world.detector(p)), observations),
            "lean NumPy grid": (lean_grid(world, p), few),
            "grid engine": (partial(update, grid), few),
            "SciPy soft_l1": (soft_l1, observations[:30]),
        }
        rounds = np.array([[seconds(*run) for run in runs.values()] for _ in range(3)])
        for label, times in zip(runs, rounds.T, strict=True):
            ratio = np.median(times / rounds[:, 0])
            print(f"  {name} {label:16}{np.median(times) * 1e6:10.0f} us {ratio:8.1f} x")


def scaling(trials: int, p: float = 0.3) -> None:
    print("Mean and worst update, in us, at sigma = 0.1 m, p = 0.3, by the area's side")
    for height in (0, 10):
        for anchors in (1, 2, 3, 5, 10, 30):
            line = f"  {'3-D' if height else '2-D'} {anchors:2} anchors"
            for side in (50, 500, 5000, 50000):
                world = World(anchors, side, 2 * side, 0.1, height=height)
                run = partial(update, world.detector(p))
                times = [seconds(run, [each]) * 1e6 for each in draw(world, p, trials // 4 + 1)]
                line += f" | {side} m {np.mean(times):6.0f} {max(times):6.0f}"
            print(line)


def accuracy(trials: int) -> None:
    print("Against a fine grid: 99th percentile and worst; LLR errors are over max(1, |LLR|)")
    cases = [("2011", LI, 0.125, trials // 2), ("2017", FERRARA, 0.2, max(1, 3 * trials // 20))]
    for name, world, step, count in cases:
        for p in (0.1, 0.3, 0.7):
            fast, grid = world.detector(p), world.detector(p, engine="grid", grid_step=step)
            chances, llrs = [], []
            for observation in draw(world, p, count):
                ours, exact = update(fast, observation), update(grid, observation)
                for anchor, llr in exact.llr.items():
                    chances.append(abs(ours.p_faulty[anchor] - exact.p_faulty[anchor]))
                    llrs.append(abs(ours.llr[anchor] - llr) / max(1, abs(llr)))
            print(
                f"  {name} p = {p}: P(faulty) {np.quantile(chances, 0.99):.4f} {max(chances):.4f}"
                f"  LLR {np.quantile(llrs, 0.99):.4f} {max(llrs):.4f}  ({len(llrs)} anchors)"
            )


def settles(agents: Sequence[Detector], observations: Sequence[Observation]) -> bool:
    """Whether agents fall silent that send only when an LLR moves by 0.01 max(1, |LLR|)."""
    sent: dict[str, Any] = {}
    for agent, observation in zip(agents, observations, strict=True):
        agent.observe(observation)
    for _ in range(30):
        quiet = True
        for n, agent in enumerate(agents):
            llrs = agent.solve({name: said for name, said in sent.items() if name != str(n)}).llr
            last = sent.get(str(n))
            if not last or any(abs(v - last[k]) > 0.01 * max(1, abs(v)) for k, v in llrs.items()):
                sent[str(n)], quiet = llrs, False
        if quiet:
            return True
    return False


def settling(trials: int) -> None:
    print("Networks still talking after 30 rounds, and how many of them also do on a grid")
    for name, world in [("2011", LI), ("4 anchors", LI._replace(anchors=4))]:
        for agents, p in [(2, 0.3), (2, 0.7), (4, 0.3), (4, 0.7)]:
            rng = np.random.default_rng([agents, round(100 * p)])
            fast = [world.detector(p) for _ in range(agents)]
            grid = [world.detector(p, engine="grid") for _ in range(agents)]
            networks = [world.network(rng, p, agents) for _ in range(trials)]
            restless = [network for network in networks if not settles(fast, network)]
            also = sum(not settles(grid, network) for network in restless)
            print(f"  {name}, {agents} agents, p = {p}: {len(restless)} of {len(networks)}; {also}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, scaling, accuracy, settling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default, speed")
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    with threadpool_limits(1):
        for part in arguments.parts or ["speed"]:
            parts[part](arguments.trials)
