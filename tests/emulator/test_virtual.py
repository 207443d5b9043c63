import math

import numpy as np
import pytest

from anchorwatch.detection.registry import BUILT_IN
from anchorwatch.emulator import run
from anchorwatch.emulator.virtual import VirtualNetwork
from anchorwatch.scenarios.document import bundled

ALIGNED = {"ranging.phase": "aligned"}
RESULTS = ("estimates.csv", "verdicts.csv", "ranges.csv")
ROUGH = {"duration": 4, "link": {"latency": 0.03, "jitter": 0.02, "loss": 0.1, "duplication": 0.1}}


def results(folder):
    return [(folder / name).read_bytes() for name in RESULTS]


def test_one_seed_gives_the_same_bytes_in_another_process(cli, tmp_path, virtual):
    _, folder = virtual("demo", ROUGH)
    cli("run", folder / "scenario.yaml", "--virtual", "--out", "again")
    assert results(tmp_path / "again") == results(folder)
    assert results(virtual("demo", ROUGH | {"seed": 2})[1]) != results(folder)


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_scenario_runs_and_locates(name):
    summary = run(name, overrides={"duration": 7}, virtual=True)
    assert summary["fixes"] > 0
    assert summary["error_median_m"] < 2.5


def test_the_demo_flags_each_fault_in_one_exchange_and_nothing_else():
    summary = run("demo", overrides=ALIGNED, virtual=True)
    assert [fault["outcome"] for fault in summary["faults"]] == ["detected"] * 3
    assert summary["detection_delay_max_s"] <= 0.07
    assert summary["faults_unrecovered"] == summary["false_alarms"] == 0


def test_a_stale_fix_is_scored_against_where_the_agent_is_now(virtual, rows):
    summary, folder = virtual("demo", {"link.latency": 1, "ranging.sigma": 0.01, "duration": 3})
    assert summary["agents"]["T1"]["error_mean_m"] == pytest.approx(1.4 * 2, abs=0.02)
    assert summary["agents"]["T3"]["error_mean_m"] < 0.02
    errors = [float(row["error"]) for row in rows(folder / "estimates.csv")]
    assert summary["error_mean_m"] == pytest.approx(sum(errors) / len(errors), rel=1e-5)


def test_leaving_out_llrs_for_distant_agents_changes_no_result(virtual, monkeypatch):
    wide = ROUGH | {
        **{"area": [0, 0, 200, 200], "ranging.max_range": 40, "events": [], "duration": 1.5},
        **{
            "anchors": {"count": 60, "fault_probability": 0.2},
            "agents": {"count": 12, "speed": 20},
        },
    }
    fewer, folder = virtual("demo", wide)
    monkeypatch.setattr(VirtualNetwork, "_llr_audiences", lambda *_: {})
    everyone, reference = virtual("demo", wide)
    assert results(folder) == results(reference)
    assert fewer["dropped"]["injected"] <= everyone["dropped"]["injected"]


def test_all_ranging_methods_compete_in_one_run():
    methods = [name for name in BUILT_IN if name != "fingerprint"]
    agents = [{"id": m, "position": [22, 27], "detector": {"method": m}} for m in methods]
    overrides = {
        "agents": agents,
        "duration": 1,
        "anchors.A2.fault": {"kind": "bias", "offset": 30},
    }
    figures = run("demo", overrides=overrides, virtual=True)["agents"]
    assert [figures[method]["method"] for method in methods] == methods
    assert figures["ls"]["error_mean_m"] > 3
    assert max(figures[m]["error_mean_m"] for m in ("factor-graph", "robust", "raim")) < 1


def test_an_agents_height_can_be_estimated(virtual, rows):
    places = [(0, 0, 0), (20, 0, 8), (20, 20, 0), (0, 20, 8), (10, 10, 9), (10, 0, 1)]
    overrides = {
        "anchors": [{"id": f"A{n}", "position": place} for n, place in enumerate(places)],
        "agents": [{"id": "T", "position": [6, 9, 3]}],
        **{"detector.height_range": [0, 9], "ranging.sigma": 0.05, "events": [], "duration": 0.2},
    }
    last = rows(virtual("demo", overrides | ALIGNED)[1] / "estimates.csv")[-1]
    assert math.dist([float(last[axis]) for axis in "xyz"], (6, 9, 3)) < 0.3


def test_a_run_folder_replays_as_a_recording_with_a_fault_on_top(virtual, rows, tmp_path):
    _, first = virtual("demo", {"duration": 2, "events": []} | ALIGNED)
    scenario = tmp_path / "replay.yaml"
    scenario.write_text(
        f"version: 1\nrecording: {first.name}\ndetector: {{method: factor-graph}}\n"
        "events: [{at: 1s, inject: A4, kind: bias, offset: 9}]"
    )
    summary, second = virtual(scenario)
    before, after = (
        {(r["time"], r["agent"], r["anchor"]): float(r["range"]) for r in rows(f / "ranges.csv")}
        for f in (first, second)
    )
    biased = {k: v + 9 * (k[2] == "A4" and float(k[0]) >= 1) for k, v in before.items()}
    assert after == pytest.approx(biased, abs=2e-4)
    assert summary["faults_detected"] == 1
    assert summary["error_median_m"] < 0.6


def test_a_users_detector_that_fails_is_named(tmp_path, monkeypatch):
    (tmp_path / "broken.py").write_text(
        "from anchorwatch.detection import Detector\n"
        "class Broken(Detector):\n"
        "    def observe(self, observation): 1 / 0\n"
        "    def solve(self, peers): ...\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(RuntimeError, match=r"T2 failed at 0\.04 s: ZeroDivisionError"):
        run(
            "demo", overrides={"agents.T2.detector.method": "broken:Broken"} | ALIGNED, virtual=True
        )


def test_a_run_that_measures_nothing_says_so():
    summary = run("demo", overrides={"link.latency": 10, "duration": 2}, virtual=True)
    assert summary["warnings"][0].startswith("no estimate from T1, T2, T3, T4")


def test_the_deliveries_show_lost_polls_and_replies_at_their_rate(virtual, rows):
    _, folder = virtual("demo", {"link.loss": 0.3, "duration": 6})
    for kind in ("poll", "reply"):
        lost = [not row["actual"] for row in rows(folder / "deliveries.csv") if row["kind"] == kind]
        assert sum(lost) / len(lost) == pytest.approx(0.3, abs=0.12)


def test_a_scenario_can_be_a_dict_of_python_values():
    places = np.array([[0, 0], [30, 0], [30, 30], [0, 30]])
    anchors = [{"id": f"A{n}", "position": place} for n, place in enumerate(places)]
    scenario = {"version": 1, "area": (0, 0, 30, 30), "anchors": anchors, "agents": np.int64(2)}
    summary = run(scenario, overrides={"duration": 1, "detector.method": "ls"}, virtual=True)
    assert list(summary["agents"]) == ["T1", "T2"]
    assert "duration" not in scenario
    with pytest.raises(ValueError, match=r"the scenario: .*did you mean link\.latency"):
        run(scenario | {"link": {"latancy": 1}}, virtual=True)
