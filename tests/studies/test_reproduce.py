import csv
import math
from dataclasses import replace

import numpy as np
import pytest

from anchorwatch.detection import Fix
from anchorwatch.protocol.errors import InputError
from anchorwatch.records.reports.page import Page
from anchorwatch.studies.papers import li2011, li2011_exit, networks
from anchorwatch.studies.papers.reproduce import load_study, reproduce
from anchorwatch.studies.papers.study import summarise


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not rendered, which is most of a tiny study's time."""
    names = []
    monkeypatch.setattr(Page, "figure", lambda *_, save_as: names.append(save_as.name))
    return names


def simulate(name, point, trials):
    found = load_study(name).simulate(point, np.random.default_rng(0).spawn(trials))
    return {
        method: summarise(
            point, method, {key: np.array([t[method][key] for t in found], float) for key in keys}
        )
        for method, keys in found[0].items()
    }


@pytest.mark.slow
def test_the_command_writes_results_figures_and_a_report(cli, tmp_path):
    done = cli("reproduce", "li2011", "--trials", 2, "--out", "out")
    assert "22/22 trials" in done.stderr
    with (tmp_path / "out/results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:5] == ["x", "method", "error_mean", "error_rmse", "trials"]
    for method in ("ls", "genie", "factor-graph", "factor-graph-cooperative"):
        own = [row for row in rows if row["method"] == method]
        assert [float(row["x"]) for row in own] == [step / 10 for step in range(11)]
        assert all(row["trials"] == "2" and float(row["error_mean_se"]) > 0 for row in own)
    for name in ("figure4.png", "figure4.svg", "figure5.png", "figure5.svg"):
        assert (tmp_path / "out" / name).stat().st_size > 5000
    assert "the full study has 1000" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("li2011-exit", ["figure6", "figure7"]),
        ("li2010", ["figure3.4", "figure4.1", "figure6.2"]),
        ("ferrara2017", ["figure1", "figure2", "figure3", "figure4"]),
        ("kontakis", ["figure2"]),
    ],
)
def test_each_study_runs_with_a_single_trial(name, figures, tmp_path, undrawn):
    rows = reproduce(name, tmp_path, trials=1, workers=1)
    assert undrawn == figures
    assert all(math.isfinite(row["error_rmse"]) and row["error_mean_se"] is None for row in rows)


@pytest.mark.slow
def test_results_follow_the_seed_and_not_the_workers(tmp_path, undrawn):
    def run(seed, workers):
        reproduce("li2011-exit", tmp_path, trials=2, seed=seed, workers=workers, force=True)
        return (tmp_path / "results.csv").read_bytes()

    assert run(1, 1) == run(1, 2) != run(2, 1)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("li2012", {}, "li2012 is not a study; did you mean li201"),
        ("li2011", {"trials": 0}, "--trials must be from 1"),
        ("li2011", {"seed": -1}, "--seed must be"),
        ("li2011", {}, "already holds results.csv"),
    ],
)
def test_bad_input_is_refused_before_any_work(name, options, message, tmp_path):
    (tmp_path / "results.csv").write_text("earlier")
    with pytest.raises(InputError, match=message):
        reproduce(name, tmp_path, **options)
    assert (tmp_path / "results.csv").read_text() == "earlier"


def test_an_interrupted_run_keeps_the_results_that_it_would_replace(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "results.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        reproduce("li2011", tmp_path, force=True, progress=interrupt)
    assert (tmp_path / "results.csv").read_text() == "earlier"


def test_standard_errors_count_networks_and_not_agents():
    counts = {"missed": 1, "false_alarms": 2, "faulty": 4, "good": 16}
    sample = {name: np.full((2, 2), count) for name, count in counts.items()}
    row = summarise({"x": 0}, "m", {"error": np.array([[1.0, 1.0], [3.0, 3.0]]), **sample})
    assert (row["error_mean"], row["error_mean_se"]) == pytest.approx((2, 1))
    assert (row["error_rmse"], row["error_rmse_se"]) == pytest.approx((5**0.5, 2 / 5**0.5))
    assert (row["p_err"], row["p_missed"], row["p_false_alarm"]) == (3 / 20, 1 / 4, 2 / 16)


def test_no_fix_is_counted_and_scored_at_the_centre():
    network = networks.random_network(
        np.random.default_rng(0), li2011.SETUP, 3, np.array([[28, 29]])
    )
    outcome = networks.score(
        li2011.SETUP, network, [Fix(status="no-fix", reason="none heard")], judges=False
    )
    assert outcome == {"error": [5.0], "no_fix": [True]}


def test_cooperation_beats_working_alone_which_beats_believing_everyone():
    rows = simulate("li2011", {"x": 0.5}, 40)
    errors = {method: row["error_median"] for method, row in rows.items()}
    assert errors["factor-graph-cooperative"] < 1.2 * errors["genie"] < errors["ls"] / 10
    assert errors["linear-genie"] < errors["linear-ls"] / 10
    assert rows["factor-graph-cooperative"]["p_err"] < rows["factor-graph"]["p_err"] / 2


def test_stopping_cooperation_early_changes_nothing(monkeypatch):
    rng, setup = np.random.default_rng(0), replace(li2011.SETUP, fault_prior=0.6)
    some = [networks.random_network(rng, setup, 10, networks.scatter(rng, setup, 2)) for _ in "abc"]
    early = networks.cooperative(setup, some, 10)
    monkeypatch.setattr(networks, "_SETTLED", -1.0)
    for quick, full in zip(early, networks.cooperative(setup, some, 10), strict=True):
        for one, other in zip(quick, full, strict=True):
            assert one.p_faulty == pytest.approx(other.p_faulty, abs=1e-5)


@pytest.mark.parametrize("p", [0.1, 0.5])
def test_artificial_llrs_hold_the_information_claimed(p):
    rng = np.random.default_rng(0)
    faulty = rng.random(200_000) < p
    llrs = rng.normal(np.where(faulty, 2.0, -2.0), 2.0)
    joint = np.histogram2d(llrs, faulty, (60, 2))[0] / len(llrs)  # eq. 18, by counting
    apart = joint.sum(axis=1, keepdims=True) * joint.sum(axis=0)
    bits = (joint[joint > 0] * np.log2(joint[joint > 0] / apart[joint > 0])).sum()
    assert li2011_exit.gaussian_information(2.0, p) == pytest.approx(bits, abs=0.005)
