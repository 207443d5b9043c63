import json

import pytest

from anchorwatch.protocol.errors import InputError
from anchorwatch.records.readers import read_dataset
from anchorwatch.records.run_folder import rebuild

SHORT = {
    "duration": 2,
    "ranging.phase": "aligned",
    "events": [{"at": 1, "inject": "A1", "kind": "false-position"}],
}


def test_all_results_are_rebuilt_from_the_events_alone(virtual):
    _, folder = virtual("demo", SHORT)
    derived = {path: path.read_bytes() for path in [*folder.glob("*.csv"), folder / "summary.json"]}
    for path in derived:
        path.unlink()
    rebuild(folder)
    assert {path: path.read_bytes() for path in derived} == derived


def test_a_torn_last_line_costs_only_that_line(virtual):
    _, folder = virtual("demo", SHORT)
    log = folder / "events.jsonl"
    lines = log.read_bytes().splitlines(keepends=True)[:400]
    log.write_bytes(b"".join(lines)[:-30])
    summary = rebuild(folder)
    assert summary["ended_by"] == "cut-short"
    assert summary["duration_s"] == json.loads(lines[-2])["at"]
    packets = [json.loads(line)["packet"] for line in lines[:-1] if b'"kind":"estimate"' in line]
    assert summary["fixes"] == len({(p["sender"], p["body"]["epoch"]) for p in packets}) > 0


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace('"poll"', '"pol', 1), r"events.jsonl:\d+: this line is damaged"),
        (lambda text: text.replace('"format_version":1', '"format_version":2'), "upgrade"),
        (lambda text: "", "never started"),
    ],
)
def test_a_damaged_log_is_named_and_costs_no_result(virtual, damage, message):
    _, folder = virtual("demo", SHORT)
    log, estimates = folder / "events.jsonl", (folder / "estimates.csv").read_bytes()
    log.write_text(damage(log.read_text()))
    with pytest.raises(InputError, match=message):
        rebuild(folder)
    assert (folder / "estimates.csv").read_bytes() == estimates


def test_a_run_folder_is_a_data_set_of_what_the_agents_were_told(virtual):
    _, folder = virtual("demo", SHORT)
    dataset = read_dataset(folder)
    told = {e.time: tuple(e.positions[e.anchors.index("A1")]) for e in dataset.epochs}
    assert (told[0.8], told[1.0]) == ((0, 0, 0), (8, 6, 0))
    assert len(dataset.epochs) == 40
    assert dataset.truth["T1"].at(1.0) == pytest.approx((11.4, 10, 0))
