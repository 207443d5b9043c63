"""points.csv, the figures and report.html of a sweep, all from its trials.csv."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...protocol.errors import InputError
from ...records.reports.page import Page
from .folder import POINTS, Manifest, TrialTable, locked, read_manifest
from .grid import Grid
from .plots import MOST_LINES, MOST_PANELS, Measure, Plots
from .points import PointResult, summarise, write_points
from .stats import Interval

_MOST_WARNINGS = 10


@dataclass(frozen=True)
class _Section:
    file: str
    heading: str
    measures: tuple[Measure, ...]
    caption: str
    absent: str


_SECTIONS = (
    _Section(
        "convergence",
        "Convergence",
        (
            Measure("convergence_median_s", "convergence time,\nmedian (s)"),
            Measure("convergence_p90_s", "convergence time,\n90th percentile (s)"),
            Measure("not_converged_share", "runs not converged"),
        ),
        "A run that did not converge ranks as slower than all others. A point is left out where "
        "its quantile falls among such runs.",
        "Convergence time is defined for snapshots only; set mode=snapshot to measure it.",
    ),
    _Section(
        "detection",
        "Detection",
        (
            Measure("detection_median_s", "detection delay,\nmedian (s)"),
            Measure("detection_p90_s", "detection delay,\n90th percentile (s)"),
            Measure("missed_share", "faults missed"),
        ),
        "Over the faults of all trials. A missed fault ranks as slower than all others. A point "
        "is left out where its quantile falls among missed faults.",
        "No honest agent heard a faulty anchor in any trial.",
    ),
    _Section(
        "error",
        "Error",
        (Measure("p_err", "share of wrong verdicts"), Measure("error_mean_m", "mean error (m)")),
        "Means over the trials, whether they converged or not.",
        "No estimate has both a position and a truth.",
    ),
    _Section(
        "cost",
        "Message cost",
        (
            Measure("llr_bytes", "LLR bytes per run"),
            Measure("llr_messages", "LLR messages per run"),
        ),
        "Means over the trials, whether they converged or not. A broadcast counts once.",
        "",
    ),
)


@dataclass(frozen=True)
class Overview:
    """What a reader should see first, on the page and in the terminal."""

    columns: list[str]
    rows: list[list[str]]
    warnings: list[str]


def rebuild_report(folder: Path) -> Overview:
    with locked(folder):
        manifest = read_manifest(folder)
        return write_report(folder, manifest, TrialTable(folder, Grid(manifest.vary)))


def write_report(folder: Path, manifest: Manifest, table: TrialTable) -> Overview:
    if not len(table):
        raise InputError(f"{folder} holds no finished trial; the sweep's command resumes it")
    grid = Grid(manifest.vary)
    results = summarise(grid, table)
    write_points(folder / POINTS, grid, results)
    overview = Overview(*_table(grid, results), _warnings(manifest, grid, results))
    page = Page(f"{manifest.name} against {', '.join(grid.values)}")
    runner = f"live, over the broker {manifest.broker}" if manifest.broker else "in virtual time"
    page.text(
        f"{manifest.trials} trials at each of {len(results)} points, {runner}, with the seeds "
        f"{manifest.seed} to {manifest.seed + manifest.trials - 1} at every point. Brackets and "
        "bars are 95% confidence intervals; a ? or a dotted arrow is a bound that the trials do "
        "not give."
    )
    for warning in overview.warnings:
        page.warning(warning)
    page.table(overview.columns, overview.rows)
    plots = Plots(grid, results)
    if not plots.complete:
        page.warning(
            f"The figures show the first {MOST_LINES} lines and {MOST_PANELS} panels; "
            f"{POINTS} has every point."
        )
    for section in _SECTIONS:
        page.heading(section.heading)
        if measures := [m for m in section.measures if _known(results, m.column)]:
            page.figure(plots.figure(measures), section.caption, save_as=folder / section.file)
        else:
            page.text(section.absent)
    page.write(folder / "report.html")
    return overview


def _known(results: Sequence[PointResult], column: str) -> bool:
    return any(result.figures[column].value is not None for result in results)


def _table(grid: Grid, results: Sequence[PointResult]) -> tuple[list[str], list[list[str]]]:
    rows = []
    for result in results:
        counts, figures = result.counts, result.figures
        row = dict(zip(grid.values, result.point, strict=True))
        if _known(results, "not_converged_share"):
            unsettled = counts["not_converged"]
            row["median convergence (s)"] = _shown(figures["convergence_median_s"], 4)
            row["not converged"] = "-" if unsettled is None else f"{unsettled}/{counts['trials']}"
        if _known(results, "missed_share"):
            row["median detection (s)"] = _shown(figures["detection_median_s"], 4)
            row["missed"] = f"{counts['faults_missed']}/{counts['faults']}"
        row["mean error (m)"] = _shown(figures["error_mean_m"])
        row["LLR messages"] = _shown(figures["llr_messages"])
        rows.append(row)
    return list(rows[0]), [list(row.values()) for row in rows]


def _shown(interval: Interval, digits: int = 3) -> str:
    value, low, high = (
        "?" if x is None else f"{x:.0f}" if x >= 100 else f"{x:.{digits}g}" for x in interval
    )
    return "-" if interval.value is None else f"{value} [{low}, {high}]"


def _warnings(manifest: Manifest, grid: Grid, results: Sequence[PointResult]) -> list[str]:
    warnings = []
    done, total = sum(r.counts["trials"] or 0 for r in results), manifest.trials * len(results)
    if done < total:
        warnings.append(f"only {done} of {total} trials are done; the sweep's command resumes it")
    for result in results:
        counts, where = result.counts, grid.describe(result.point)
        if result.warning:
            share = f"{counts['trials_warned']} of {counts['trials']} trials"
            warnings.append(f"{where}: {share} warned; the first: {result.warning}")
        if counts["no_fixes"]:
            share = f"{counts['no_fixes']} of {counts['fixes']} estimates"
            warnings.append(f"{where}: {share} had no fix, and are not in the mean error")
    if len(warnings) > _MOST_WARNINGS:
        more = len(warnings) - _MOST_WARNINGS
        warnings[_MOST_WARNINGS:] = [f"{more} more; see trials_warned and no_fixes in {POINTS}"]
    return warnings
