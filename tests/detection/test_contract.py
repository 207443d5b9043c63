"""What every built-in ranging method promises, whatever it is given."""

import math
from dataclasses import replace

import numpy as np
import pytest

from anchorwatch.detection import Observation, Setup, make_detector
from anchorwatch.detection.registry import BUILT_IN

RANGING = [name for name in BUILT_IN if name != "fingerprint"]
NON_JUDGING = {"ls", "linear-ls"}
METHODS = [
    *(pytest.param((name, {}), id=name) for name in RANGING),
    pytest.param(("em", {"restart": True}), id="em-restart"),
    pytest.param(("vbem", {"restart": True, "prior_sigma": 15}), id="vbem-restart"),
    pytest.param(("sparse-residuals", {"rule": "count"}), id="sparse-residuals-count"),
]
pytestmark = pytest.mark.parametrize("method", METHODS)

PLANAR = Setup(area=(0, 0, 40, 30), max_range=100, sigma=0.3)
KNOWN_HEIGHT = replace(PLANAR, height=1.0)
SPATIAL = replace(PLANAR, height_range=(0, 8))
AGENT = (13.0, 21.0, 1.0)
ANCHORS = np.array(
    [
        *([0, 0, 0], [40, 1, 12], [39, 30, 0], [1, 29, 11], [20, 2, 6]),
        *([22, 28, 14], [3, 14, 3], [37, 16, 9], [14, 17, 13], [28, 20, 1]),
    ],
    float,
)
LINE = [[x, 15, 0] for x in (2, 11, 19, 30, 38)]
SQUARE = [[0, 0, 0], [40, 0, 0], [40, 30, 0], [0, 30, 0]]
UTM = np.array([512_345.678, 6_398_765.432, 0.0])


def hear(setup, anchors, agent=AGENT, errors=0.0, *, ranges=None, sigmas=None):
    anchors = np.array(anchors, float).reshape(-1, 3)
    used = 2 if setup.height is None and setup.height_range is None else 3
    exact = np.linalg.norm((anchors - agent)[:, :used], axis=1)
    values = exact + errors if ranges is None else np.array(ranges, float)
    names = tuple(f"A{n}" for n in range(len(anchors)))
    return setup, Observation(0.0, names, anchors, values, sigmas)


def at_height(z):
    return np.column_stack([ANCHORS[:, :2], np.full(len(ANCHORS), z)])


NOISE = np.random.default_rng(0).normal(0, 0.3, len(ANCHORS))
ONE_FAULT = NOISE + 25 * (np.arange(len(ANCHORS)) == 4)
NONSENSE = np.random.default_rng(1).uniform(0, 100, len(ANCHORS))

# No single position fits these, and a method must not claim that one does.
UNDETERMINED = {
    **{f"{n} anchors": hear(PLANAR, ANCHORS[:n]) for n in range(3)},
    **{f"{n} anchors in 3-D": hear(SPATIAL, ANCHORS[:n]) for n in range(2)},
    "collinear": hear(PLANAR, LINE, errors=NOISE[:5]),
    "collinear on a slant": hear(PLANAR, [[4 * n, 3 * n, 0] for n in (1, 3, 4, 8)], (18, 20, 0)),
    "collinear in 3-D": hear(SPATIAL, LINE),
    "coincident": hear(PLANAR, [[10, 10, 0]] * 5, errors=NOISE[:5]),
    "coincident at the centre": hear(PLANAR, [[20, 15, 0]] * 4),
    "coplanar through the room": hear(SPATIAL, at_height(4.0), errors=NOISE),
}
AWKWARD = {
    **UNDETERMINED,
    "3 anchors": hear(PLANAR, ANCHORS[:3], errors=NOISE[:3]),
    **{f"{n} anchors in 3-D": hear(SPATIAL, ANCHORS[:n]) for n in (2, 3)},
    "coplanar on the ceiling": hear(SPATIAL, at_height(8.0), errors=NOISE),
    "two anchors coincide": hear(PLANAR, ANCHORS[[0, 0, 1, 2]], errors=NOISE[:4]),
    "on top of an anchor": hear(PLANAR, ANCHORS, ANCHORS[8]),
    "on top of an anchor in 3-D": hear(SPATIAL, ANCHORS, ANCHORS[9]),
    "circles that do not meet": hear(PLANAR, ANCHORS[:3], ranges=[2, 3, 4]),
    "circles inside each other": hear(PLANAR, ANCHORS[:3], ranges=[2, 60, 99]),
    "ranges shorter than the height": hear(KNOWN_HEIGHT, at_height(9.0)[:4], ranges=[3, 4, 5, 6]),
    "a slightly negative range": hear(PLANAR, ANCHORS, ANCHORS[8], -0.2),
    "all ranges zero": hear(PLANAR, ANCHORS, ranges=np.zeros(len(ANCHORS))),
    "a range far past the maximum": hear(PLANAR, ANCHORS, errors=ONE_FAULT * (ONE_FAULT > 9) * 1e6),
    "a fault that any corner could have": hear(PLANAR, SQUARE, errors=[9, 0, 0, 0]),
    "all faulty": hear(PLANAR, ANCHORS, ranges=NONSENSE),
    "all faulty in 3-D": hear(SPATIAL, ANCHORS, ranges=NONSENSE),
    "outside the area": hear(PLANAR, ANCHORS, (55, -9, 0), NOISE),
    "fault probability 0": hear(replace(PLANAR, fault_prior=0.0), ANCHORS, errors=ONE_FAULT),
    "fault probability 1": hear(replace(PLANAR, fault_prior=1.0), ANCHORS, errors=ONE_FAULT),
    "one fault": hear(PLANAR, ANCHORS, errors=ONE_FAULT),
    "one fault at a known height": hear(KNOWN_HEIGHT, ANCHORS, errors=ONE_FAULT),
    "one fault in 3-D": hear(SPATIAL, ANCHORS, errors=ONE_FAULT),
}


