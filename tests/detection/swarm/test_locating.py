"""Ranges between agents in `locate`, and in the bundled scenario."""

import csv

import numpy as np
import pytest

from anchorwatch.emulator import run
from anchorwatch.records.dataset import Dataset
from anchorwatch.studies.locating.driver import Locator, Request
from anchorwatch.studies.locating.folder import locate_into


def locator(net, epochs=1, **request):
    rows = [epoch for time in range(epochs) for epoch in net.measure(float(time))]
    anchors = {name: (*place, 0) for name, place in net.anchors.items()}
    return Locator(Dataset("range", anchors, rows), Request(**request))


def errors(net, located):
    return [net.errors({epoch.agent: fix})[epoch.agent] for epoch, fix in located.fixes()]


@pytest.mark.parametrize("sigma", [0.05, 0.6])
def test_spawn_is_the_default_and_needs_neither_the_area_nor_the_noise(network, hall, sigma):
    one_end = {name: hall.anchors[name] for name in ("A1", "A2", "A3")}
    net = network(one_end, hall.agents, sigma=sigma, reach=22)
    located = locator(net)
    assert located.settings()["method"] == "spawn"
    assert located.setup.sigma == (None if sigma < 0.1 else pytest.approx(sigma, rel=0.6))
    assert np.mean(errors(net, located)) < 5 * sigma


def test_a_method_that_cannot_use_the_ranges_says_so(network, hall):
    notes = locator(network(hall.anchors, hall.agents), method="ls").notes
    assert "the ranges between agents are left out: ls cannot use them, but spawn can" in notes


def test_peers_help_agents_that_hear_enough_anchors(network):
    ring = {f"A{n}": (10 * np.cos(n), 10 * np.sin(n)) for n in range(6)}
    agents = {f"T{n}": (5 * np.cos(2.4 * n), n - 2.5) for n in range(6)}
    means = {}
    for method in ("robust", "spawn"):
        nets = [network(ring, agents, sigma=0.1, seed=seed) for seed in range(6)]
        means[method] = np.mean([errors(net, locator(net, 2, method=method)) for net in nets])
    assert means["spawn"] < means["robust"]


@pytest.mark.slow
def test_five_real_robots_on_two_anchors(real_data, tmp_path):
    request = Request(given={"area": (-1, 0, 8, 8), "height": 0.1})
    summary = locate_into(real_data("tiers-coop"), tmp_path, request)
    assert summary["no_fixes"] == 0
    assert summary["error_mean_m"] <= 0.45


@pytest.mark.slow
def test_the_bundled_swarm_finds_its_faulty_anchor_and_its_liar(tmp_path):
    summary = run("swarm", virtual=True, overrides={"duration": 26}, out=tmp_path / "run")
    assert summary["tracking_error_mean_m"] < 0.3
    assert (summary["faults_detected"], summary["faults_missed"]) == (1, 0)
    with (tmp_path / "run" / "estimates.csv").open() as file:
        late = {row["distrusted"] for row in csv.DictReader(file) if float(row["time"]) > 24}
    assert late == {"", "T9"}
