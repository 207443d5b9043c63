"""`anchorwatch audit`."""

from typing import Annotated, Any

from .common import Force, Out, metres, option, progress, stderr, stdout
from .reading_options import DatasetPath, reads_a_dataset_without_truth


@reads_a_dataset_without_truth
def audit(
    dataset: DatasetPath,
    out: Out,
    height: Annotated[str | None, option("M", "The agents' z, or its limits as LOW,HIGH.")] = None,
    force: Force = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Tell which anchors are wrong, how, and what to put instead, from a log of a walk.

    No truth is needed. The corrected anchors are written for `locate --anchors`.
    """
    from ..studies.auditing.folder import audit_into
    from ..studies.auditing.report import common_line, headline

    z = [] if height is None else metres("--height", height, "M or LOW,HIGH", 1, 2)
    stderr.print(f"reading {dataset}")
    with progress("steps") as update:
        summary = audit_into(dataset, out, height=z, force=force, progress=update, **reading)
    for note in summary["notes"]:
        stderr.print(f"note: {note}")
    for line in (headline(summary), *summary["findings"], *summary["remarks"]):
        stdout.print(line)
    if summary["fixes_fitted"]:
        stdout.print(common_line(summary))
    stdout.print(f"wrote {out / 'report.html'}, and the anchors to use in {out / 'anchors.csv'}")