def solve(method, setup, observation):
    detector = make_detector(method[0], setup, method[1])
    detector.observe(observation)
    return detector.solve({})


def check_form(name, observation, fix):
    assert (fix.position is None) == (fix.status == "no-fix") == (fix.covariance is None)
    assert (fix.reason == "") == (fix.status == "ok")
    numbers = [*(fix.position or ()), *(fix.covariance or ())]
    numbers += [*fix.llr.values(), *fix.p_faulty.values(), *fix.p_blocked.values()]
    assert all(type(number) is float and math.isfinite(number) for number in numbers)
    assert all(0 <= p <= 1 for p in fix.p_faulty.values())
    if fix.position or fix.p_faulty:  # with no fix, a method need not judge
        assert set(fix.p_faulty) == (set() if name in NON_JUDGING else set(observation.anchors))
    assert set(fix.llr) <= set(observation.anchors)
    if fix.covariance:
        xx, xy, yy = fix.covariance
        assert xx > 0 and xx * yy > xy**2


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", AWKWARD)
def test_any_input_gets_a_finite_answer_or_a_reason_wherever_the_origin_is(method, case):
    setup, observation = AWKWARD[case]
    here = solve(method, setup, observation)
    check_form(method[0], observation, here)
    assert here.status != "ok" or case not in UNDETERMINED

    far = replace(setup, area=tuple(np.add(setup.area, np.tile(UTM[:2], 2))))
    there = solve(method, far, replace(observation, positions=observation.positions + UTM))
    assert there.status == here.status
    assert there.p_faulty == pytest.approx(here.p_faulty, abs=1e-3)
    if here.position:
        assert math.dist(there.position - UTM, here.position) < 1e-3


@pytest.mark.parametrize(
    ("setup", "anchors", "height"),
    [
        (PLANAR, ANCHORS, 0.0),
        (KNOWN_HEIGHT, ANCHORS, 1.0),
        (SPATIAL, ANCHORS, 1.0),
        (SPATIAL, at_height(8.0), 1.0),
    ],
    ids=["planar", "known height", "3-D", "3-D under a ceiling"],
)
def test_exact_ranges_give_the_position(method, setup, anchors, height):
    fix = solve(method, *hear(setup, anchors))
    assert fix.status == "ok"
    assert math.dist(fix.position[:2], AGENT[:2]) < 0.15
    assert fix.position[2] == pytest.approx(height, abs=0.5)
    assert all(p < 0.5 for p in fix.p_faulty.values())


def test_only_methods_that_judge_survive_a_fault_and_name_it(method):
    fix = solve(method, *hear(PLANAR, ANCHORS, errors=ONE_FAULT * (ONE_FAULT > 9) / 2 + NOISE / 3))
    error = math.dist(fix.position[:2], AGENT[:2])
    if method[0] in NON_JUDGING:
        assert error > 1
    else:
        assert error < 1
        assert [name for name, p in fix.p_faulty.items() if p > 0.5] == ["A4"]


def test_an_anchor_with_a_large_sigma_counts_for_little(method):
    noisy = np.arange(len(ANCHORS)) % 3 == 0
    setup = replace(PLANAR, fault_prior=0.04)
    case = hear(setup, ANCHORS, errors=2.0 * noisy, sigmas=np.where(noisy, 4.0, 0.05))
    fix = solve(method, *case)
    assert math.dist(fix.position[:2], AGENT[:2]) < 0.1
    assert all(p < 0.5 for p in fix.p_faulty.values())


def test_the_covariance_has_the_size_of_the_errors(method):
    rng, squares = np.random.default_rng(2), []
    for _ in range(30):
        agent = (*rng.uniform((8, 8), (32, 22)), 0.0)
        setup = replace(PLANAR, fault_prior=0.01)
        fix = solve(method, *hear(setup, ANCHORS, agent, rng.normal(0, 0.3, len(ANCHORS))))
        xx, xy, yy = fix.covariance
        error = np.subtract(fix.position, agent)[:2]
        squares.append(error @ np.linalg.solve([[xx, xy], [xy, yy]], error))
    assert 1 / 3 < np.median(squares) / (2 * math.log(2)) < 3  # a chi-square's, with 2 degrees


def test_solving_again_changes_nothing(method):
    setup, observation = AWKWARD["one fault"]
    positions, values = observation.positions.copy(), observation.values.copy()
    detector = make_detector(method[0], setup, method[1])
    detector.observe(observation)
    first = detector.solve({})
    with_peer = detector.solve({"T2": {"A4": 9.0, "A1": -3.0, "unheard": 9.0}})
    check_form(method[0], observation, with_peer)
    assert detector.cooperative or with_peer == first
    again = detector.solve({})
    assert again.position == pytest.approx(first.position, abs=1e-6)
    assert again.p_faulty == pytest.approx(first.p_faulty, abs=1e-6)
    assert (observation.positions == positions).all() and (observation.values == values).all()


def test_a_detector_recovers_from_an_epoch_with_nothing_heard(method):
    detector = make_detector(method[0], PLANAR, method[1])
    for time, count in enumerate((0, 10, 0, 7)):
        observation = replace(hear(PLANAR, ANCHORS[:count])[1], time=float(time))
        detector.observe(observation)
        fix = detector.solve({})
        check_form(method[0], observation, fix)
    assert math.dist(fix.position[:2], AGENT[:2]) < 0.15
