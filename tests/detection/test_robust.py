"""The robust method: blocked links, calibration, memory, trust and its regions."""

import math
from dataclasses import replace

import numpy as np
import pytest

from anchorwatch.detection import Observation, Setup, make_detector
from anchorwatch.records.readers import read_dataset
from anchorwatch.studies.locating.driver import Locator, Request

SETUP = Setup(area=(0, 0, 50, 50), max_range=200, sigma=0.5)
ANCHORS = np.array(
    [
        *([2, 3, 0], [25, 1, 0], [48, 4, 0], [49, 27, 0], [46, 48, 0]),
        *([22, 49, 0], [3, 46, 0], [1, 22, 0], [33, 14, 0], [15, 33, 0]),
    ],
    float,
)
IDS = tuple(f"A{n}" for n in range(len(ANCHORS)))
PLACES = np.array([[14, 17, 0], [36, 30, 0], [24, 40, 0]], float)


def distances(places):
    return np.linalg.norm(np.asarray(places)[..., None, :] - ANCHORS, axis=-1)


def ranges_from(places, epochs=None, sigma=0.5, seed=0):
    """(epochs, agents, anchors), for agents at rest if `epochs` is given."""
    exact = distances(places if epochs is None else [places] * epochs)
    return exact + np.random.default_rng(seed).normal(0, sigma, exact.shape)


def play(ranges, setup=SETUP, strangers=None):
    """Every epoch's fixes, for agents that hear each other and the `strangers`."""
    detectors = [make_detector("robust", setup) for _ in ranges[0]]
    board, fixes = dict(strangers or {}), []
    for epoch, rows in enumerate(ranges):
        for detector, row in zip(detectors, rows, strict=True):
            detector.observe(Observation(0.2 * epoch, IDS, ANCHORS, row))
        newest = {}
        for agent, detector in [*enumerate(detectors)] * 2:
            newest[agent] = detector.solve({k: v for k, v in board.items() if k != f"T{agent}"})
            board[f"T{agent}"] = newest[agent].llr
        fixes.append([*newest.values()])
    return fixes


def misses(fixes, truth):
    return (np.array([[fix.position for fix in epoch] for epoch in fixes]) - truth)[..., :2]


def errors(fixes, truth):
    return np.linalg.norm(misses(fixes, truth), axis=-1)


def flagged(beliefs):
    return [anchor for anchor, p in beliefs.items() if p > 0.5]


@pytest.mark.parametrize("offset", [8, -8])
def test_a_biased_anchor_is_flagged_by_all_and_trusted_again_after_healing(offset):
    ranges = ranges_from(PLACES[:2], 40)
    ranges[10:30, :, 3] += offset
    fixes = play(ranges)
    assert all(flagged(fix.p_faulty) == ["A3"] for epoch in fixes[11:30] for fix in epoch)
    assert all(flagged(fix.p_faulty) == [] for epoch in fixes[:10] + fixes[34:] for fix in epoch)
    assert errors(fixes[10:], PLACES[:2]).max() < 0.6


def test_a_blocked_link_stays_private_however_long_it_lasts():
    ranges = ranges_from(PLACES[:2], 80)
    ranges[5:, 0, 3] += 8
    for blocked, other in play(ranges)[7:]:
        assert flagged(blocked.p_blocked) == ["A3"]
        assert flagged(blocked.p_faulty) == flagged(other.p_faulty) == []
        assert flagged(other.p_blocked) == []
        assert blocked.llr["A3"] < 3
        assert blocked.distrusted == other.distrusted == ()


def test_an_accusation_is_not_echoed_back():
    ranges = ranges_from(PLACES[:1], 40)
    ranges[..., 3] += 8
    (alone,), (told,) = play(ranges)[-1], play(ranges, strangers={"peer": {"A3": 4.0}})[-1]
    assert told.p_faulty["A3"] > 0.9 > alone.p_faulty["A3"]
    assert told.llr["A3"] < 3


