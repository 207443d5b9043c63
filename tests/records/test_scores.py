"""The figures' definitions, on events made by hand."""

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from anchorwatch.protocol.messages import Estimate, Llr, Readings, Signal
from anchorwatch.records.scoring.decisions import Decisions, Histogram
from anchorwatch.records.scoring.errors import Spread, tracking_figures

WALK = {"times": [0, 10], "points": [(0, 0, 0), (10, 0, 0)]}


def test_the_tracking_error_weighs_time_and_the_error_weighs_epochs(story):
    for tenth in range(1, 10):
        story.believes(tenth / 10, "T1", x=4.0 if tenth < 9 else 1.0)
    story.believes(5, "T2", x=3.0)
    story.believes(6, "T2", x=None)
    summary = story.summary(10.1)
    assert summary["tracking_error_mean_m"] == pytest.approx(((0.8 * 4 + 9.2) / 10 + 3) / 2)
    assert (summary["error_mean_m"], summary["fixes"], summary["no_fixes"]) == (2, 3, 1)
    assert summary["availability"] == 2 / 22


def test_a_position_goes_stale_as_its_agent_walks_on(new_story):
    story = new_story(["T1"], routes={"T1": WALK})
    for epoch in range(10):
        story.believes(epoch, "T1", x=epoch)
    summary = story.summary()
    figures = [summary[f"tracking_error_{name}_m"] for name in ("mean", "median", "rmse", "p95")]
    assert figures == pytest.approx([0.5, 0.5, 3**-0.5, 0.95], abs=0.02)
    assert (summary["error_mean_m"], summary["availability"]) == (0, 1)


def test_an_agent_with_no_position_is_at_the_centre_even_if_it_says_nothing(story):
    story.believes(0, "T1", x=None)
    story.polls("T2", 0)
    agents = story.summary()["agents"].values()
    assert [agent["tracking_error_mean_m"] for agent in agents] == [5, 5]


def test_a_move_counts_from_its_instant_and_a_lie_takes_its_time_out(new_story):
    story = new_story(["T1"])
    story.believes(0, "T1")
    story.move(2, "T1", (0, 4))
    story.fault(4, "T1", "lie")
    summary = story.summary()
    assert (summary["tracking_error_mean_m"], summary["availability"]) == (2, 1 / 4)


def test_a_recorded_truth_is_unknown_past_its_rows_and_in_a_long_gap(new_story):
    times = [0, 1, 2, 3, 20, 21]
    route = {"times": times, "points": [(t, 0, 0) for t in times], "recorded": True}
    story = new_story(["T1"], routes={"T1": route})
    for epoch in range(30):
        story.believes(epoch + 0.5, "T1", x=epoch + 0.5 if epoch < 3 or epoch >= 19 else 99)
    summary = story.summary(30)
    assert summary["error_mean_m"] == 0
    assert summary["tracking_error_mean_m"] == pytest.approx((1.125 + 0.5) / 3.5, abs=1e-3)


def test_a_long_runs_errors_take_bounded_room_and_keep_their_quantiles():
    spread, errors = Spread(), np.random.default_rng(1).lognormal(size=(100, 2000))
    for batch in errors:
        spread.add(batch, np.ones(len(batch)))
    exact = errors.mean(), np.median(errors), (errors**2).mean() ** 0.5, np.quantile(errors, 0.95)
    assert list(tracking_figures([spread]).values()) == pytest.approx(exact, rel=0.01)
    assert len(spread.errors) < 5000


@pytest.mark.parametrize(
    ("first", "second", "outcome", "delay", "share"),
    [
        ("..FFFFFF..", "...FFFFF..", "detected", 1.3, 4.7 / 6),
        ("..FFFFFF..", "..FF.FFF..", "detected", 3.3, 4.7 / 6),  # two epochs do not hold
        ("..FFFFFF..", "..FFF.....", "detected", 0.3, 3 / 6),
        ("..FFFFFF..", ".......F..", "detected", 5.3, 0.7 / 6),  # to the fault's end
        ("..FFFFFF..", "..FF?FF?..", "missed", None, 4 / 6),  # silence is no flag
        ("..FFFFFF..", "...     ..", "missed", None, 0),  # the doubter lost its packets
        ("..FFFFFF..", "          ", "detected", 0.1, 5.9 / 6),
        ("..FFFFFF..", "..F  FFF..", "detected", 0.3, 5.7 / 6),  # a lost range lowers no flag
        (".FFFFFFF..", ".FFFFFFF..", "already-flagged", None, 1),
        ("..      ..", "..      ..", "unscored", None, None),
    ],
)
def test_a_fault_is_detected_when_all_who_measure_it_flag_it_and_that_holds(
    story, first, second, outcome, delay, share
):
    story.fault(2, "A", "bias")
    story.fault(8, "A", None)
    story.says("T1", first)
    story.says("T2", second, after=0.3)
    summary = story.summary()
    (fault,) = summary["faults"]
    assert (fault["outcome"], fault["detection_delay_s"]) == (outcome, delay)
    assert fault["flagged_share"] == pytest.approx(share)
    assert len(summary["warnings"]) == summary["faults_already_flagged"]


