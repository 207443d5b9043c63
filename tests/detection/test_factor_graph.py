"""Algorithm 1 for one agent, through the detector interface."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import expit, logit

from anchorwatch.detection import MethodError, Observation, Setup, make_detector

SETUP = Setup(area=(0, 0, 50, 50), max_range=200, sigma=1.0, fault_prior=0.3)
AROUND = [(0, 0, 0), (50, 0, 3), (50, 50, 0), (0, 50, 3), (25, 5, 9), (40, 30, 6)]
AGENT = (12, 30, 0)


def hear(anchors, agent=AGENT, errors=0.0, planar=True, sigmas=None):
    anchors = np.array(anchors, float).reshape(-1, 3)
    ranges = np.linalg.norm((anchors - agent)[:, : 2 if planar else 3], axis=1) + errors
    return Observation(0.0, tuple(f"A{n}" for n in range(len(anchors))), anchors, ranges, sigmas)


def solve(observation, peers=None, options=None, **changes):
    detector = make_detector("factor-graph", replace(SETUP, **changes), options)
    detector.observe(observation)
    return detector.solve(peers or {})


BIASED = hear(AROUND, errors=[9, 0, 0, 0, 0, 0])


def test_a_biased_anchor_is_accused_and_does_not_move_the_fix():
    fix = solve(BIASED)
    assert fix.status == "ok"
    assert fix.position == pytest.approx(AGENT, abs=1e-3)
    assert [anchor for anchor, p in fix.p_faulty.items() if p > 0.5] == ["A0"]


def test_what_peers_say_of_an_anchor_is_not_sent_back():
    alone, told = solve(BIASED), solve(BIASED, {"T2": {"A1": 3.0}, "T3": {"A1": 2.0}})
    assert told.llr["A1"] == pytest.approx(alone.llr["A1"], abs=0.01)
    assert told.llr["A0"] < alone.llr["A0"] - 0.5
    assert told.p_faulty["A1"] == pytest.approx(expit(logit(0.3) + 5 + told.llr["A1"]))


def test_a_solve_depends_only_on_the_observation_and_the_peers():
    peers = {"T2": {"A1": 0.1}, "T3": {"A1": 0.2}, "T4": {"A1": 0.3, "unheard": 40.0}}
    detector = make_detector("factor-graph", SETUP)
    detector.observe(BIASED)
    detector.solve({"T2": {"A0": -1e6}})
    assert detector.solve(peers) == solve(BIASED, dict(reversed(peers.items())))
    assert detector.solve({"T2": {"unheard": 40.0}}) == solve(BIASED)


def test_a_peer_settles_which_anchor_is_faulty():
    mirror = (12, -10, 0)  # of the agent, about the line through the first two anchors
    anchors = [(0, 10, 0), (30, 10, 0), (40, 40, 0), (45, -15, 0)]
    observation = hear(anchors)
    observation.values[3] = math.dist(anchors[3], mirror)
    area = (0, -30, 50, 50)
    assert "more than one place" in solve(observation, area=area).reason
    for liar, place in [("A3", AGENT), ("A2", mirror)]:
        fix = solve(observation, {"T2": {liar: 20.0}}, area=area)
        assert fix.status == "ok"
        assert fix.position == pytest.approx(place, abs=0.01)


def test_a_fault_prior_of_0_is_least_squares_whatever_peers_say():
    observation = hear(AROUND, errors=[25, 0, 1, 0, -1, 0])
    fix = solve(observation, {"T2": {"A0": 1e6}}, fault_prior=0)
    anchors = observation.positions[:, :2]
    fit = least_squares(
        lambda x: np.linalg.norm(anchors - x, axis=1) - observation.values, (20, 20), ftol=1e-14
    )
    assert fix.position[:2] == pytest.approx(fit.x, abs=1e-3)
    assert set(fix.p_faulty.values()) == {0.0}


def test_a_fault_prior_of_1_leaves_the_position_prior():
    fix = solve(BIASED, options={"prior_mean": (20, 28), "prior_sigma": 3}, fault_prior=1)
    assert fix.status == "ambiguous"
    assert fix.position == pytest.approx((20, 28, 0), abs=0.01)
    assert fix.covariance == pytest.approx((9, 0, 9), abs=0.3)
    assert set(fix.p_faulty.values()) == {1.0}


def test_each_anchor_can_have_its_own_sigma():
    noisy = replace(BIASED, sigmas=np.array([8.0, 1, 1, 1, 1, 1]))
    assert solve(noisy, sigma=None).p_faulty["A0"] < 0.2


@pytest.mark.parametrize("heights", [{"height": 2.0}, {"height_range": (0.0, 8.0)}])
def test_heights_are_used(heights):
    fix = solve(hear(AROUND, (12, 30, 2), planar=False), sigma=0.05, **heights)
    assert fix.status == "ok"
    assert fix.position == pytest.approx((12, 30, 2), abs=0.01)


def test_a_mirror_image_is_inside_the_covariance():
    line = hear([(5, 20, 0), (20, 20, 0), (35, 20, 0), (48, 20, 0)])
    best, mean = solve(line), solve(line, options={"estimate": "mean"})
    assert best.status == "ambiguous"
    assert "collinear" in best.reason
    assert abs(best.position[1] - 20) == pytest.approx(10, abs=0.01)
    assert best.covariance[2] == pytest.approx(20**2 / 2, rel=0.05)
    assert mean.position[1] == pytest.approx(20, abs=0.1)
    assert mean.covariance[2] == pytest.approx(10**2, rel=0.05)


def test_anchors_on_a_ceiling_are_ambiguous_only_if_the_agent_may_be_above_it():
    ceiling = hear([(x, y, 6) for x, y, _ in AROUND], (12, 30, 1), planar=False)
    assert solve(ceiling, sigma=0.05, height_range=(0, 6)).status == "ok"
    assert "coplanar" in solve(ceiling, sigma=0.05, height_range=(0, 12)).reason


def test_no_anchors_give_no_fix():
    fix = solve(hear([]))
    assert (fix.status, fix.position, fix.llr) == ("no-fix", None, {})


DEGENERATE = {
    "one anchor": (hear(AROUND[:1]), "ambiguous"),
    "two anchors": (hear(AROUND[4:]), "ambiguous"),
    "three anchors": (hear(AROUND[:3]), "ok"),
    "collinear": (hear([(5, 5, 0), (20, 20, 0), (30, 30, 0), (45, 45, 0)]), "ambiguous"),
    "coincident": (hear([(20, 20, 0)] * 5), "ambiguous"),
    "on an anchor": (hear(AROUND, AROUND[4]), "ok"),
    "negative range": (hear(AROUND, AROUND[4], errors=-0.3), "ok"),
    "circles apart": (hear(AROUND[:3], errors=-20), "ambiguous"),
    "all faulty": (hear(AROUND, errors=120), "ambiguous"),
    "absurd ranges": (hear(AROUND, errors=[1e300, -1e30, 0, 0, 0, 0]), "ok"),
}


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_cases_say_what_they_are(case):
    observation, status = DEGENERATE[case]
    assert solve(observation).status == status


@pytest.mark.parametrize("options", [{}, {"estimate": "mean"}, {"engine": "grid", "grid_step": 2}])
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_cases_are_finite_and_the_same_at_utm_size(case, options):
    observation, _ = DEGENERATE[case]
    east, north = 512_345.678, 6_123_456.789
    moved = replace(observation, positions=np.add(observation.positions, [east, north, 0]))
    for prior in (0, 0.3, 1):
        for heights in ({}, {"height_range": (0, 4)}):
            setup = {"options": options, "fault_prior": prior, **heights}
            here = solve(observation, **setup)
            there = solve(moved, area=(east, north, east + 50, north + 50), **setup)
            xx, xy, yy = here.covariance
            numbers = [*here.position, xx, xy, yy, *here.llr.values(), *here.p_faulty.values()]
            assert all(type(number) is float and math.isfinite(number) for number in numbers)
            assert xx > 0 and xx * yy > xy**2
            assert there.status == here.status
            assert np.subtract(there.position, [east, north, 0]) == pytest.approx(
                here.position, abs=1e-3
            )
            assert there.llr == pytest.approx(here.llr, abs=1e-3)


def two_agents(rng, p):
    """One network of Li et al. 2011: the truth, and the fixes alone and together."""
    anchors, faulty = rng.uniform(0, 50, (10, 3)), rng.random(10) < p
    agents = rng.uniform(0, 50, (2, 3))
    detectors = [make_detector("factor-graph", replace(SETUP, fault_prior=p)) for _ in agents]
    for detector, agent in zip(detectors, agents, strict=True):
        observation = hear(anchors, agent, rng.normal(size=10))
        observation.values[faulty] = rng.uniform(0, 200, faulty.sum())
        detector.observe(observation)
    alone = [detector.solve({}) for detector in detectors]
    together = list(alone)
    for n in (1, 0) * 3:
        together[n] = detectors[n].solve({"peer": together[1 - n].llr})
    return agents, faulty, alone, together


def test_cooperation_helps_as_published_and_the_95_percent_regions_hold():
    rng = np.random.default_rng(0)
    errors, wrong, inside = [], [], []
    for _ in range(400):
        agents, faulty, alone, together = two_agents(rng, 0.5)
        for agent, *fixes in zip(agents, alone, together, strict=True):
            errors.append([math.dist(fix.position[:2], agent[:2]) for fix in fixes])
            verdicts = np.array([list(fix.p_faulty.values()) for fix in fixes]) > 0.5
            wrong.append((verdicts != faulty).mean(axis=1))
            xx, xy, yy = fixes[0].covariance
            error = (agent - fixes[0].position)[:2]
            inside.append(error @ np.linalg.solve([[xx, xy], [xy, yy]], error) <= 5.991)
    # From a separate grid implementation, give or take three standard errors.
    assert np.mean(errors, axis=0) == pytest.approx([2.59, 1.67], abs=0.7)
    assert np.mean(wrong, axis=0)[0] == pytest.approx(0.0343, abs=0.01)
    assert np.mean(wrong, axis=0)[1] == pytest.approx(0.0033, abs=0.004)
    assert 0.925 < np.mean(inside) < 0.98


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"sigma": None}, "needs sigma"),
        ({"sigma": 0.0}, "sigma must be at least"),
        ({"fault_prior": 1.5}, "from 0 to 1"),
        ({"max_range": 0}, "maximum range"),
        ({"area": (0, 0, 0, 50)}, "low to high"),
        ({"options": {"prior_mean": (1, 2)}}, "needs prior_sigma"),
        ({"options": {"grid_step": 0.5}}, "engine: grid"),
        ({"options": {"engine": "grid", "grid_step": 1e-4}}, "raise grid_step"),
        ({"peers": {"T2": {"A1": math.nan}}}, "not a number"),
        ({"observation": hear(AROUND, errors=math.nan)}, "must be finite"),
        ({"observation": replace(BIASED, values=np.ones(2))}, "one range"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(MethodError, match=cause):
        solve(**{"observation": BIASED, **arguments})
