"""An audit's folder as it was stored under format version 1. It may never be edited."""

import json
from pathlib import Path

import pytest

from anchorwatch.records.readers import read_dataset
from anchorwatch.studies.auditing.folder import audit_into

STORED = Path(__file__).parent / "v1" / "audit"


def test_stored_corrections_are_still_applied():
    listed = read_dataset(STORED / "log")
    mended = read_dataset(STORED / "log", anchors=STORED / "anchors.csv")
    assert mended.anchors["A0"] == listed.anchors["A1"]
    before, after = (
        dict(zip(d.epochs[0].anchors, d.epochs[0].values, strict=True)) for d in (listed, mended)
    )
    assert before["A3"] - after["A3"] == pytest.approx(0.8, abs=0.1)
    assert before["A4"] == after["A4"]


def test_an_audit_still_writes_every_stored_column_and_key(rows, tmp_path):
    summary = audit_into(STORED / "log", tmp_path, height=[1])
    stored = json.loads((STORED / "summary.json").read_text())
    assert stored["format_version"] == 1
    assert summary.keys() >= stored.keys()
    for name, row in stored["anchors"].items():
        assert summary["anchors"][name].keys() >= row.keys()
        assert summary["anchors"][name]["finding"] == row["finding"]
    for table in ("findings.csv", "anchors.csv"):
        assert rows(tmp_path / table)[0].keys() >= rows(STORED / table)[0].keys()
