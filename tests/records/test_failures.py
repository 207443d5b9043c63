"""Whole runs in which a failing network or an evasive detector must not look good."""

import numpy as np
import pytest

from anchorwatch.detection import Fix
from anchorwatch.detection.methods.factor_graph import FactorGraph
from anchorwatch.emulator import run
from anchorwatch.studies.locating.driver import Request
from anchorwatch.studies.locating.folder import locate_into

ALIGNED = {"ranging.phase": "aligned"}


class Evasive(FactorGraph):
    def solve(self, peers):
        fix = super().solve(peers)
        return Fix(status="no-fix", reason=fix.reason) if fix.status == "ambiguous" else fix


def play(scenario, overrides):
    return run(scenario, overrides=overrides, virtual=True)


@pytest.mark.parametrize(
    "link", [{"latency": 0.9}, {"latency": 1.1}, {"latency": 6}, {"ranging": {"loss": 1}}]
)
def test_faults_whose_ranges_come_too_late_or_never_are_missed(link):
    summary = play("sparse", ALIGNED | {"link": link})
    assert [fault["outcome"] for fault in summary["faults"]] == ["missed"] * 4


def test_a_detector_gains_nothing_by_keeping_its_doubts_to_itself():
    alone = ALIGNED | {"detector.cooperate": False}
    frank, evasive = play("sparse", alone), play("sparse", alone | {"detector.method": Evasive})
    assert (frank["availability"], frank["faults_missed"]) == (1, 2)
    assert evasive["availability"] == (200 - frank["ambiguous"]) / 200
    assert evasive["decisions"] == frank["decisions"] == 900
    assert evasive["faults_missed"] == 4
    assert evasive["missed_detections"] > frank["missed_detections"]
    assert evasive["p_err"] > frank["p_err"]


def test_the_tracking_error_is_the_error_over_time_and_grows_with_latency(virtual, rows):
    means = []
    for latency in (0, 0.19):
        summary, folder = virtual("sparse", ALIGNED | {"link.llr.latency": latency})
        estimates, over_time = rows(folder / "estimates.csv"), []
        for agent in summary[
            "agents"
        ]:  # they stand still, so each row's error holds until the next
            own = [(float(r["time"]), float(r["error"])) for r in estimates if r["agent"] == agent]
            times, errors = np.array(own).T
            over_time.append(np.average(errors, weights=np.diff(times, append=10)))
        assert summary["tracking_error_mean_m"] == pytest.approx(np.mean(over_time), rel=1e-5)
        means.append(summary["tracking_error_mean_m"])
    assert means == pytest.approx([0.212, 0.319], abs=0.002)


@pytest.mark.parametrize(
    "overrides",
    [
        {"link.llr.loss": 1},
        {"link.partition": [["T1"], ["T2"]]},
        {"link.ranging.loss": 1},
        {"link.pairs": [{"between": ["T1", "T2"], "loss": 1}]},
        {"detector.method": Evasive, "anchors.count": 2},
    ],
)
def test_a_network_that_is_cut_or_has_no_fix_does_not_converge(overrides):
    summary = play("li2011", overrides)
    assert (summary["converged"], summary["settled_at_s"]) == (False, None)
    assert summary["ended_by"] == "quiet"


def test_lost_ranges_make_beliefs_settle_later():
    for seed in range(1, 4):
        clear, lossy = (play("li2011", {"seed": seed, "link.ranging.loss": p}) for p in (0, 0.3))
        assert lossy["settled_at_s"] > clear["settled_at_s"] > clear["convergence_time_s"]


def test_a_flag_that_a_liar_talks_down_is_no_detection():
    lie = {"at": 0, "inject": "T3", "kind": "lie"}
    summary = play("li2011", {"agents.count": 3, "events": [lie]})
    assert summary["missed_detection_rate"] == 1
    assert (summary["faults_detected"], summary["faults_missed"]) == (0, 2)


def test_a_fault_that_replaces_a_flagged_one_is_counted_apart():
    events = [{"at": 1, "inject": "A2", "kind": "bias", "offset": 9}]
    events.append({"at": 2, "inject": "A2", "kind": "bias", "offset": 0})
    summary = play("demo", {"events": events, "duration": 3})
    assert [fault["outcome"] for fault in summary["faults"]] == ["detected", "already-flagged"]
    assert (summary["faults_detected"], summary["faults_unrecovered"]) == (1, 0)
    assert "A2 at 2 s" in summary["warnings"][0]


def test_verdicts_carry_their_epoch_and_truth_and_give_the_summarys_decisions(virtual, rows):
    events = [{"at": 0.5, "inject": "A2", "kind": "bias", "offset": 1.5}]
    events.append({"at": 0.5, "inject": "A3", "kind": "nlos", "agents": ["T1"]})
    summary, folder = virtual("demo", ALIGNED | {"events": events, "duration": 2})
    last = {(r["agent"], int(r["epoch"]), r["anchor"]): r for r in rows(folder / "verdicts.csv")}
    for (agent, epoch, anchor), row in last.items():
        assert int(row["faulty"]) == (anchor == "A2" and epoch >= 3)
        assert int(row["blocked"]) == ((agent, anchor) == ("T1", "A3") and epoch >= 3)
    wrong = [(float(row["p_faulty"]) > 0.5) != int(row["faulty"]) for row in last.values()]
    assert (summary["decisions"], summary["p_err"]) == (len(wrong), np.mean(wrong))


def test_a_replay_is_scored_only_where_it_has_a_truth_as_locate_is(virtual, tmp_path):
    _, first = virtual("demo", ALIGNED | {"duration": 6, "events": []})
    data = tmp_path / "data"
    data.mkdir()
    for name in ("anchors.csv", "ranges.csv"):
        (data / name).write_bytes((first / name).read_bytes())
    header, *lines = (first / "truth.csv").read_text().splitlines()
    kept = [line for line in lines if float(line.split(",")[0]) <= 2]
    (data / "truth.csv").write_text("\n".join([header, *kept]))
    method = "factor-graph"
    replayed = play({"version": 1, "recording": data, "detector": {"method": method}}, {})
    located = locate_into(data, tmp_path / "located", Request(method=method))
    for key in ("error_mean_m", "tracking_error_mean_m"):
        assert replayed[key] == pytest.approx(located[key], rel=0.05)
    assert replayed["availability"] == located["availability"] == 1


@pytest.mark.slow
@pytest.mark.live
def test_real_ranges_replayed_live_with_a_fault_agree_with_locate(tmp_path, real_data):
    data = real_data("lias-uwb")
    scenario = {"version": 1, "recording": data, "duration": 8}
    scenario["events"] = [{"at": 3, "inject": "A2", "kind": "bias", "offset": 2}]
    live = run(scenario, out=tmp_path / "live")
    located = locate_into(tmp_path / "live", tmp_path / "located", Request())
    assert live["faults_detected"] == 1
    for key in ("error_mean_m", "tracking_error_mean_m"):
        assert live[key] == pytest.approx(located[key], rel=0.1)