@pytest.mark.parametrize(("after", "delay"), [(".....", 0.1), ("FF...", 2.1), ("?????", None)])
def test_recovery_needs_a_verdict(story, after, delay):
    story.fault(1, "A", "bias")
    story.fault(5, "A", None)
    story.says("T1", ".FFFF" + after)
    summary = story.summary()
    assert (summary["recovery_delay_mean_s"], summary["faults_unrecovered"]) == (delay, not delay)


def test_a_reply_that_never_arrives_still_makes_its_agent_a_witness(story):
    story.fault(0, "A", "bias")
    story.says("T1", "F" * 10)
    story.says("T2", " " * 10)
    assert story.summary()["faults_detected"] == 1
    for epoch in range(10):
        story.send(epoch + 0.5, "A", Signal(epoch=epoch, position=(0, 0, 0), rss=-50), to="T2")
    assert story.summary()["faults_missed"] == 1


@pytest.mark.parametrize(("peers", "outcome"), [({"T2": 3.0}, "detected"), (None, "missed")])
def test_an_agent_with_ranges_to_peers_keeps_its_flag_when_its_one_anchor_is_lost(
    story, peers, outcome
):
    story.fault(0, "A", "bias")
    for epoch in range(0, 10, 2):
        story.believes(epoch + 0.1, "T1", A=0.9)
        lost = Readings(epoch=epoch + 1, measured_at=epoch + 1, values={}, peers=peers)
        story.send(epoch + 1.1, "T1", lost)
        story.send(epoch + 1.1, "T1", Estimate(epoch=epoch + 1, status="no-fix"))
    assert story.summary()["faults"][0]["outcome"] == outcome


def test_a_fault_from_the_start_waits_for_every_agents_first_word(story):
    story.fault(0, "A", "bias")
    story.says("T1", "FFFF")
    story.says("T2", "FFFF", after=1.4)
    assert story.summary()["detection_delay_mean_s"] == 1.4


def test_liars_count_for_nothing_and_unheard_anchors_are_not_missed(story):
    story.fault(0, "T2", "lie")
    story.fault(0, "A", "bias")
    story.fault(0, "B", "silent")
    story.believes(0.1, "T1", x=1.0, A=0.9)
    story.believes(0.2, "T2", x=50.0, A=0.0)
    summary = story.summary(1)
    assert [f["outcome"] for f in summary["faults"]] == ["unscored", "detected", "unscored"]
    assert (summary["error_mean_m"], summary["agents"]["T2"]["error_mean_m"]) == (1, 50)
    assert summary["tracking_error_mean_m"] == pytest.approx(1)


def test_a_method_without_verdicts_makes_no_decisions_and_blocks_no_detection(new_story):
    story = new_story({"T1": "judges", "T2": "fits"})
    story.fault(0, "A", "bias")
    for epoch in range(4):
        story.believes(epoch + 0.1, "T2", A=None, B=None)
    assert (story.summary()["decisions"], story.summary()["faults_missed"]) == (0, 1)
    story.says("T1", "FFF?")
    summary = story.summary()
    assert [summary[key] for key in ("decisions", "missed_detections", "faults_missed")] == [
        8,
        1,
        0,
    ]


