"""The Python call, and the driver under it."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from anchorwatch.detection import Detector, Fix, Observation, Setup, make_detector
from anchorwatch.studies import locate

ANCHORS = np.array([[0, 0], [20, 0], [20, 20], [0, 20], [10, -2], [-2, 9.0]])
IDS = tuple(f"A{n}" for n in range(1, 7))


def ranges_from(places):
    return np.linalg.norm(np.array(places, float)[:, None] - ANCHORS, axis=2)


class Echo(Detector):
    """Sends its first range as an LLR, and gives the sum of its peers' as x."""

    cooperative = True
    solves = 0

    def observe(self, observation):
        self.llr = float(observation.values[0])

    def solve(self, peers):
        Echo.solves += 1
        heard = sum(llrs["A1"] for llrs in peers.values())
        return Fix(
            status="ok",
            position=(heard, 0.0, 0.0),
            covariance=(1.0, 0.0, 4.0),
            llr={"A1": self.llr},
            p_faulty={"A1": float(1 / (1 + np.exp(-self.llr - heard)))},
        )


@pytest.fixture
def echo(monkeypatch):
    monkeypatch.setitem(sys.modules, "locate_echo", SimpleNamespace(Echo=Echo))
    monkeypatch.setattr(Echo, "solves", 0)

    def run(rows, **options):
        times, agents, llrs = zip(*rows, strict=True)
        method = "locate_echo:Echo"
        return locate(
            [[0, 0]], np.c_[list(llrs)], times=times, agents=agents, method=method, **options
        )

    return run


def test_rows_come_back_in_the_callers_order():
    places = [(3, 4), (15, 6), (30, 8)]
    found = locate(ANCHORS, ranges_from(places), times=[2, 0, 1], method="ls", truth=places)
    assert found.positions[:, :2] == pytest.approx(np.array(places), abs=1e-3)
    assert found.errors.max() < 1e-3
    assert found.summary["assumed"] == ["area", "max_range", "sigma", "fault_prior"]


def test_missing_ranges_are_skipped_and_a_row_of_them_is_no_fix():
    ranges = ranges_from([(3, 4), (3, 4)])
    ranges[0, 2] = ranges[1] = np.nan
    found = locate(ANCHORS, ranges, method="factor-graph", sigma=0.1, truth=(3, 4))
    assert found.status.tolist() == ["ok", "no-fix"]
    assert np.array_equal(np.isnan(found.p_faulty), np.isnan(ranges))
    assert np.isnan(found.positions[1]).all()
    assert [found.summary[key] for key in ("skipped_readings", "no_fixes", "scored")] == [7, 1, 1]


def test_the_default_method_needs_only_the_data_and_never_sees_the_truth():
    ranges = ranges_from([(3, 4)] * 20) + np.random.default_rng(0).normal(0, 0.05, (20, 6))
    ranges[:, 1] += 6
    found = locate(ANCHORS, ranges, truth=(3, 4))
    assert (found.summary["method"], found.summary["setup"]["sigma"]) == ("robust", None)
    assert found.errors[-1] < 0.3
    assert np.array_equal(locate(ANCHORS, ranges, truth=(90, 90)).positions, found.positions)


@pytest.mark.parametrize("times", [[0, 0, 0], [0, 0.01, 0.02]])
def test_a_snapshot_gives_the_fixed_point_of_algorithm_1(times):
    random = np.random.default_rng(3)
    ranges = ranges_from([(3, 4), (15, 6), (9, 17)]) + random.normal(0, 1, (3, 6))
    ranges[:, :2] = random.uniform(0, 40, (3, 2))
    given = {"area": (0, 0, 20, 20), "max_range": 40, "sigma": 1, "fault_prior": 0.3}
    detectors = [make_detector("factor-graph", Setup(**given)) for _ in ranges]
    for detector, row in zip(detectors, ranges, strict=True):
        detector.observe(Observation(0, IDS, np.c_[ANCHORS, np.zeros(6)], row))
    fixes = {}
    for n in [0, 1, 2] * 20:
        fixes[n] = detectors[n].solve({str(m): fix.llr for m, fix in fixes.items() if m != n})
    found = locate(ANCHORS, ranges, times=times, agents=[0, 1, 2], method="factor-graph", **given)
    expected = [[fix.llr[anchor] for anchor in IDS] for fix in fixes.values()]
    assert found.llr == pytest.approx(np.array(expected), abs=0.02)