@pytest.mark.parametrize("offset", [-0.4, 0.6])
def test_the_noise_and_a_common_offset_are_learned(offset):
    ranges = ranges_from(PLACES[:1], 40, sigma=0.05) + offset
    fixes = play(ranges, replace(SETUP, sigma=None))
    (last,) = fixes[-1]
    assert errors(fixes[20:], PLACES[:1]).mean() < 0.03
    assert math.sqrt(last.covariance[0]) < 0.03
    assert flagged(last.p_faulty) == flagged(last.p_blocked) == []


def test_a_rough_sigma_is_corrected():
    (last,) = play(ranges_from(PLACES[:1], 60, sigma=1.5))[-1]
    (right,) = play(ranges_from(PLACES[:1], 60, sigma=1.5), replace(SETUP, sigma=1.5))[-1]
    assert last.covariance[0] == pytest.approx(right.covariance[0], rel=0.5)


def test_anchors_own_offsets_are_learned_on_the_move():
    turn = np.arange(300)[:, None, None] / 25
    path = np.concatenate([25 + 18 * np.cos(turn), 25 + 18 * np.sin(turn), 0 * turn], axis=2)
    delays = 0.1 * np.sin(np.arctan2(*(ANCHORS[:, :2] - 25).T))  # these mimic a shift
    found = errors(play(ranges_from(path, sigma=0.05) + delays, replace(SETUP, sigma=None)), path)
    assert found[-100:].mean() < 0.7 * found[:30].mean()


@pytest.mark.parametrize(
    "lie", [dict.fromkeys(IDS, 50.0), {"A0": -1e9, "A1": math.inf, "A2": math.nan, "A4": 40.0}]
)
def test_two_agreeing_liars_are_reported_and_change_nothing(lie):
    ranges = ranges_from(PLACES[:2], 5)
    ranges[..., 0] = 170
    honest, lied_to = play(ranges)[-1], play(ranges, strangers={"L1": lie, "L2": lie})[-1]
    for fix, other in zip(lied_to, honest, strict=True):
        assert fix.distrusted == ("L1", "L2")
        assert flagged(fix.p_faulty) == ["A0"]
        assert math.dist(fix.position, other.position) < 0.02


def test_a_peers_influence_is_bounded():
    def log_odds(claim):
        detector = make_detector("robust", SETUP, {"peer_bound": 1.0})
        ranges = ranges_from(PLACES[0], 1)[0] + 8 * (np.arange(10) == 3)
        detector.observe(Observation(0.0, IDS, ANCHORS, ranges))
        p = detector.solve({"peer": {"A3": claim}}).p_faulty["A3"]
        return math.log(p / (1 - p))

    assert 0.5 < log_odds(1000.0) - log_odds(0.0) <= 1.0


@pytest.mark.parametrize("angle", [0, 2, 4])
def test_a_majority_that_starts_to_collude_does_not_move_the_agents(angle):
    ranges = ranges_from(PLACES[:2], 55)
    false = PLACES[:2] + 15 * np.array([math.cos(angle), math.sin(angle), 0])
    colluders = [0, 1, 3, 5, 8, 9]
    ranges[15:45, :, colluders] += (distances(false) - distances(PLACES[:2]))[:, colluders]
    fixes = play(ranges)
    assert errors(fixes[15:], PLACES[:2]).max() < 1.5
    assert all(flagged(fix.p_faulty) == [] for fix in fixes[-1])


def test_how_far_colluders_pull_changes_neither_the_noise_nor_the_scale():
    def learned(extra):
        ranges = ranges_from(PLACES[:1], 40)[:, 0]
        ranges[15:, [0, 1, 3, 5, 8, 9]] -= extra
        detector = make_detector("robust", SETUP)
        for epoch, row in enumerate(ranges):
            detector.observe(Observation(0.2 * epoch, IDS, ANCHORS, row))
            detector.solve({})
        return detector.findings.sigma, detector.findings.scale

    assert learned(3.0) == pytest.approx(learned(9.0), abs=0.01)


