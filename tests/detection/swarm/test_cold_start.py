"""What keeps a group from settling in a wrong shape when it starts from nothing."""

import math
from dataclasses import replace

import numpy as np
import pytest

from anchorwatch.detection.swarm.update import ROUGH_PROBES

RING = {f"T{n}": (7 * math.cos(n), 6 * math.sin(n)) for n in range(6)}


def retold(net, agent, **changes):
    """The agent's belief once it has heard the others' last beliefs with these changes."""
    detector = net.detectors[agent]
    detector.hear({name: replace(d.belief(), **changes) for name, d in net.detectors.items()})
    detector.solve({})
    return detector.belief()


@pytest.mark.parametrize(("bias", "faulty"), [(0, False), (2, True), (-2, True), (5, True)])
@pytest.mark.parametrize("height", [0, 5])
def test_an_anchor_is_judged_before_anyone_is_placed(network, bias, faulty, height):
    net = network({"A1": (1, 2, height)}, {n: (*p, 0) for n, p in RING.items()}, height=0)
    for fix in net.solve(bias={"A1": bias}).values():
        assert fix.status == "ambiguous"
        assert (fix.llr["A1"] > 0, fix.p_faulty["A1"] > 0.9) == (faulty, faulty)


def test_noise_that_all_ranges_share_is_not_held_against_an_anchor(network):
    fixes = network({"A1": (1, 2)}, RING, sigma=0.5).solve()
    assert np.mean([fix.p_faulty["A1"] for fix in fixes.values()]) < 0.5


def test_ranges_are_told_only_beside_an_anchor_and_only_at_the_start(network, hall):
    net = network(hall.anchors, hall.agents)
    net.solve()
    assert net.detectors["T13"].belief().ranges.keys() == {"T11", "T12", "T14"}
    assert not net.detectors["T7"].belief().ranges
    net.solve(1.0)
    assert not net.detectors["T13"].belief().ranges


def test_two_anchors_do_not_harden_an_agent_while_its_group_is_out_of_shape(network, hall):
    net = network(hall.anchors, hall.agents)
    net.solve()
    assert retold(net, "T13", standing="rough", noise=2.0).standing == "rough"
    assert retold(net, "T13", standing="rough", noise=0.05).standing != "rough"


def test_a_rough_agent_tells_both_sides_of_a_line_of_anchors(network, hall):
    net = network({"A1": (0, 0), "A2": (27, -4), "A3": (54, -8)}, hall.agents)
    net.solve()
    x, y, _ = net.detectors["T8"].belief().position
    detector, beliefs = net.detectors["T8"], {}
    for name, other in net.detectors.items():
        belief = other.belief()
        image = reflected(belief.position)
        beliefs[name] = replace(belief, standing="rough", mirror=image, preference=0.5, noise=1.0)
    detector.hear(beliefs)
    detector.solve({})
    belief = detector.belief()
    assert math.dist(belief.position, (x, y, 0)) < 1
    assert math.dist(belief.mirror, reflected((x, y, 0))) < 2
    assert 0 < belief.preference < 2


def reflected(point):
    """In the line through the origin and (27, -4)."""
    along = np.array([27, -4, 0]) / math.hypot(27, 4)
    return tuple((2 * (along @ point) * along - point).tolist())


def test_a_rough_agents_probes_shrink_with_its_misfit(network, hall):
    net = network(hall.anchors, hall.agents)
    net.solve()
    belief = retold(net, "T7", standing="rough", noise=0.3, probes=np.full((3, 16), 20.0))
    assert np.sqrt(np.mean(belief.probes[:2] ** 2)) < 1.01 * ROUGH_PROBES * belief.noise


def test_a_pinned_agent_pulls_a_rough_one_only_as_hard_as_it_holds_it(network, hall):
    net = network(hall.anchors, hall.agents)
    net.solve()
    beliefs = {name: detector.belief() for name, detector in net.detectors.items()}
    x, y, z = beliefs["T10"].position
    beliefs["T10"] = replace(beliefs["T10"], standing="rough", noise=2.0, position=(x + 1, y, z))
    net.detectors["T7"].hear(beliefs)
    net.detectors["T7"].solve({})
    belief = net.detectors["T7"].belief()
    assert belief.standing == "pinned"
    assert 0 < -belief.links["T10"].pull < 0.1 * belief.noise


@pytest.mark.parametrize(
    ("count", "seed", "bias"),
    [(30, 101, 0), (30, 169, 0), (60, 108, 5)],
    ids=["bends easily", "folds", "faulty anchor"],
)
def test_hard_networks_end_in_their_true_shape(network, count, seed, bias):
    """The layouts are those of benchmarks/swarm_worlds.py."""
    rng, side = np.random.default_rng([count, seed]), 10 * count**0.5
    *agents, first = rng.uniform(0, side, (count + 1, 2)).tolist()
    anchors = [first]
    while len(anchors) < count // 10:
        offered = rng.uniform(0, side, (10, 2)).tolist()
        anchors.append(max(offered, key=lambda p: min(math.dist(p, a) for a in anchors)))
    net = network(
        {f"A{n}": place for n, place in enumerate(anchors)},
        {f"T{n}": place for n, place in enumerate(agents)},
        reach=20,
        sigma=0.1,
        area=(0, 0, side, side),
    )
    fixes = net.solve(bias={"A0": bias})
    assert np.mean([fix.status == "ok" for fix in fixes.values()]) > 0.9
    assert np.mean([*net.errors(fixes).values()]) < 0.4
