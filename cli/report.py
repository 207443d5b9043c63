"""`anchorwatch report`."""

from pathlib import Path
from typing import Annotated

import typer

from .common import stdout


def report(
    folder: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A run's or a sweep's folder.")],
) -> None:
    """Write a run's or a sweep's report.html again, also after it was killed."""
    if (folder / "sweep.json").is_file():
        from ..studies.sweeps.report import rebuild_report as rebuild_sweep_report
        from .sweep import print_overview

        print_overview(rebuild_sweep_report(folder))
    else:
        from ..records.reports.run import rebuild_report

        for warning in rebuild_report(folder):
            stdout.print(f"warning: {warning}")
    stdout.print(f"results: {folder / 'report.html'}")