def test_peers_newest_llrs_count_once_until_they_expire(echo):
    rows = [(0, "U", 1), (0.1, "U", 2), (0.2, "V", 8), (0.3, "V", 8), (60, "V", 8), (60.1, "V", 8)]
    assert echo(rows).positions[:, 0].tolist() == [0, 0, 2, 2, 0, 0]
    assert not echo(rows, cooperation=False).positions.any()


def test_simultaneous_fixes_are_solved_again_only_for_news(echo):
    rows = [(t, agent, -9 - t % 2) for t in range(50) for agent in "UVW"]
    rows[-1] = (49, "W", 30)
    assert echo(rows).positions[-3:, 0].tolist() == [20, 20, -20]
    assert Echo.solves == len(rows) + 2 + 2


def test_coverage_counts_truths_inside_the_ellipse(echo):
    truth = [(2.4, 0), (2.5, 0), (0, 4.8), (0, 5), (np.nan, np.nan)]
    summary = echo([(t, "U", 1) for t in range(5)], truth=truth).summary
    assert (summary["region_coverage"], summary["scored"]) == (0.5, 4)


def test_a_noisy_anchor_can_be_given_its_own_sigma():
    ranges = ranges_from([(3, 4)]) + np.array([2, 0, 0, 0, 0, 0])
    equal, weighted = (
        locate(ANCHORS, ranges, method="factor-graph", sigma=sigma).p_faulty[0, 0]
        for sigma in (0.1, [3] + [0.1] * 5)
    )
    assert equal > 0.9 > 0.1 > weighted


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"anchors": ANCHORS.T}, "shape"),
        ({"anchors": ANCHORS * np.nan}, "finite"),
        ({"measurements": [["a"] * 6]}, "numbers"),
        ({"times": [0]}, "2 finite"),
        ({"times": [0, 0]}, "two rows with one time"),
        ({"truth": [1]}, "truth must"),
        ({"sigma": [1, 2]}, "sigma must"),
        ({"method": "fingerprint"}, "needs signal strengths"),
        ({"options": {"colour": 1}}, "no option colour"),
    ],
)
def test_wrong_input_is_named(wrong, message):
    call = {"anchors": ANCHORS, "measurements": ranges_from([(3, 4), (5, 5)]), "method": "ls"}
    with pytest.raises(ValueError, match=message):
        locate(**call | wrong)


def test_ranges_between_agents_place_one_that_hears_no_anchor():
    anchors = np.array([[0, 0], [20, 0], [20, 20], [0, 20]])
    places = np.array([[4, 4], [16, 5], [10, 16], [11, 9]])
    ranges = np.linalg.norm(places[:, None] - anchors, axis=2)
    ranges[3] = np.nan
    peers = [{"D": float(np.linalg.norm(place - places[3]))} for place in places[:3]] + [{}]
    given = {"agents": [*"ABCD"], "truth": places, "sigma": 0.05}
    located = locate(anchors, ranges, peers=peers, **given)
    assert (located.summary["method"], located.summary["availability"]) == ("spawn", 1)
    assert located.errors[3] < 0.1
    with pytest.raises(ValueError, match="'E' in row 0 is not another"):
        locate(anchors, ranges, peers=[{"E": 1}, {}, {}, {}], **given)


def test_a_missing_fix_leaves_the_last_standing_and_an_unknown_truth_is_not_scored():
    anchors = np.array([[0, 0], [20, 0], [20, 20], [0, 20]])
    places = np.array([[4.0 + step, 8] for step in range(5)])
    ranges = np.linalg.norm(places[:, None] - anchors, axis=2)
    ranges[1], places[3] = np.nan, np.nan
    summary = locate(anchors, ranges, method="ls", truth=places, sigma=0.1).summary
    assert summary["tracking_error_mean_m"] == pytest.approx(1, abs=1e-3)  # from 0 to 2 m in 2 s
    assert (summary["availability"], summary["scored"]) == (0.8, 3)