def test_each_epochs_last_verdict_is_judged_by_the_truth_when_it_was_measured(story):
    story.believes(0.1, "T1", A=0.9, B=0.9)
    story.fault(0.15, "A", "bias")
    story.believes(0.2, "T1", A=0.1, B=0.9)  # epoch 0: B is a false alarm
    story.believes(1.1, "T1", A=0.5, B=0.1)  # epoch 1: A is missed
    story.believes(2.1, "T1", A=0.9, B=0.1)
    summary = story.summary()
    assert (summary["missed_detection_rate"], summary["false_alarm_rate"]) == (1 / 2, 1 / 4)
    assert summary["p_err"] == pytest.approx(2 / 6 * 1 / 2 + 4 / 6 * 1 / 4)
    assert summary["roc_auc"] == (3 + 3.5) / 8


def test_blaming_an_anchor_for_a_blocked_link_is_a_false_alarm(story):
    story.fault(0, "A", "nlos", agents=["T1"])
    story.ranges(0.1, "T1", 0, "AB", walled=("B",))
    story.believes(0.1, "T1", A=0.9, B=0.9)
    story.believes(0.1, "T2", A=0.9)
    summary, scorer = story.summary(), story.board(1).scorer
    assert (summary["decisions"], summary["false_alarms"], summary["faults_missed"]) == (3, 3, 0)
    assert [scorer.conditions(agent, 0)[1] for agent in ("T1", "T2")] == [{"A", "B"}, set()]


def test_the_binned_roc_area_is_the_exact_one_and_a_true_posterior_is_calibrated():
    rng, decisions = np.random.default_rng(2), Decisions()
    p = 1 / (1 + np.exp(-rng.normal(-1, 4, 40_000)))
    faulty = rng.random(len(p)) < p
    decisions.add(dict(enumerate(p)), range(len(p)), {*np.flatnonzero(faulty).tolist()})
    histogram = Histogram.read(decisions.histogram().text())
    exact = mannwhitneyu(p[faulty], p[~faulty]).statistic / faulty.sum() / (~faulty).sum()
    assert histogram.area() == pytest.approx(exact, abs=2e-4)
    said, share, count = histogram.calibration()
    assert (len(said), count.sum()) == (10, len(p))
    assert share == pytest.approx(said, abs=0.03)


@pytest.fixture
def snapshot(new_story):
    def play(beliefs, heard=1, sent=1, **last):
        story = new_story(mode="snapshot")
        story.send(0, "T1", Llr(llr={"A": 1.0}, revision=1))
        story.send(0, "T2", Llr(llr={}, revision=sent))
        story.believes(0.5, "T1", 0, A=0.0)
        for time, p in beliefs:
            fields = {"revision": 1, "heard": {"T1": heard}, **last}
            story.believes(time, "T2", 0, x=time, fields=fields, A=p)
        return story.summary()

    return play


def test_convergence_runs_from_the_last_ranges_to_the_last_entry_into_the_band(snapshot):
    summary = snapshot([(1, 0.2), (2, 0.895), (3, 0.5), (4, 0.891), (5, 0.909), (6, 0.9)])
    assert [summary[k] for k in ("converged", "convergence_time_s", "settled_at_s")] == [True, 3, 4]
    assert summary["error_mean_m"] == summary["tracking_error_mean_m"] == (0 + 6) / 2


@pytest.mark.parametrize("behind", [{"heard": 0}, {"sent": 0}])
def test_a_message_still_queued_or_on_its_way_means_not_converged(snapshot, behind):
    summary = snapshot([(1, 0.2)], **behind)
    assert (summary["converged"], summary["convergence_time_s"]) == (False, None)


def test_an_oscillation_that_runs_out_of_iterations_is_not_converged(snapshot):
    swinging = [(time, time % 2) for time in range(1, 10)]
    steady = [(1, 0.0), *((time, 1.0) for time in range(2, 10))]
    assert not snapshot(swinging, revision=None, exhausted=True)["converged"]
    assert snapshot(steady, revision=None, exhausted=True)["convergence_time_s"] == 1


def test_an_outside_agent_that_reports_only_positions_blocks_no_detection(story):
    story.fault(0, "A", "bias")
    story.says("T1", "FFFF")
    for epoch in range(4):
        story.polls("T2", epoch)
        story.send(epoch + 0.1, "A", Signal(epoch=epoch, position=(0, 0, 0), rss=-50), to="T2")
        story.send(epoch + 0.9, "T2", Estimate(epoch=epoch, position=(1, 0, 0)))
    summary = story.summary(4)
    assert (summary["faults_detected"], summary["availability"], summary["decisions"]) == (1, 1, 8)
