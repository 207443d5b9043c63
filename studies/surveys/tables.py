"""The CSV files of a radio map's folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...detection.fingerprint.points import Fingerprints
from ...detection.fingerprint.quality import Suspect
from ...detection.fingerprint.radio_map import RadioMap
from ...records.output import Table, text_cell

SUSPECT_COLUMNS = ("point", "x", "y", "anchor", "rss", "expected_rss", "confidence")


def write_tables(folder: Path, radio_map: RadioMap, doubted: Sequence[Suspect]) -> None:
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
    with Table(folder / "suspicious.csv", SUSPECT_COLUMNS) as table:
        for row in suspect_rows(survey, doubted):
            table.add([text_cell(cell) if isinstance(cell, str) else cell for cell in row])


def suspect_rows(survey: Fingerprints, doubted: Sequence[Suspect]) -> list[tuple[Any, ...]]:
    places = dict(zip(survey.points, survey.positions.tolist(), strict=True))
    return [
        (point, *places[point], anchor, _rounded(measured), _rounded(expected), _rounded(trust, 5))
        for point, anchor, measured, expected, trust in doubted
    ]


def _rounded(value: float | None, decimals: int = 3) -> float | None:
    return None if value is None or np.isnan(value) else round(float(value), decimals)
