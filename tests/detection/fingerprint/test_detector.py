import math
from dataclasses import replace

import numpy as np
import pytest

from anchorwatch.detection import MethodError, Observation, Setup, Survey, make_detector
from anchorwatch.records.readers import read_dataset

SPOTS = np.random.default_rng(0).uniform((1, 1), (15, 11), (40, 2))


def fix_of(detector, observation, peers=None):
    detector.observe(observation)
    return detector.solve(peers or {})


def single_fixes(office, **settings):
    return [
        fix_of(office.detector(**settings), office.hear(spot, agent=n))
        for n, spot in enumerate(SPOTS)
    ]


def mean_error(fixes, places):
    return np.mean([math.dist(f.position[:2], p) for f, p in zip(fixes, places, strict=True)])


def test_a_single_fix_is_close_and_its_ellipse_honest(office):
    fixes = single_fixes(office)
    squares = []
    for fix, spot in zip(fixes, SPOTS, strict=True):
        (xx, xy, yy), error = fix.covariance, fix.position[:2] - spot
        squares.append(error @ np.linalg.solve([[xx, xy], [xy, yy]], error))
    assert mean_error(fixes, SPOTS) < 1.8
    assert 0.5 < np.median(squares) / (2 * math.log(2)) < 2  # a chi-square's, with 2 degrees


def test_three_transmitters_surveyed_with_one_sample_a_point_are_enough(office):
    seen = set()

    def first_of_three(point, x, y, anchor):
        fresh = anchor in ("A1", "A3", "A7") and (point, anchor) not in seen
        seen.add((point, anchor))
        return fresh

    fixes = single_fixes(office, survey=office.part(first_of_three))
    assert mean_error(fixes, SPOTS) < 0.7 * np.hypot(*(SPOTS - (8, 6)).T).mean()


def test_tracking_beats_independent_fixes_on_a_measured_walk(real_data, office):
    dataset = read_dataset(real_data("ble-tetam"))
    survey = Survey(**vars(dataset.survey))
    epochs = [epoch for epoch in dataset.epochs if epoch.agent == "W4"]
    walk = [dataset.truth["W4"].at(epoch.time)[:2] for epoch in epochs]
    heard = [Observation(e.time, e.anchors, e.positions, e.values) for e in epochs]

    def error(**options):
        detector = office.detector(survey, (0, 0, 20.7, 17.6), **options)
        return mean_error([fix_of(detector, observation) for observation in heard], walk)

    assert error() < 0.8 * error(tracking=False, window=1)


def test_a_track_follows_a_walker(office):
    walk, detector = [(2 + 0.16 * step, 3 + 0.08 * step) for step in range(60)], office.detector()
    fixes = [fix_of(detector, office.hear(place, step)) for step, place in enumerate(walk)]
    assert mean_error(fixes, walk) < 1.5


def test_a_track_recovers_when_the_agent_is_suddenly_elsewhere(office):
    detector = office.detector()
    for step in range(45):
        fix = fix_of(detector, office.hear((2, 2) if step < 20 else (14, 10), step))
    assert math.dist(fix.position[:2], (14, 10)) < 2 and max(fix.p_faulty.values()) < 0.5


def test_confidence_keeps_a_spike_from_moving_the_fix(office):
    def shift(name):
        fixes = []
        for spike in (0, 30):
            detector = office.detector(filter=name, fault_prior=0)
            for step in range(7):
                heard = office.hear((4, 4), step, drops={"A8": -spike * (step == 6)})
                fix = fix_of(detector, heard)
            fixes.append(fix.position)
        return math.dist(*fixes)

    assert shift("combined") < shift("none") / 4


def network(office, steps, **fault):
    """Per step and agent: the fix alone and the fix with peers. The fault lasts from 10 to 25."""
    starts = np.array([(3, 3), (13, 9), (12, 2), (3, 9)])
    detectors, history = [office.detector() for _ in starts], []
    for step in range(steps):
        places = starts + np.sign(8 - starts[:, :1]) * (0.12 * step, 0)
        now = fault if 10 <= step < 25 else {}
        alone = [
            fix_of(detector, office.hear(place, step, agent=n, **now))
            for n, (detector, place) in enumerate(zip(detectors, places, strict=True))
        ]
        together = [
            detector.solve({str(k): fix.llr for k, fix in enumerate(alone) if k != n})
            for n, detector in enumerate(detectors)
        ]
        history.append((alone, together))
    return history


def flagged(fixes):
    return [{anchor for anchor, p in fix.p_faulty.items() if p > 0.5} for fix in fixes]


def test_a_weak_battery_is_flagged_sooner_with_peers_and_cleared_after_healing(office):
    history = network(office, 38, drops={"A4": 15})
    alone, together = ([flagged(step[mode]) for step in history] for mode in (0, 1))
    accused, clear = [{"A4"}] * 4, [set()] * 4
    assert 10 <= together.index(accused) < alone.index(accused)
    assert together[9] == together[-1] == clear and together[24] == accused