def test_an_agent_that_is_carried_elsewhere_is_found_at_once():
    path = np.repeat(PLACES[:, None], 15, axis=0)
    assert errors(play(ranges_from(path)), path).max() < 1.2


@pytest.mark.parametrize("speed", [0.0, 1.0])
def test_the_region_holds_the_truth_and_shrinks_as_epochs_add_up(speed):
    swing = 10 * np.sin(speed * 0.02 * np.arange(400))[:, None, None] * [1, 0, 0]
    fixes = play(ranges_from(PLACES + swing), replace(SETUP, sigma=None))
    miss = misses(fixes, PLACES + swing)
    xx, xy, yy = np.array([[fix.covariance for fix in epoch] for epoch in fixes]).T
    x, y = miss.T
    assert np.mean(yy * x * x - 2 * xy * x * y + xx * y * y < 5.991 * (xx * yy - xy**2)) >= 0.92
    # It allows for offsets that these anchors lack, so only its size is bounded from above.
    assert np.median(xx + yy) < 0.5 * (xx + yy)[:, 0].mean()
    assert np.hypot(x, y).mean() < 0.2  # one epoch alone gives 0.28


def test_an_error_that_repeats_is_not_averaged_away():
    ranges = ranges_from(PLACES[:1], 1) + ranges_from(PLACES[:1], 100, 0.02) - distances(PLACES[:1])
    (repeated,), (independent,) = play(ranges)[-1], play(ranges_from(PLACES[:1], 100))[-1]
    assert repeated.covariance[0] > 5 * independent.covariance[0]


def test_two_equally_good_positions_are_ambiguous():
    ranges = np.where(np.arange(10) % 2, distances(PLACES[0]), distances(PLACES[1]))
    ((fix,),) = play(ranges[None, None], replace(SETUP, fault_prior=0.5, sigma=1.0))
    assert (fix.status, fix.reason) == ("ambiguous", "distant positions fit the ranges too")


def test_ranges_that_fit_nowhere_are_ambiguous():
    ((fix,),) = play(np.full((1, 1, 10), 190.0))
    assert (fix.status, fix.reason) == ("ambiguous", "no range seems good")


def test_a_fault_prior_of_one_leaves_no_fix():
    ((fix,),) = play(ranges_from(PLACES[:1], 1), replace(SETUP, fault_prior=1.0))
    assert fix.status == "no-fix" and "fault prior" in fix.reason


def test_solving_more_often_leaves_no_trace():
    ranges = ranges_from(PLACES[0], 6)
    busy, calm = make_detector("robust", SETUP), make_detector("robust", SETUP)
    for epoch, row in enumerate(ranges):
        for detector in (busy, calm):
            detector.observe(Observation(0.2 * epoch, IDS, ANCHORS, row))
        busy.solve({"peer": dict.fromkeys(IDS, 3.0)})
        assert busy.solve({"peer": {"A1": -2.0}}) == calm.solve({"peer": {"A1": -2.0}})


def located(dataset, height):
    return [*Locator(dataset, Request(given={"height": height})).fixes()]


@pytest.mark.parametrize(
    ("name", "height", "most"), [("intel-ftm", 1.4, 2.2), ("lias-uwb", 0.97, 0.1)]
)
def test_accuracy_on_the_start_of_a_recording(real_data, name, height, most):
    dataset = read_dataset(real_data(name))
    found = [
        math.dist(fix.position[:2], dataset.truth[epoch.agent].at(epoch.time)[:2])
        for epoch, fix in located(replace(dataset, epochs=dataset.epochs[:1200]), height)
    ]
    assert np.mean(found) < most


def test_two_metres_added_to_a_real_anchor_are_flagged(real_data):
    dataset = read_dataset(real_data("lias-uwb"))
    epochs = [
        replace(epoch, values=epoch.values + 2.0 * (np.array(epoch.anchors) == "A3"))
        for epoch in dataset.epochs[:300]
    ]
    fixes = located(replace(dataset, epochs=epochs), 0.97)
    assert np.mean([flagged(fix.p_faulty) == ["A3"] for _, fix in fixes]) > 0.95
