"""Ranges between agents in the emulator: the wire, walls, faults and position beliefs."""

import json
import math

import pytest

from anchorwatch.emulator import run

PLACES = {"T1": (6, 6), "T2": (12, 5), "T3": (9, 12), "T4": (17, 13), "T5": (20, 6), "T6": (25, 12)}
SCENE = {
    **{"version": 1, "area": [0, 0, 30, 20], "mode": "snapshot", "duration": 60},
    "ranging": {"sigma": 0.05, "max_range": 15, "peers": True},
    "link": {"latency": "10ms"},
    "anchors": [
        {"id": f"A{n}", "position": place}
        for n, place in enumerate([(0, 0), (13, 0), (0, 13), (8, 19), (3, 7)])
    ],
    "agents": [{"id": name, "position": place} for name, place in PLACES.items()],
}


def peer_ranges(folder):
    events = map(json.loads, (folder / "events.jsonl").read_text().splitlines())
    packets = [e["packet"] for e in events if e["event"] == "message"]
    return {
        (p["sender"], peer): value
        for p in packets
        if p["body"]["kind"] == "readings"
        for peer, value in p["body"].get("peers", {}).items()
    }


def excess(ranges):
    return {(a, b): value - math.dist(PLACES[a], PLACES[b]) for (a, b), value in ranges.items()}


def test_both_ends_get_the_same_range_within_reach(virtual):
    ranges = peer_ranges(virtual(SCENE, {"detector.method": "ls"})[1])
    near = {(a, b) for a in PLACES for b in PLACES if 0 < math.dist(PLACES[a], PLACES[b]) <= 15}
    assert ranges.keys() == near
    assert all(value == ranges[b, a] for (a, b), value in ranges.items())
    assert 0.02 < max(map(abs, excess(ranges).values())) < 0.2


def test_walls_and_a_bad_radio_act_on_both_ends(virtual):
    wall = {"from": [9, 0], "to": [9, 7], "excess": 1, "noise": 0, "attenuation": 0}
    fault = {"kind": "bias", "offset": 3}
    overrides = {"detector.method": "ls", "walls": [wall], "agents.T6.fault": fault}
    long = excess(peer_ranges(virtual(SCENE, overrides)[1]))
    for (a, b), metres in {("T1", "T2"): 1, ("T6", "T5"): 3, ("T3", "T4"): 0}.items():
        assert long[a, b] == pytest.approx(long[b, a], abs=1e-3) == pytest.approx(metres, abs=0.2)


@pytest.mark.parametrize("schedule", ["async", "rounds", "sequential"])
def test_peers_place_an_agent_that_hears_no_anchor(schedule):
    summary = run(SCENE, overrides={"detector.schedule": schedule}, virtual=True)
    assert summary["agents"]["T6"]["method"] == "spawn"
    assert summary["agents"]["T6"]["error_mean_m"] < 0.5
    assert summary["ended_by"] == "quiet"


def test_a_false_position_is_what_the_neighbours_are_told(virtual):
    lie = {"kind": "lie", "mode": "position", "offset": [0, 5]}
    _, folder = virtual(SCENE, {"agents.T1.fault": lie})
    events = map(json.loads, (folder / "events.jsonl").read_text().splitlines())
    bodies = [e["packet"]["body"] for e in events if e.get("packet", {}).get("sender") == "T1"]
    told = [body for body in bodies if body["kind"] == "llr"][-1]["belief"]["position"]
    assert told[:2] == pytest.approx((6, 11), abs=0.3)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"mode": "continuous", "ranging.stagger": True}, "goes without stagger"),
        ({"ranging.peers": False, "agents.T1.fault": "bias"}, "with ranging.peers, bias and noise"),
        ({"events": [{"at": 1, "inject": "T1", "kind": "bias"}]}, "a snapshot is measured once"),
        (
            {"detector.method": "robust", "agents.T1.fault": {"kind": "lie", "mode": "position"}},
            "T1 tells nobody its position",
        ),
    ],
)
def test_what_cannot_be_is_refused(overrides, cause):
    with pytest.raises(ValueError, match=cause):
        run(SCENE, overrides=overrides, virtual=True)
