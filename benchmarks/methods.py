"""The CPU time of one fix by each single-epoch method, as a multiple of `ls`.

    python benchmarks/methods.py

The networks are those of `reproduce li2011` at p = 0.3, given one epoch at a time, as in an agent.
"""

import time
from dataclasses import replace

import numpy as np

from anchorwatch.detection import make_detector
from anchorwatch.detection.registry import BUILT_IN
from anchorwatch.studies.papers.li2011 import ANCHORS, SETUP
from anchorwatch.studies.papers.networks import random_network, scatter


def main() -> None:
    rng, setup = np.random.default_rng(0), replace(SETUP, fault_prior=0.3)
    networks = [random_network(rng, setup, ANCHORS, scatter(rng, setup, 1)) for _ in range(200)]
    epochs = [network.observations()[0] for network in networks]
    seconds = {}
    for method in (name for name, path in BUILT_IN.items() if path.startswith(".methods")):
        detector, passes = make_detector(method, setup), []
        for _ in range(3):  # the first also compiles
            start = time.process_time()
            for epoch in epochs:
                detector.observe(epoch)
                detector.solve({})
            passes.append(time.process_time() - start)
        seconds[method] = min(passes) / len(epochs)
    print(f"ls takes {seconds['ls'] * 1e3:.2f} ms a fix")
    for method, cost in seconds.items():
        print(f"{method:18}{cost / seconds['ls']:6.1f} x")


if __name__ == "__main__":
    main()
