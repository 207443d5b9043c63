"""A run's report.html."""

import json
from pathlib import Path

from .page import Page


def write_report(folder: Path) -> None:
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    page = Page(summary["scenario"])
    page.table(("figure", "value"), ((k, v) for k, v in summary.items() if isinstance(v, float)))
    page.write(folder / "report.html")
