"""Files that users stored under format version 1. Nothing in v1/ may ever be edited."""

import json
import shutil
from pathlib import Path

import pytest

from anchorwatch.protocol.packets import decode
from anchorwatch.records.readers import read_dataset
from anchorwatch.records.run_folder import rebuild

STORED = Path(__file__).parent / "v1"
PER_EPOCH = ("error_", "fixes", "ambiguous", "agents")  # release 0.1 counted rows


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED / "run", tmp_path / "stored"))


@pytest.mark.parametrize("file", ["scenario.yaml", "run/scenario.yaml"])
def test_a_stored_scenario_still_gives_the_same_measurements(virtual, rows, file):
    summary, again = virtual(STORED / file)
    assert rows(again / "ranges.csv") == rows(STORED / "run" / "ranges.csv")
    assert summary["faults_detected"] == 2


def test_a_stored_runs_figures_and_tables_are_rebuilt_from_its_events(folder, rows):
    stored, rebuilt = json.loads((folder / "summary.json").read_text()), rebuild(folder)
    for key, value in stored.items():
        assert type(rebuilt[key]) is type(value)
        if key == "faults":
            assert all(o.items() <= n.items() for o, n in zip(value, rebuilt[key], strict=True))
        elif not key.startswith(PER_EPOCH):
            assert rebuilt[key] == (pytest.approx(value) if isinstance(value, float) else value)
    last = {(r["agent"], r["epoch"]): float(r["error"]) for r in rows(folder / "estimates.csv")}
    assert rebuilt["error_mean_m"] == pytest.approx(sum(last.values()) / rebuilt["fixes"], rel=1e-5)
    for table in (STORED / "run").glob("*.csv"):
        for old, new in zip(rows(table), rows(folder / table.name), strict=True):
            assert old.items() <= new.items()


def test_a_stored_run_opens_for_a_report_and_as_a_data_set(folder, cli):
    cli("report", folder)
    assert "022E" in (folder / "report.html").read_text()
    assert [epoch.time for epoch in read_dataset(folder).epochs] == [0, 0, 0.4, 0.4, 0.8, 0.8]


def test_stored_packets_are_still_understood():
    events = map(json.loads, (STORED / "run" / "events.jsonl").read_text().splitlines())
    packets = [event["packet"] for event in events if "packet" in event]
    assert len(packets) > 50
    for sent in packets:
        topic = f"anchorwatch/r/{sent['body']['kind']}/{sent['sender']}/{sent['to']}"
        assert decode(topic, json.dumps(sent).encode())[1].seq == sent["seq"]
