import json

import pytest

from anchorwatch.emulator import run

each_schedule = pytest.mark.parametrize("schedule", ["async", "rounds", "sequential"])


def llr_packets(folder):
    events = map(json.loads, (folder / "events.jsonl").read_text().splitlines())
    return [e["packet"] for e in events if e.get("packet", {}).get("body", {}).get("kind") == "llr"]


@each_schedule
@pytest.mark.parametrize(
    "link",
    [{}, {"latency": "50ms", "jitter": "40ms", "duplication": 0.3}, {"llr": {"loss": 0.5}}],
    ids=["clean", "jumbled", "lossy"],
)
def test_every_schedule_reaches_the_beliefs_of_algorithm_1(virtual, plain_beliefs, schedule, link):
    common = {"agents": 4, "ranging.max_range": 45, "anchors.count": 14}
    summary, folder = virtual("li2011", common | {"detector.schedule": schedule, "link": link})
    assert summary["converged"]
    ours, plain = plain_beliefs(folder)
    assert ours == pytest.approx(plain, abs=0.01)


@pytest.mark.live
def test_live_agents_reach_the_beliefs_of_algorithm_1(plain_beliefs, tmp_path):
    run("li2011", overrides={"agents": 3, "ranging.window": "2s"}, out=tmp_path / "live")
    ours, plain = plain_beliefs(tmp_path / "live")
    assert ours == pytest.approx(plain, abs=0.01)


def test_sequential_agents_take_turns_one_latency_apart(virtual):
    _, folder = virtual("li2011", {"agents": 3, "link": {"llr": {"latency": "30ms"}}})
    turns = llr_packets(folder)[:5]
    assert [p["sender"] for p in turns] == ["T1", "T2", "T3", "T1", "T2"]
    assert [p["time"] for p in turns] == pytest.approx([0.031 * n for n in range(5)])


def test_a_round_waits_for_its_slowest_link(virtual):
    slow = {"pairs": [{"between": ["T1", "T2"], "latency": "150ms"}]}
    _, folder = virtual("li2011", {"agents": 3, "detector.schedule": "rounds", "link": slow})
    second = {p["sender"]: p["time"] for p in llr_packets(folder) if p["body"]["step"] == 2}
    assert second == pytest.approx({"T1": 0.151, "T2": 0.151, "T3": 0.001})


@each_schedule
@pytest.mark.parametrize("dead", ["T1", "T3"])
def test_no_schedule_hangs_on_a_peer_that_is_cut_off(virtual, rows, schedule, dead):
    events = [
        {"at": 0.5, "link": {"partition": [[dead]]}},
        {"at": 5, "link": {"partition": None}},
    ]
    overrides = {"detector.schedule": schedule, "events": events, "duration": 7}
    _, folder = virtual("demo", overrides)
    packets = llr_packets(folder)

    def revisions(agent, start, end):
        window = [p for p in packets if p["sender"] == agent and start <= p["time"] < end]
        return len({p["body"]["revision"] for p in window})

    assert min(revisions("T2", start, start + 1) for start in range(7)) >= 2
    assert revisions(dead, 6, 7) >= 4
    states = [r["status"] for r in rows(folder / "estimates.csv") if r["agent"] == dead]
    assert "no-fix" in states
    assert states[-1] == "ok"


@each_schedule
def test_a_latency_of_many_periods_still_finds_the_faults(schedule):
    overrides = {"detector.schedule": schedule, "link.latency": "700ms", "duration": 9}
    summary = run("demo", overrides=overrides, virtual=True)
    assert summary["faults_detected"] == 2
    assert summary["detection_delay_mean_s"] >= 1.4
    assert summary["no_fixes"] == 0


def test_the_reply_window_follows_a_rise_in_jitter(virtual, rows):
    events = [{"at": 1, "link": {"latency": "200ms", "jitter": "60ms"}}]
    summary, folder = virtual("demo", {"events": events, "duration": 6})
    late = [r for r in rows(folder / "ranges.csv") if 3 <= float(r["time"]) < 5]
    assert summary["dropped"]["late"] > 0
    assert len(late) > 0.95 * 10 * 4 * 10


def test_a_snapshot_polls_again_until_it_has_the_same_ranges(virtual):
    _, clean = virtual("li2011")
    _, lossy = virtual("li2011", {"link.loss": 0.4})
    ranges = [sorted((f / "ranges.csv").read_text().splitlines()) for f in (clean, lossy)]
    assert ranges[0] == ranges[1]


def test_an_agent_that_does_not_cooperate_sends_no_llrs():
    summary = run("li2011", overrides={"detector.cooperate": False}, virtual=True)
    assert (summary["llr_messages"], summary["convergence_time_s"]) == (0, 0)


def test_a_drop_in_latency_leaves_no_lasting_delay(virtual, rows):
    events = [{"at": 0, "inject": "A1", "kind": "silent"}, {"at": 3, "link": {"latency": "10ms"}}]
    _, folder = virtual(
        "demo",
        {"link.latency": "900ms", "events": events, "duration": 6, "ranging.phase": "aligned"},
    )
    first = next(row for row in rows(folder / "estimates.csv") if row["epoch"] == "28")
    assert float(first["time"]) == pytest.approx(28 * 0.2 + 2 * 0.01 + 0.05)


@each_schedule
def test_an_agent_that_one_peer_cannot_hear_still_sends_its_news(virtual, schedule):
    link = {"latency": "20ms", "pairs": [{"between": ["T1", "T2"], "loss": 1}]}
    overrides = {"detector.schedule": schedule, "link": link, "events": [], "duration": 6}
    _, folder = virtual("demo", overrides)
    late = [p for p in llr_packets(folder) if p["time"] >= 4]
    for agent in ("T1", "T2", "T3", "T4"):
        assert len({p["body"]["revision"] for p in late if p["sender"] == agent}) >= 5, agent
