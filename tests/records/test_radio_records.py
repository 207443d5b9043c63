"""What a run records of walls, reach, relays, the shared channel and users' own protocols."""

import json

import pytest

from anchorwatch.protocol.messages import Custom
from anchorwatch.records.board import Board
from anchorwatch.records.events import read_events
from anchorwatch.records.reports.network import first_spread, network_plot
from anchorwatch.records.reports.run_data import RunData
from anchorwatch.records.run_folder import rebuild

CHAIN = {
    "agents": [{"id": f"T{n + 1}", "position": [5 + 10 * n, 25]} for n in range(4)],
    "radio": {"reach": 11, "hops": 3},
    "detector.schedule": "async",
    "link": {"llr": {"latency": "50ms"}},
}


def test_the_report_follows_llrs_hop_by_hop_among_the_walls(virtual):
    walls = [{"from": [40, 0], "to": [40, 50], "material": "concrete"}]
    summary, folder = virtual("li2011", CHAIN | {"walls": walls})
    events = read_events(folder)
    origin, hops = first_spread(start := next(events), events)
    assert origin == "T1"
    assert [hop[:3] for hop in hops] == [("T1", "T2", 1), ("T2", "T3", 2), ("T3", "T4", 3)]
    assert [hop.time for hop in hops] == pytest.approx([0.05, 0.1, 0.15], abs=0.005)
    drawn = network_plot(RunData(folder, start, summary))[0].axes[0].collections
    assert {c.get_label(): len(c.get_segments()) for c in drawn} == {
        "walls": 1,
        "hear each other": 3,
    }


def test_bits_airtime_and_ages_are_those_of_the_packets_and_are_rebuilt(virtual):
    radio = {"radio": {"bitrate": 20_000, "llr_bits": 4, "access": "aloha"}}
    summary, folder = virtual("demo", radio | {"duration": 2, "events": []})
    assert summary["llr_bits"] == summary["llr_messages"] * (64 + 32 + 10 * (12 + 4))
    assert summary["airtime_share"] == summary["llr_bits"] / 20_000 / 2
    assert summary["collisions"] == summary["dropped"]["collision"] > 0
    assert 0 < summary["delivered_share"] < 1
    assert 0.02 + 256 / 20_000 < summary["llr_age_mean_s"] < summary["llr_age_max_s"]
    assert rebuild(folder) == json.loads(json.dumps(summary))


def test_the_status_follows_who_hears_whom(virtual):
    agents = [{"id": "T1", "position": [5, 5]}, {"id": "T2", "position": [13, 5]}]
    agents[1] |= {"waypoints": [[45, 5]], "speed": 4}
    events = [{"at": 1.5, "move": "T2", "position": [6, 6]}]
    _, folder = virtual(
        "demo", {"agents": agents, "radio.reach": 10, "events": events, "duration": 2}
    )
    board, seen = Board(next(read_events(folder))), {}
    for event in read_events(folder):
        board.take(event)
        if event.event in ("start", "hearing"):
            seen[round(event.at)] = board.status().hears["T1"]
    assert seen == {0: ["T2"], 1: [], 2: ["T2"]}


def test_a_link_through_a_wall_is_blocked_and_its_anchor_healthy(virtual, rows):
    walls = [{"from": [45, -1], "to": [45, 51], "material": "concrete"}]
    _, folder = virtual("demo", {"walls": walls, "events": [], "duration": 1})
    verdicts = rows(folder / "verdicts.csv")
    assert {row["anchor"] for row in verdicts if row["blocked"] == "1"} == {"A3", "A4", "A5"}
    assert {row["faulty"] for row in verdicts} == {"0"}


@pytest.mark.parametrize(("last_link", "converged"), [({"T2": 0}, True), ({}, False)])
def test_an_own_protocol_converges_when_linked_and_its_positions_stand(
    new_story, last_link, converged
):
    heard = {"T1": {"T2": 0}, "T2": {"T1": 0, "T3": 0}, "T3": last_link}
    story = new_story([*heard], mode="snapshot", protocols=[*heard])
    for agent in heard:
        story.send(0.5, agent, Custom(type="Mean", data=1, bits=32))
        for time, x in ((1, 2.0), (2, 1.005), (3, 1.0)):
            story.believes(time, agent, 0, x, {"revision": 0, "heard": heard[agent]}, A=None)
    summary = story.summary()
    assert (summary["converged"], summary["settled_at_s"]) == (converged, 2 if converged else None)
    assert (summary["llr_messages"], summary["llr_bits"]) == (3, 3 * (64 + 32))


def test_a_range_between_agents_is_written_once_and_places_settle_before_convergence(virtual, rows):
    agents = [{"id": f"T{n}", "position": [8 + 7 * n, 20 + 5 * (n % 2)]} for n in range(5)]
    overrides = {"agents": agents, "ranging.peers": True, "detector": {"method": "spawn"}}
    summary, folder = virtual("li2011", overrides | {"ranging.sigma": 0.2, "anchors": 4})
    pairs = [frozenset((row["agent"], row["peer"])) for row in rows(folder / "peers.csv")]
    assert len(pairs) == len(set(pairs)) == 10
    assert summary["converged"]
    estimates = rows(folder / "estimates.csv")
    final = {row["agent"]: row for row in estimates}
    for row in estimates:
        if float(row["time"]) > summary["settled_at_s"]:
            assert abs(float(row["x"]) - float(final[row["agent"]]["x"])) < 0.03
