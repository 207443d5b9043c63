"""How much `robust`'s error moves when each of its constants and options is halved or doubled.

    python benchmarks/robust_constants.py [GROUP]...

A GROUP is a field of `Constants`, or "options". Each change is played in the same small simulated
worlds. A cell is the geometric mean over them of the error over that with the defaults.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from robust import LIES, SITES, row
from robust_worlds import distances, flawed, misses, network, play, site

from anchorwatch.detection.robust.constants import Constants
from anchorwatch.detection.robust.detector import Robust

FACTORS = (0.5, 2.0)
USUAL = Constants()


def trials() -> dict[str, list[tuple[Any, dict[str, Any]]]]:
    """Worlds, each with the keywords to `play` it."""
    hall = site(0, *SITES["8 anchors, 50%, still"]).part(slice(4), slice(5))
    walk = site(0, *SITES["12 anchors, 70%, 1 Hz"]).part(slice(30))
    short = flawed(0, 8, 12.0, 0.05, 0.05, 0.02, 1.0).part(slice(0, 120, 4))
    short = replace(short, ranges=1.03 * short.ranges - 0.5 * (np.arange(8) == 2))
    attack = network(0, 0.0, 1, 24, 1.0).knowing(fault_prior=0.1)
    truth, anchors = attack.truth[14:], attack.anchors[:6]
    false = truth + np.array([15.0, 0.0, 0.0])
    attack.ranges[14:, :, :6] += distances(false, anchors) - distances(truth, anchors)
    liar = {"liars": 1, "lie": LIES["frame all 3"]}
    return {
        "still": [(hall.knowing(sigma=None), {})],
        "walking": [(walk.knowing(sigma=None), {})],
        "short anchor": [(short.knowing(sigma=None), {})],
        "collusion": [(attack, {})],
        "liar": [(network(seed, 0.3, 3), liar) for seed in range(2)],
    }


def errors(worlds: dict[str, Any], constants: Constants, options: dict[str, Any]) -> np.ndarray:
    Robust.constants = constants
    found = [
        [misses(play("robust", world, options=options, **how), world) for world, how in trial]
        for trial in worlds.values()
    ]
    return np.array([np.linalg.norm(missed, axis=-1).mean() for missed in found])


def scaled(value: Any, factor: float) -> Any:
    return max(1, round(value * factor)) if isinstance(value, int) else value * factor


def changes(group: str) -> Iterator[tuple[str, list[tuple[Constants, dict[str, Any]]]]]:
    if group == "options":
        for name, value in Robust.Options().model_dump().items():
            if not isinstance(value, bool):
                yield name, [(USUAL, {name: value * factor}) for factor in FACTORS]
        return
    part = getattr(USUAL, group)
    for name, value in part._asdict().items():
        if value:
            parts = [part._replace(**{name: scaled(value, factor)}) for factor in FACTORS]
            yield name, [(USUAL._replace(**{group: other}), {}) for other in parts]


def main() -> None:
    known = [*Constants._fields, "options"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(known))
    groups = parser.parse_args().groups or known
    if unknown := set(groups) - set(known):
        parser.error(f"{min(unknown)} is not a group; choose from {', '.join(known)}")
    worlds, moves = trials(), []
    usual = errors(worlds, USUAL, {})
    row("", ["halved", "doubled", "worst world", "which"])
    for group in groups:
        for name, variants in changes(group):
            ratios = np.array([errors(worlds, *variant) / usual for variant in variants])
            means, worst = np.exp(np.log(ratios).mean(axis=1)), ratios.max(axis=0)
            row(f"{group}.{name}", [*means, worst.max(), list(worlds)[worst.argmax()]])
            moves.append(np.abs(means - 1).max())
    within = ", ".join(f"{np.sum(np.less(moves, x))} by under {x:.0%}" for x in (0.05, 0.1))
    print(f"Of {len(moves)}, {within}; median {np.median(moves):.1%}, most {max(moves):.0%}")


if __name__ == "__main__":
    main()
