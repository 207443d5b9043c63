"""`anchorwatch reproduce`."""

from typing import Annotated

import typer

from .common import Force, Out, progress, stdout


def reproduce(
    study: Annotated[
        str,
        typer.Argument(
            metavar="STUDY", help="li2011, li2011-exit, li2010, ferrara2017, kontakis or chen2012."
        ),
    ],
    out: Out,
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="Trials per point; the paper's by default.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="One seed gives one result.")] = 0,
    force: Force = False,
) -> None:
    """Repeat a paper's experiment, and write results.csv, its figures and a report."""
    from ..studies.papers.reproduce import reproduce as run_study

    with progress("trials") as update:
        run_study(study, out, trials=trials, seed=seed, force=force, progress=update)
    stdout.print(f"Results: {out / 'results.csv'}\nReport:  {out / 'report.html'}")
