"""Running a paper's study: keyed trials on every core, then results.csv, figures and a report."""

import csv
import io
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...protocol.errors import InputError, suggest
from ...records.output import claim_folder, write_whole
from ...records.reports.page import Page
from ..parallel import Progress, map_in_parallel
from .study import Results, Row, Sample, Study, summarise

# Each study's module in `papers`, imported on demand.
STUDIES = {
    "li2011": "li2011",
    "li2011-exit": "li2011_exit",
    "li2010": "li2010",
    "ferrara2017": "ferrara2017",
    "kontakis": "kontakis",
    "chen2012": "chen2012",
}
MAX_TRIALS = 100_000
_BATCH = 25  # trials per task: enough to share the cost of a solver's call
_RESULT_FILES = ("results.csv", "report.html", "figure*.png", "figure*.svg")


class _Batch(NamedTuple):
    study: str
    seed: int
    point: int
    trials: range


def load_study(name: str) -> Study:
    if name not in STUDIES:
        raise InputError(f"{name} is not a study; {suggest(name, STUDIES)}")
    return import_module(f".{STUDIES[name]}", __package__).STUDY


def reproduce(
    name: str,
    out: Path,
    *,
    trials: int | None = None,
    seed: int = 0,
    force: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> list[Row]:
    """Run a study, write its results to `out`, and return the rows of results.csv.

    Each trial's randomness is keyed by the seed, the point and the trial's number, so the results
    do not depend on the workers, and a longer run extends a shorter one.
    """
    study = load_study(name)
    trials = study.trials if trials is None else trials
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"--trials must be from 1 to {MAX_TRIALS:,}, not {trials}")
    if seed < 0:
        raise InputError(f"--seed must be 0 or more, not {seed}")
    if not force:
        claim_folder(out, _RESULT_FILES, force=False)
    else:  # earlier results stay until there are new ones to replace them
        claim_folder(out, (), force=False)

    results = Results([], [], out)
    samples = _run_trials(name, trials, seed, workers, progress)
    for point, by_method in zip(study.points, samples, strict=True):
        for method, sample in by_method.items():
            results.rows.append(summarise(point, method, sample))
            results.samples.append(sample)

    claim_folder(out, _RESULT_FILES, force=force)
    write_whole(out / "results.csv", _as_csv(results.rows))
    page = Page(study.title)
    page.text(study.set_up)
    page.text(
        f"Made by: anchorwatch reproduce {name} --trials {trials} --seed {seed}. "
        "Bars and ± are one standard error; every number is in results.csv."
    )
    if trials < study.trials:
        page.warning(f"This run has {trials} trials per point; the full study has {study.trials}.")
    study.report(page, results)
    page.write(out / "report.html")
    return results.rows


def _run_trials(
    name: str, trials: int, seed: int, workers: int | None, progress: Progress | None
) -> list[Mapping[str, Sample]]:
    """Each point's sample of each method."""
    points = len(load_study(name).points)
    batches = [  # points alternate, so that the progress is even
        _Batch(name, seed, point, range(first, min(first + _BATCH, trials)))
        for first in range(0, trials, _BATCH)
        for point in range(points)
    ]
    finished, done = {}, 0
    if progress:
        progress(0, points * trials)
    for index, samples in map_in_parallel(_run_batch, batches, workers=workers):
        finished[index] = samples
        done += len(batches[index].trials)
        if progress:
            progress(done, points * trials)
    return [
        _joined([finished.pop(index) for index in range(point, len(batches), points)])
        for point in range(points)
    ]


def _run_batch(batch: _Batch) -> Mapping[str, Sample]:
    study = load_study(batch.study)
    rngs = [
        np.random.default_rng(np.random.SeedSequence(batch.seed, spawn_key=(batch.point, trial)))
        for trial in batch.trials
    ]
    trials = study.simulate(study.points[batch.point], rngs)
    return {
        method: {name: np.array([trial[method][name] for trial in trials], float) for name in names}
        for method, names in trials[0].items()
    }


def _joined(parts: list[Mapping[str, Sample]]) -> Mapping[str, Sample]:
    return {
        method: {name: np.concatenate([part[method][name] for part in parts]) for name in sample}
        for method, sample in parts[0].items()
    }


def _as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    columns = list(dict.fromkeys(column for row in rows for column in row))
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(
        {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in row.items()}
        for row in rows
    )
    return text.getvalue()
