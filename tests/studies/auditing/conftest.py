import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from anchorwatch.studies.auditing.audit import audit


@pytest.fixture(scope="session")
def made():
    """The benchmark's made-up sites, and its ways to spoil a data set."""
    return SimpleNamespace(
        **runpy.run_path(Path(__file__).parents[3] / "benchmarks/audit_sites.py")
    )


@pytest.fixture(scope="session")
def hall(made):
    """Seven healthy anchors, and a walk of 24 s at a height of 1 m."""
    return made.site(3, 7, fixes=240, sigma=0.06)


@pytest.fixture(scope="session")
def named():
    """`named(dataset)` audits it, and gives the findings that are not ok, by anchor."""

    def run(dataset, height=(1.0,)):
        return {f.anchor: f for f in audit(dataset, height).findings if f.verdict != "ok"}

    return run
