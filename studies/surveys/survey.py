"""`anchorwatch survey`: from survey samples to a radio map, its doubtful points and its plots."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, get_args

import numpy as np
from matplotlib.figure import Figure

from ...detection import Survey
from ...detection.fingerprint.filters import FADING, Filter, FilterName
from ...detection.fingerprint.points import Fingerprints
from ...detection.fingerprint.quality import THRESHOLD, Link, Suspect, suspects, update
from ...detection.fingerprint.radio_map import RadioMap
from ...detection.guess import guess_setup
from ...protocol.errors import InputError, suggest
from ...records.dataset import SurveySamples
from ...records.output import Table, claim_folder, text_cell, write_summary
from ...records.readers.folder import is_run_folder, read_survey
from ...records.reports.page import COLOURS, Page, label, new_figure
from ...records.run_folder import write_survey

_RESULTS = (
    *("radio_map.csv", "fingerprints.csv", "suspicious.csv", "survey.csv"),
    *("summary.json", "report.html", "map-*.png", "map-*.svg"),
)
_SUSPECT_COLUMNS = ("point", "x", "y", "anchor", "rss", "expected_rss", "confidence")


def survey_into(
    path: Path,
    out: Path,
    *,
    filter_name: str = "combined",
    floor: float = FADING,
    threshold: float = THRESHOLD,
    area: Sequence[float] | None = None,
    new_samples: Path | None = None,
    force: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, Any]:
    """Write the results and return the summary. Earlier ones stay until these are complete."""
    screen = _checked_filter(filter_name, floor)
    if not 0 <= threshold <= 1:
        raise InputError(f"--threshold must be from 0 to 1, not {threshold}")
    _refuse_inputs_folder(out, [path, new_samples or path])
    notes: list[str] = []
    samples, refused = _read(path, notes), None
    if new_samples is not None:
        samples, refused = update(samples, _read(new_samples, notes), screen, threshold)
    covered = guess_setup((), survey=samples, area=area).area
    radio_map = RadioMap.build(Fingerprints.of(samples, screen), covered)
    doubted = suspects(radio_map.kriging, threshold)
    claim_folder(out, () if force else _RESULTS, force=False)
    with TemporaryDirectory(dir=out, prefix=".survey-") as scratch:
        draft = Path(scratch)
        write_survey(draft, SurveySamples(**vars(samples)))
        _write_tables(draft, radio_map, doubted)
        settings = {"filter": screen.name, "floor": floor, "threshold": threshold}
        figures = _figures(radio_map, doubted, refused)
        summary = write_summary(draft, {**settings, **figures, "notes": notes})
        _write_report(draft, radio_map, doubted, summary, progress)
        claim_folder(out, _RESULTS, force=force)
        for result in list(draft.iterdir()):
            result.replace(out / result.name)
    return summary


def _checked_filter(name: Any, floor: float) -> Filter:
    if name not in get_args(FilterName):
        raise InputError(f"--filter {name} is not a filter; {suggest(name, get_args(FilterName))}")
    if not 0.1 <= floor <= 100:
        raise InputError(f"--floor must be from 0.1 to 100 dB, not {floor}")
    return Filter(name, floor)


def _refuse_inputs_folder(out: Path, inputs: Sequence[Path]) -> None:
    """The results include a survey.csv, which must never replace measured samples."""
    homes = {(path if path.is_dir() else path.parent).resolve() for path in inputs}
    measured = (out / "survey.csv").exists() and not (out / "radio_map.csv").exists()
    if out.resolve() in homes or measured or is_run_folder(out):
        raise InputError(f"{out} holds measurements; choose another --out, such as {out / 'map'}")


def _read(path: Path, notes: list[str]) -> Survey:
    if not path.exists():
        raise InputError(f"{path} does not exist")
    return Survey(**vars(read_survey(path, notes)))


def _figures(
    radio_map: RadioMap, doubted: Sequence[Suspect], refused: Sequence[Link] | None
) -> dict[str, Any]:
    survey = radio_map.fingerprints
    shadowing, distance, nugget = radio_map.kriging.covariance
    return {
        "points": len(survey.points),
        "anchors": len(survey.anchors),
        "samples": int(survey.counts.sum()),
        "area": [round(edge, 6) for edge in radio_map.area],
        "cell_m": list(radio_map.cell),
        "noise_db": survey.noise,
        "shadowing_db": shadowing,
        "shadowing_distance_m": distance,
        "nugget_db": nugget,
        "suspicious_points": list(dict.fromkeys(suspect.point for suspect in doubted)),
        "refused": refused and [{"point": point, "anchor": anchor} for point, anchor in refused],
    }


def _write_tables(folder: Path, radio_map: RadioMap, doubted: Sequence[Suspect]) -> None:
    survey = radio_map.fingerprints
    anchors = [text_cell(anchor) for anchor in survey.anchors]
    columns = ("x", "y", "anchor", "rss", "rss_sigma", "reception")
    with Table(folder / "radio_map.csv", columns) as table:
        centres = radio_map.centres.round(6).tolist()
        values = np.stack([radio_map.means, radio_map.variances**0.5, radio_map.reception], axis=-1)
        for anchor, cells in zip(anchors, values.round(3), strict=True):
            rows = zip(centres, cells.tolist(), strict=True)
            table.add_all((*centre, anchor, *cell) for centre, cell in rows)
    columns = ("point", "x", "y", "anchor", "rss", "rss_sigma", "reception", "samples")
    with Table(folder / "fingerprints.csv", columns) as table:
        values = np.stack([survey.means, survey.variances**0.5, survey.reception], axis=-1)
        for point, anchor in np.ndindex(len(survey.points), len(anchors)):
            place = text_cell(survey.points[point]), *survey.positions[point].tolist()
            cells = map(_rounded, values[anchor, point])
            table.add((*place, anchors[anchor], *cells, int(survey.counts[anchor, point])))
    with Table(folder / "suspicious.csv", _SUSPECT_COLUMNS) as table:
        for row in _suspect_rows(survey, doubted):
            table.add([text_cell(cell) if isinstance(cell, str) else cell for cell in row])


def _suspect_rows(survey: Fingerprints, doubted: Sequence[Suspect]) -> list[tuple[Any, ...]]:
    places = dict(zip(survey.points, survey.positions.tolist(), strict=True))
    return [
        (point, *places[point], anchor, _rounded(measured), _rounded(expected), _rounded(trust, 5))
        for point, anchor, measured, expected, trust in doubted
    ]


def _rounded(value: float | None, decimals: int = 3) -> float | None:
    return None if value is None or np.isnan(value) else round(float(value), decimals)


def _write_report(
    folder: Path,
    radio_map: RadioMap,
    doubted: Sequence[Suspect],
    summary: dict[str, Any],
    progress: Callable[[int, int], None],
) -> None:
    survey, page = radio_map.fingerprints, Page("Radio map")
    page.text(
        "{samples} samples of {anchors} anchors at {points} points, weighted by the filter "
        "{filter}. Samples at one point scatter by {noise_db:.1f} dB. Around the path loss there "
        "is {shadowing_db:.1f} dB of shadowing, correlated over {shadowing_distance_m:.1f} m, and "
        "{nugget_db:.1f} dB that is finer than the survey.".format_map(summary)
    )
    for note in summary["notes"]:
        page.warning(note)
    if summary["refused"]:
        links = ", ".join("{anchor} at {point}".format_map(link) for link in summary["refused"])
        page.warning(f"New samples fit the map worse than the old, and were not taken: {links}.")
    page.heading("Points to measure again")
    if doubted:
        rows = _suspect_rows(survey, doubted)
        page.table(
            _SUSPECT_COLUMNS, ((p, f"{x:.2f}", f"{y:.2f}", *rest) for p, x, y, *rest in rows)
        )
    else:
        page.text("None.")
    for row, anchor in enumerate(survey.anchors):
        page.heading(anchor)
        crossed = {suspect.point for suspect in doubted if suspect.anchor == anchor}
        name = f"map-{row + 1}-{re.sub(r'[^A-Za-z0-9_-]', '_', anchor)[:40]}"
        caption = "Dots are the survey's means, hollow if unheard; rings are suspicious."
        page.figure(_plot(radio_map, row, crossed), caption, save_as=folder / name)
        progress(row + 1, len(survey.anchors))
    page.write(folder / "report.html")


def _plot(radio_map: RadioMap, row: int, suspicious: set[str]) -> Figure:
    survey, (x0, y0, x1, y1) = radio_map.fingerprints, radio_map.area
    figure = new_figure(7.0, 5.2)
    title = label(survey.anchors[row][:60])
    axes = figure.add_subplot(title=title, xlabel="x (m)", ylabel="y (m)")
    scale: Any = {"vmin": np.nanmin(survey.means) - 1, "vmax": np.nanmax(survey.means) + 1}
    cells = radio_map.means[row].reshape(len(radio_map.xs), -1).T
    image = axes.imshow(cells, origin="lower", extent=(x0, x1, y0, y1), **scale)
    figure.colorbar(image, label="signal strength (dBm)", shrink=0.8)
    x, y = survey.positions.T
    size = min(40.0, 6000 / len(x))
    axes.scatter(x, y, size, survey.means[row], **scale)
    axes.scatter(x, y, size, facecolors="none", edgecolors="white", linewidths=0.7)
    ringed = [point in suspicious for point in survey.points]
    axes.scatter(x[ringed], y[ringed], 220, facecolors="none", edgecolors=COLOURS[1], linewidths=2)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=6)
    return figure
