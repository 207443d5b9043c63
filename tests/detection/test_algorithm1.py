"""The fast engine, and the agents that run it, against Algorithm 1 as the paper writes it."""

import numpy as np
import pytest

from anchorwatch.detection import Observation, Setup, make_detector
from anchorwatch.detection.algorithm1 import algorithm1

PAPER = {"area": (0, 0, 50, 50), "sigma": 1.0, "max_range": 200.0, "fault_prior": 0.3}
STEP = 0.25


def network(seed, agents=3):
    random = np.random.default_rng(seed)
    anchors, places = random.uniform(0, 50, (10, 2)), random.uniform(0, 50, (agents, 2))
    ranges = np.linalg.norm(places[:, None] - anchors, axis=2) + random.normal(size=(agents, 10))
    faulty = random.random(10) < 0.3
    ranges[:, faulty] = random.uniform(0, 200, (agents, faulty.sum()))
    return anchors, places, ranges, faulty


def test_it_finds_the_faulty_anchors_and_the_agents():
    anchors, places, ranges, faulty = network(1)
    result = algorithm1(anchors, ranges, **PAPER, iterations=3, step=0.5)
    assert faulty.any()
    assert ((result.p_faulty > 0.5) == faulty).all()
    assert np.linalg.norm(result.positions - places, axis=1).max() < 2


@pytest.mark.parametrize("seed", range(4))
def test_the_fast_engine_gives_the_same_llrs_and_positions(seed):
    anchors, _, ranges, _ = network(seed)
    names, said, fixes = tuple(f"A{n}" for n in range(10)), {}, {}
    for _ in range(2):
        for agent, own in enumerate(ranges):
            detector = make_detector("factor-graph", Setup(**PAPER))
            detector.observe(Observation(0.0, names, np.pad(anchors, ((0, 0), (0, 1))), own))
            fixes[agent] = detector.solve({str(k): v for k, v in said.items() if k != agent})
            said[agent] = fixes[agent].llr
    plain = algorithm1(anchors, ranges, **PAPER, iterations=2, step=STEP)
    llrs = np.array([[*said[agent].values()] for agent in said])
    assert llrs.clip(max=10) == pytest.approx(plain.llr.clip(max=10), abs=0.1)
    positions = np.array([fix.position[:2] for fix in fixes.values()])
    assert positions == pytest.approx(plain.positions, abs=STEP)
