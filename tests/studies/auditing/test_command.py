"""The audit's folder, the command, and the note by which `locate` suggests it."""

import json
from dataclasses import replace

import numpy as np
import pytest

from anchorwatch.protocol.errors import InputError
from anchorwatch.records.readers import read_dataset
from anchorwatch.scenarios.plan import load
from anchorwatch.studies.auditing.folder import audit_into
from anchorwatch.studies.auditing.hint import audit_hint


@pytest.fixture
def log(hall, made, tmp_path):
    return made.write(made.misread(hall, "A2", lambda value: value + 0.6), tmp_path / "log")


@pytest.mark.slow
def test_the_corrected_anchors_pass_a_second_audit_unchanged(cli, log, rows, tmp_path):
    (log / "truth.csv").write_text("never opened")
    said = cli("audit", log, "--height", 1, "--out", "first")
    assert "Of 7 anchors: 1 wrong, 6 ok.\nA2 reads 0." in said.stdout
    assert "steps" in said.stderr
    first = rows(tmp_path / "first" / "anchors.csv")
    offsets = [float(row["range_offset"]) for row in first]
    assert offsets == pytest.approx([0, 0, 0.6, 0, 0, 0, 0], abs=0.08)

    said = cli("audit", log, "--height", 1, "--anchors", "first/anchors.csv", "--out", "second")
    assert "Nothing is wrong" in said.stdout
    assert rows(tmp_path / "second" / "anchors.csv") == first


def test_a_scenario_replays_a_recording_with_the_corrected_anchors(hall, made, tmp_path):
    wrong = made.swapped(made.misread(hall, "A2", lambda value: value + 0.6), "A4", "A5")
    audit_into(made.write(wrong, tmp_path / "log"), tmp_path / "out", height=[1])
    scenario = tmp_path / "replay.yaml"
    scenario.write_text("version: 1\nrecording: {path: log, anchors: out/anchors.csv}\n")
    replay = load(scenario).replay
    assert replay.anchors == hall.anchors
    for replayed, healthy in zip(replay.values["T1"], hall.epochs, strict=True):
        assert [replayed[name] for name in healthy.anchors] == pytest.approx(
            healthy.values, abs=0.08
        )


def test_the_folder_keeps_names_as_text_and_is_replaced_only_by_force(log, rows, tmp_path):
    for file in log.iterdir():
        file.write_text(file.read_text().replace("A2", "=<b>$2$"))
    out = tmp_path / "out"
    summary = audit_into(log, out, height=[1])
    assert summary == json.loads((out / "summary.json").read_text())
    row = rows(out / "findings.csv")[2]
    assert (row["anchor"], row["finding"], row["message"][:2]) == ("'=<b>$2$", "offset", "'=")
    assert "<b>" not in (out / "report.html").read_text()
    figures = summary["anchors"]["=<b>$2$"]
    assert figures["residual_before_m"] > 0.3 > 0.1 > figures["residual_after_m"]
    assert "=<b>$2$" in read_dataset(log, anchors=out / "anchors.csv").anchors
    with pytest.raises(InputError, match="--force"):
        audit_into(log, out, height=[1])


def test_the_users_own_anchors_are_never_overwritten(log):
    before = (log / "anchors.csv").read_text()
    with pytest.raises(InputError, match="choose another --out"):
        audit_into(log, log, force=True)
    assert (log / "anchors.csv").read_text() == before


def test_a_log_too_short_to_fit_still_gets_its_folder(made, rows, tmp_path):
    audit_into(made.write(made.site(0, 5, fixes=3), tmp_path / "log"), tmp_path / "out")
    assert {row["finding"] for row in rows(tmp_path / "out" / "findings.csv")} == {"unknown"}
    assert "Too few fixes" in (tmp_path / "out" / "report.html").read_text()


def test_the_audit_is_suggested_only_where_an_anchor_misses_the_fixes(made):
    path = made.walk(np.random.default_rng(0), np.array([10.0, 10.0]), 200)
    healthy, fixes = made.site(0, 6, path=path), np.column_stack([path, np.ones(200)])
    fixes[::7] = np.nan
    assert audit_hint(healthy, fixes) is None
    late = made.misread(healthy, "A4", lambda value: value + 0.7, since=15)
    assert audit_hint(late, fixes).startswith("the ranges to A4 ")
    assert audit_hint(replace(late, measures="rss"), fixes) is None
    assert audit_hint(late, fixes * np.nan) is None


@pytest.mark.slow
def test_measured_recordings(real_data, made, named):
    robots = named(read_dataset(real_data("tiers-fault")), ())
    assert {name: finding.verdict for name, finding in robots.items()} == {"N4": "offset"}
    assert robots["N4"].correction[3] == pytest.approx(0.45, abs=0.1)
    trolley = read_dataset(real_data("lias-uwb"))
    assert named(trolley, ()) == {}
    assert named(made.swapped(trolley, "A0", "A7"), ()).keys() == {"A0", "A7"}