def test_a_moved_anchor_is_noticed(office):
    _, together = network(office, 25, moved={"A1": (11, 9, 2.5)})[-1]
    assert flagged(together) == [{"A1"}] * 4


def test_an_llr_holds_nothing_that_peers_said_of_that_anchor(office):
    detector = office.detector()
    for step in range(5):
        alone = fix_of(detector, office.hear((4, 4), step))
    told = detector.solve({"T2": {"A4": 20.0, "unknown": 5.0}})
    assert told.llr["A4"] == pytest.approx(alone.llr["A4"], abs=1e-9)
    assert told.p_faulty["A4"] > 0.99 > 0.1 > alone.p_faulty["A4"]


def test_a_peers_accusation_undoes_an_anchors_pull_on_the_whole_track(office):
    fixes = []
    for drop in (0, 8):
        detector = office.detector()
        for step in range(15):
            alone = fix_of(detector, office.hear((4, 4), step, drops={"A4": drop}))
        fixes.append((alone, detector.solve({"T2": {"A4": 30.0}})))
    pull, left = (math.dist(a.position, b.position) for a, b in zip(*fixes, strict=True))
    assert left < pull / 2


def test_earlier_solves_leave_no_trace(office):
    quiet, busy, peers = office.detector(), office.detector(), {"T2": {"A1": 3.0}}
    for step in range(5):
        quiet.observe(office.hear((4, 4), step))
        fix_of(busy, office.hear((4, 4), step), {"T2": {"A1": 30.0, "A4": -9.0}})
    assert busy.solve(peers) == quiet.solve(peers) != quiet.solve({})


def test_where_an_anchor_is_heard_locates_even_if_its_strength_does_not(office):
    rows = [
        (f"{x} {y}", (x, y), anchor)
        for x in range(10)
        for y in range(3)
        for anchor in ("both", "west" if x < 5 else "east")
    ]
    points, places, anchors = zip(*rows, strict=True)
    survey = Survey(points, np.array(places, float), anchors, np.full(len(rows), -70.0))
    detector = office.detector(survey, (0, 0, 9, 2), fault_prior=0)
    heard = Observation(0, ("both", "east"), np.full((2, 3), np.nan), np.array([-70.0, -70]))
    assert fix_of(detector, heard).position[0] > 6


def test_utm_sized_coordinates_only_shift_the_fix(office):
    origin = np.array([512_345.0, 6_398_765.0])
    survey = replace(office.survey, positions=office.survey.positions + origin)
    far = office.detector(survey, tuple(np.tile(origin, 2) + office.area))
    here, there = (fix_of(d, office.hear((4, 4))) for d in (office.detector(), far))
    assert there.position[:2] - origin == pytest.approx(here.position[:2], abs=1e-3)


def test_equal_surveys_share_one_map(office):
    copy = replace(office.survey, rss=office.survey.rss.copy())
    other = replace(office.survey, rss=office.survey.rss - 1)
    assert office.detector()._map is office.detector(copy)._map is not office.detector(other)._map


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "settings", [{}, {"tracking": False, "estimate": "map"}, {"fault_prior": 1}]
)
def test_any_readings_get_a_finite_answer_or_a_reason(office, settings):
    detector = office.detector(**settings)
    for time, readings, status in [
        (0, {}, "no-fix"),
        (0, {"stranger": -60}, "no-fix"),
        (0, {"A1": math.nan}, "no-fix"),
        (0, {"A1": -60}, "ambiguous"),
        (0, {"A1": -60, "stranger": -60}, "ambiguous"),
        (1e9, {"A1": 1e300, "A2": -1e300, "A3": 0}, "ambiguous"),
    ]:
        values, places = np.array([*readings.values()], float), np.zeros((len(readings), 3))
        fix = fix_of(detector, Observation(time, tuple(readings), places, values))
        assert fix.status == status and fix.reason
        numbers = [*(fix.position or ()), *(fix.covariance or ())]
        numbers += [*fix.llr.values(), *fix.p_faulty.values()]
        assert all(type(number) is float and math.isfinite(number) for number in numbers)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("width", [2, 16])
def test_a_survey_along_one_line_gives_an_ambiguous_fix(office, width):
    survey = office.part(lambda point, x, y, anchor: y == 4 and x <= width)
    fix = fix_of(office.detector(survey), office.hear((1, 4)))
    assert "collinear" in fix.reason and math.dist(fix.position[:2], (1, 4)) < 3


def test_an_unusable_survey_is_refused_with_its_cause(office):
    full = office.survey
    for survey, area, cause in [
        (office.part(lambda *_: False), None, "no samples"),
        (office.part(lambda point, *_: point == "R1"), None, "two positions or more"),
        (replace(full, rss=full.rss * np.nan), None, "finite"),
        (replace(full, points=("R1",) * len(full.rss)), None, "R1 has two positions"),
        (full, (100, 100, 110, 110), "outside the survey"),
    ]:
        with pytest.raises(MethodError, match=cause):
            office.detector(survey, area)
    with pytest.raises(MethodError, match="needs a survey"):
        make_detector("fingerprint", Setup(area=office.area, max_range=20))
