"""Made-up files in the shapes that people log, from the file to the position."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from anchorwatch.cli.locate import locate
from anchorwatch.emulator import run
from anchorwatch.protocol.errors import InputError
from anchorwatch.records.readers import read_dataset
from anchorwatch.scenarios.recording import RecordingSpec
from anchorwatch.scenarios.replay import Replay

CASES = Path(__file__).parent / "cases"
SIX_FIXES = {
    "android-rtt-short-rows": "left out",
    "dwm3001-cli": "DWM3001CDK",
    "esp32-serial": "ESP32",
    "excel-times": "minutes and seconds",
    "lec-with-anchors-csv": "replace those in the log",
    "les-python-list/tag.csv": "DWM1001 les",
    "no-time-column": "0.1 s apart",
    "rostopic": "field.id as anchor",
    "title-ap-rtt": "AP4 RTT(mm) as the range of AP4",
    "title-mac-address": "mac_address as anchor",
}


@pytest.fixture
def located(tmp_path):
    def run(case, **flags):
        locate(CASES / case, tmp_path, **{"method": "ls", "height": "1"} | flags)
        rows = csv.DictReader((tmp_path / "estimates.csv").read_text().splitlines())
        fixes = np.array([[float(row[key] or "nan") for key in ("time", "x", "y")] for row in rows])
        summary = json.loads((tmp_path / "summary.json").read_text())
        return fixes, summary, " ".join(summary["notes"])

    return run


@pytest.mark.parametrize("case", SIX_FIXES)
def test_six_fixes_are_where_the_tag_was(located, case):
    fixes, summary, notes = located(case)
    assert fixes[:, 1:] == pytest.approx(np.tile([7.0, 3.2], (6, 1)), abs=0.25)
    assert summary["skipped_readings"] == 0
    assert SIX_FIXES[case] in notes


def test_a_clock_that_starts_again_begins_a_session(located):
    fixes, _, notes = located("clock-restart")
    assert fixes[:, 2] == pytest.approx([1] * 30 + [5] * 30, abs=0.15)
    assert "2 sessions" in notes


def test_day_numbers_are_days(located):
    fixes, summary, _ = located("excel-days", method="robust")
    assert fixes[:, 0] == pytest.approx(np.arange(200) / 10)
    assert summary["error_mean_m"] < 0.035


def test_a_terminals_timestamps_time_the_fixes(located):
    assert located("lec-with-times/tag.log")[0][:, 0] == pytest.approx(np.arange(20) + 0.12)


def test_a_range_that_lost_digits_is_skipped():
    dataset = read_dataset(CASES / "les-lost-digits/tag.log")
    assert (dataset.skipped, dataset.epochs[4].anchors) == (1, ("1A02", "1A03", "1A04"))


def test_bare_milliseconds_are_milliseconds(located):
    fixes, summary, notes = located("millis")
    assert (len(fixes), summary["no_fixes"]) == (20, 0)
    assert "read as ms" in notes


def test_a_code_for_not_heard_blames_no_anchor(located):
    _, summary, notes = located("not-heard-code", method="robust", height=None)
    assert summary["skipped_readings"] == 157
    assert all(anchor["faulty_share"] < 0.1 for anchor in summary["anchors"].values())
    assert "exactly 100 m" in notes


def test_metres_under_the_titles_of_degrees(located):
    fixes, _, notes = located("uji-metres-called-degrees", method="fingerprint", height=None)
    assert fixes[:, 1:] == pytest.approx(np.tile([-7591, 4864904], (3, 1)), abs=2.5)
    assert "too large for degrees" in notes


def test_a_listeners_positions_are_refused():
    with pytest.raises(InputError, match=r"holds positions.*`lec` or `les` on the tag"):
        read_dataset(CASES / "listener-pos/tag.log")


def test_a_scenario_finds_its_recordings_files_beside_it(tmp_path):
    shutil.copytree(CASES / "title-mac-address", tmp_path / "site")
    (tmp_path / "replay.yaml").write_text(
        "version: 1\ndetector: {method: ls}\nrecording:\n  path: site/ranges.csv\n"
        "  anchors: site/anchors.csv\n  columns: {anchor: 2, time: none}\n  period: 200ms\n"
        "  missing: [3.4947]\n"
    )
    out = tmp_path / "out"
    run(tmp_path / "replay.yaml", virtual=True, out=out)
    assert [len(epoch.anchors) for epoch in read_dataset(out).epochs] == [3, 4, 4, 4, 4, 4]


def test_a_recording_takes_every_way_of_reading():
    case = CASES / "esp32-serial"
    spec = RecordingSpec(
        path=str(case / "ranges.txt"),
        anchors=str(case / "anchors.csv"),
        pattern=r"(?P<anchor>8\d)\s+Range: (?P<range>\S+)",
        period="2s",
        missing=3.49,
    )
    replay = Replay(spec)
    assert replay.times["T1"] == [0, 2, 4, 6, 8, 10]
    assert replay.values["T1"][0] == {"81": 7.77, "83": 3.53, "84": 7.77}
    spec = RecordingSpec(path=str(CASES / "no-time-column"), columns={"A1": 2, "A2": "A1"})
    assert Replay(spec).values["T1"][0] == {"A1": 3.4947, "A2": 7.7671}
