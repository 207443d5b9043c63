"""A radio map that release 0.1 wrote from a made-up survey. Nothing in v1/ may ever be edited."""

import csv
import json
from pathlib import Path

import pytest

STORED = Path(__file__).parent / "v1" / "radio-map"


def cells(path):
    def parsed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with path.open() as file:
        return [{key: parsed(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def test_a_stored_radio_map_opens_whole_and_gives_the_same_map(cli, tmp_path):
    cli("survey", STORED, "--out", tmp_path)
    stored, again = (json.loads((f / "summary.json").read_text()) for f in (STORED, tmp_path))
    assert stored["format_version"] == 1 <= again["format_version"]
    for key in stored.keys() - {"format_version"}:
        exact = key in ("filter", "suspicious_points", "refused", "notes")
        assert again[key] == (stored[key] if exact else pytest.approx(stored[key], rel=1e-3)), key
    assert {path.name for path in STORED.iterdir()} <= {path.name for path in tmp_path.iterdir()}
    for table in STORED.glob("*.csv"):
        for old, new in zip(cells(table), cells(tmp_path / table.name), strict=True):
            assert {key: new[key] for key in old} == pytest.approx(old, abs=0.01), table.name
