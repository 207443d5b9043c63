"""The root compose file and Dockerfile, really built and brought up.

ANCHORWATCH_TEST_BASE names a stand-in base image, for a machine with no image registry.
"""

import json
import os
import re
import secrets
import shutil
import subprocess
import urllib.request
from functools import partial
from pathlib import Path

import pytest

from anchorwatch.broker.servers import free_port

pytestmark = [pytest.mark.live, pytest.mark.slow, pytest.mark.timeout(1000)]
ROOT = Path(__file__).parents[2]
OWNER = 4321 if os.getuid() == 0 else os.getuid()  # root would own its results by accident


def works(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.fixture
def compose(tmp_path, need, monkeypatch):
    need(works("docker", "info"), "a Docker engine")
    v2 = works("docker", "compose", "version")
    need(v2 or works("docker-compose", "version"), "Docker Compose")
    project = f"anchorwatchtest{secrets.token_hex(3)}"
    shutil.copy(ROOT / "docker-compose.yml", tmp_path)
    os.chown(tmp_path, OWNER, -1)
    if base := os.environ.get("ANCHORWATCH_TEST_BASE"):
        build = {"args": {"BASE": base}, "network": "host"}
        override = {"services": {"broker": {"build": build}}}
        (tmp_path / "docker-compose.override.yml").write_text(json.dumps(override))
    monkeypatch.setenv("ANCHORWATCH_SOURCE", str(ROOT))
    monkeypatch.setenv("ANCHORWATCH_IMAGE", "anchorwatch:test")
    monkeypatch.setenv("ANCHORWATCH_DASHBOARD_PORT", str(free_port()))

    def run(*arguments):
        tool = ("docker", "compose") if v2 else ("docker-compose",)
        return output(*tool, "-p", project, *arguments, cwd=tmp_path)

    run.network = f"{project}_default"
    yield run
    print(run("logs", "--no-color", "--tail", "15"))
    run("down", "--timeout", "1")


def test_the_stack_flags_a_fault_survives_real_failures_and_leaves_its_results(
    compose, cli, until, watcher, tmp_path
):
    compose("build")
    compose("up", "-d")
    url = f"mqtt://127.0.0.1:{os.environ['ANCHORWATCH_BROKER_PORT']}"
    run = watcher(url)
    container = {name: compose("ps", "-q", name).strip() for name in ("T1", "A3", "broker")}

    def becomes_whole(seconds=5):
        since = until(lambda: run.holds(bool), seconds).time

        def is_whole(status):
            fresh = [a for a in status.agents if a.estimate and a.estimate.epoch * 0.2 >= since]
            heard = [len(agent.estimate.heard) for agent in fresh if "A3" in agent.readings]
            return heard == [3] * 4 and status.anchors[2].flagged_by == 4

        until(lambda: run.holds(is_whole), seconds)

    def others_go_on_without_t1():
        until(lambda: run.holds(lambda status: not status.agents[0].online))
        since = run.status().time
        until(lambda: run.holds(lambda s: s.agents[1].estimate.epoch * 0.2 > since), 5)

    until(lambda: run.holds(lambda status: status.time > 0), 180)
    assert compose("exec", "-T", "T1", "id", "-u").strip() != "0"
    inside = compose("exec", "-T", "recorder", "anchorwatch", "inject", "A3", "bias", "offset=8")
    assert "A3 has the fault bias" in inside
    becomes_whole()
    assert re.search(r"A3 +bias offset=8\S* +FAULTY", cli("status").stdout)  # from the host

    page = until(lambda: re.search(r"http://127\.0\.0\.1:\S+", compose("logs", "dashboard")))[0]
    browser = urllib.request.build_opener(urllib.request.HTTPCookieProcessor())
    assert b"Anchorwatch" in browser.open(page).read()

    output("docker", "network", "disconnect", compose.network, container["T1"])
    others_go_on_without_t1()
    output("docker", "network", "connect", compose.network, container["T1"])
    becomes_whole()

    output("docker", "pause", container["T1"])
    others_go_on_without_t1()
    output("docker", "unpause", container["T1"])
    becomes_whole()

    def is_online(name, expected):
        return run.holds(lambda s: {n.id: n.online for n in s.anchors + s.agents}[name] == expected)

    # Python's imports through a slow storage driver can take 5 s by themselves, so here the limit
    # counts from a node's first word. test_resilience.py counts it from the start of the process.
    for name in ("T1", "A3"):
        output("docker", "kill", container[name])
        until(partial(is_online, name, False))
        output("docker", "start", container[name])
        until(partial(is_online, name, True), 30)
        becomes_whole()

    output("docker", "kill", container["broker"])
    output("docker", "start", container["broker"])
    becomes_whole()

    compose("down")
    (first,) = (tmp_path / "runs").iterdir()
    results = {file.name: file.read_bytes() for file in first.iterdir()}
    summary = json.loads(results["summary.json"])
    assert summary["ended_by"] == "interrupted"
    assert [f["outcome"] for f in summary["faults"] if f["node"] == "A3"] == ["detected"]
    assert {"report.html", "estimates.csv", "verdicts.csv", "scenario.yaml"} <= results.keys()
    assert {path.stat().st_uid for path in (first.parent, first, *first.iterdir())} == {OWNER}

    compose("up", "-d")
    second = watcher(url)
    status = until(lambda: second.holds(lambda status: status.time > 1), 180)
    assert (status.anchors[2].fault, status.run != run.run) == (None, True)
    compose("down")
    assert len(list(first.parent.glob("*/summary.json"))) == 2
    assert {file.name: file.read_bytes() for file in first.iterdir()} == results
