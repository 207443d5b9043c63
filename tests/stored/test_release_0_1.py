"""A run and a sweep that release 0.1 wrote, less their pictures. They may never be edited."""

import json
import shutil
from pathlib import Path

import pytest

from anchorwatch.records.reports.run import rebuild_report
from anchorwatch.records.run_folder import rebuild
from anchorwatch.studies import sweep
from anchorwatch.studies.sweeps import report

STORED = Path(__file__).parent / "v1"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name[0] != "."}


def test_an_old_run_keeps_its_figures_and_its_report_says_whose_they_are(tmp_path):
    folder = shutil.copytree(STORED / "walk", tmp_path / "walk")
    rebuild_report(folder)
    assert contents(STORED / "walk").items() < contents(folder).items()
    assert "Anchorwatch 0.1 scored this run" in (folder / "report.html").read_text()


def test_an_old_log_is_scored_as_the_same_run_is_today(tmp_path, virtual, rows):
    folder = shutil.copytree(STORED / "walk", tmp_path / "walk")
    rescored, (today, again) = rebuild(folder), virtual(folder / "scenario.yaml")
    for key in ("error_mean_m", "availability", "flagged_share", "roc_auc", "faults", "fixes"):
        assert rescored[key] == today[key]
    # The old log does not say where T1 walked after its last estimate.
    assert rescored["tracking_error_mean_m"] == pytest.approx(
        today["tracking_error_mean_m"], rel=0.1
    )
    assert rows(folder / "verdicts.csv") == rows(again / "verdicts.csv")


def test_an_old_sweep_opens_whole(tmp_path, rows):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    overview = report.rebuild_report(folder)
    assert "scored by Anchorwatch 0.1.0" in overview.warnings[0]
    for old, new in zip(*(rows(f / "points.csv") for f in (STORED / "sweep", folder)), strict=True):
        assert old.items() <= new.items()
    assert (folder / "trials.csv").read_bytes() == (STORED / "sweep" / "trials.csv").read_bytes()
    drawn = {path.stem for path in folder.glob("*.png")}
    assert drawn >= {"convergence", "detection", "error", "cost"}


def test_an_old_sweep_is_never_extended(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    manifest = json.loads((folder / "sweep.json").read_text())
    with pytest.raises(ValueError, match=r"the scores of Anchorwatch 0\.1\.0"):
        sweep(manifest["scenario"], manifest["vary"], seed=manifest["seed"], trials=4, out=folder)
    assert contents(folder) == contents(STORED / "sweep")
