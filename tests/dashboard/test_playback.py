import asyncio
import json
import math

import pytest

from anchorwatch.dashboard import playback
from anchorwatch.dashboard.playback import Playback
from anchorwatch.protocol.errors import InputError
from anchorwatch.records.events import Received, read_events


def frame(source, at):
    return json.loads(asyncio.run(source.frame("", at)))


def test_a_frame_shows_nothing_later_than_its_time(finished):
    source = Playback(finished)
    for at, fault in ((-5, None), (1.99, None), (2.2, "bias"), (3.99, "bias"), (math.inf, None)):
        status = frame(source, at)["status"]
        assert status["anchors"][1]["fault"] == fault
        assert status["time"] <= max(at, 0)
    summary = json.loads((finished / "summary.json").read_text())
    assert frame(source, 0)["about"]["faults"] == summary["faults"]


def test_flights_have_the_delays_and_losses_that_their_receivers_met(finished):
    source = Playback(finished)
    drawn = {tuple(f[:3]): f[3] for at in range(7) for f in frame(source, at)["flights"]}
    met = {
        (delivery.sender, event.packet.sender, delivery.sent): delivery.scheduled
        for event in read_events(finished)
        if isinstance(event, Received) and event.packet.body.kind == "presence"
        for delivery in event.packet.body.deliveries
        if delivery.kind == "llr"
    }
    both = {key: met[key] for key in met.keys() & drawn.keys()}
    assert len(both) > 10 and None in both.values()
    assert both == pytest.approx({key: drawn[key] for key in both}, abs=1e-8)


def test_a_long_run_is_thinned_and_keeps_both_ends(finished, monkeypatch):
    monkeypatch.setattr(playback, "MOST_FRAMES", 10)
    times = [sample["time"] for sample in frame(Playback(finished), 0)["samples"]]
    assert 5 <= len(times) <= 10
    assert (times[0], times[-1]) == (0, 6)


def test_a_log_that_breaks_off_is_played_with_a_warning(finished, tmp_path):
    log = (finished / "events.jsonl").read_bytes()
    (tmp_path / "events.jsonl").write_bytes(log[: len(log) // 2])
    assert "breaks off" in frame(Playback(tmp_path), 99)["status"]["warnings"][-1]


def test_another_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        Playback(tmp_path)
