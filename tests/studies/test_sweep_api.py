import asyncio
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import ttest_rel

from anchorwatch.emulator import run
from anchorwatch.studies import sweep

SMALL = {"version": 1, "area": (0, 0, 30, 30), "anchors": 6, "agents": 2, "mode": "snapshot"}
SMALL["detector"] = {"method": "factor-graph"}
SCRIPT = """
from anchorwatch.detection.methods.least_squares import LeastSquares
from anchorwatch.studies import sweep

class Mine(LeastSquares): ...

print("top")
for methods in (["ls", "linear-ls"], ["ls", Mine]):
    result = sweep("li2011", {"detector.method": methods}, trials=2, workers=2)
    print(len(result.trials), result.differences[0]["difference"] == 0)
"""


def test_rows_hold_numbers_and_the_values_as_given():
    vary = {"link.llr.latency": [0, "100ms"], "ranging.sigma": np.array([0.5])}
    result = sweep(SMALL, vary, trials=2, seed=7, overrides={"anchors": 5}, workers=1)
    assert [(r["link.llr.latency"], r["ranging.sigma"], r["seed"]) for r in result.trials] == [
        (latency, 0.5, seed) for latency in (0, "100ms") for seed in (7, 8)
    ]
    settings = {"link.llr.latency": 0.1, "ranging.sigma": 0.5, "anchors": 5, "seed": 8}
    alone, last = run(SMALL, overrides=settings, virtual=True), result.trials[-1]
    for key in last.keys() & alone.keys() - {"warnings"}:
        assert (last[key], type(last[key])) == (alone[key], type(alone[key]))
    errors = [row["tracking_error_mean_m"] for row in result.trials[2:]]
    assert result.points[1]["tracking_error_mean_m"] == pytest.approx(np.mean(errors))


def test_a_paired_difference_is_that_of_the_paired_t_test():
    result = sweep("li2011", {"detector.method": ["ls", "raim"]}, trials=12, workers=1)
    errors = np.reshape([row["tracking_error_mean_m"] for row in result.trials], (2, 12))
    found = result.differences[0]
    assert (found["detector.method"], found["baseline"], found["pairs"]) == ("raim", "ls", 12)
    bounds = ttest_rel(errors[1], errors[0]).confidence_interval()
    assert (found["difference_low"], found["difference_high"]) == pytest.approx(bounds)
    assert found["difference_high"] < 0


def test_times_are_not_compared_where_some_run_has_none():
    result = sweep("li2011", {"link.llr.loss": [0, 0.1, 1]}, trials=2, workers=1)
    timed = [d for d in result.differences if d["figure"] == "settled_at_s"]
    assert [(d["link.llr.loss"], d["baseline"]) for d in timed] == [(0.1, 0)]


@pytest.mark.slow
def test_a_plain_script_needs_no_main_guard_and_may_define_its_method(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "top\n4 False\n4 True\n"
    assert [line for line in done.stderr.splitlines() if not line.startswith("compiling ")] == []


@pytest.mark.parametrize(
    "broker", [None, pytest.param("embedded", marks=[pytest.mark.live, pytest.mark.slow])]
)
def test_it_works_inside_a_running_event_loop(broker):
    async def cell():
        return sweep(SMALL, {"link.latency": ["1ms"]}, trials=1, broker=broker)

    (trial,) = asyncio.run(cell()).trials
    assert (trial["converged"], trial["broker"]) == (True, broker)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {}}, "vary needs a key"),
        ({"vary": ["link.loss=0"]}, "vary must be a dict"),
        ({"vary": {"link.loss": 0.1}}, "needs a list of values"),
        ({"vary": {"link.latency": "1ms"}}, "needs a list of values"),
        ({"vary": {"link.loss": []}}, "at least one value"),
        ({"vary": {"link.loss": [object()]}}, "cannot take the value"),
        ({"vary": {"link.loss": [0, 2]}}, r"^vary link\.loss=2"),
        ({"vary": {"link.lose": [0]}}, "did you mean link.loss"),
        ({"vary": {"seed": [1]}}, "use trials and seed"),
        ({"trials": 1.5}, "trials must be a whole number"),
        ({"workers": 0}, "workers must be"),
        ({"seed": "x"}, "seed"),
        ({"overrides": 3}, "overrides must be a dict"),
        ({"out": 3}, "out must be"),
        ({"scenario": None}, "a name, a path or a dict"),
        ({"broker": "embedded", "scheduler": "x"}, "cannot go with"),
    ],
)
def test_a_bad_argument_is_a_value_error_with_its_cause(tmp_path, arguments, message):
    usual = {"scenario": "li2011", "vary": {"link.loss": [0]}, "out": tmp_path / "out"}
    with pytest.raises(ValueError, match=message):
        sweep(**usual | arguments)
    assert not (tmp_path / "out").exists()
