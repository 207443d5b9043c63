import json
import re
import subprocess
import sys

import pytest

from anchorwatch.emulator import run

SCENARIO = """\
version: 1
name: <img src=x onerror=alert(1)>
area: [500000, 5400000, 500040, 5400040]
duration: 5min
ranging: {period: 400ms, sigma: 0.2}
detector: {method: factor-graph, fault_prior: 0.1}
link: {latency: 10ms}
anchors:
  - {id: A1, position: [500000, 5400000]}
  - {id: A2, position: [500040, 5400000]}
  - {id: A3, position: [500040, 5400040]}
  - {id: A4, position: [500000, 5400040]}
  - {id: constructor, position: [500020, 5400000, 9]}
agents:
  - {id: T1, position: [500012, 5400015]}
  - {id: T2, position: [500028, 5400026]}
"""

# T1 to T4 stand in a row, and each hears only the next. T1 alone measures A1, which fails at 1 s.
_ANCHORS = [(0, 0), (0, 10), (8, 0), (8, 10), (12, 5), (20, 0), (20, 10), (30, 0), (30, 10)]
CHAIN = {
    "version": 1,
    "area": [0, 0, 34, 10],
    "duration": "3s",
    "ranging": {"period": "500ms", "phase": "aligned", "sigma": 0.1, "max_range": 10},
    "detector": {"method": "factor-graph", "fault_prior": 0.1},
    "link": {"latency": "10ms"},
    "radio": {"reach": 10, "hops": 3},
    "walls": [
        {"from": [16, 0], "to": [16, 1], "material": "brick"},
        {"from": [16, 9], "to": [16, 10]},
    ],
    "anchors": [{"id": f"A{n}", "position": place} for n, place in enumerate(_ANCHORS, 1)],
    "agents": [{"id": f"T{n}", "position": [x, 4]} for n, x in enumerate((4, 13, 21, 27), 1)],
    "events": [{"at": 1, "inject": "A1", "kind": "bias", "offset": 3}],
}


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in ("TOKEN", "URL"):
        monkeypatch.delenv(f"ANCHORWATCH_DASHBOARD_{name}", raising=False)


@pytest.fixture(scope="session")
def scenario(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "small.yaml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture(scope="session")
def finished(scenario, tmp_path_factory):
    """The folder of a 6 s run, in which A2 is faulty from 2 s to 4 s."""
    folder = tmp_path_factory.mktemp("finished") / "run"
    events = [{"at": 2, "inject": "A2", "kind": "bias", "offset": 9}, {"at": 4, "heal": "A2"}]
    link = {"latency": "50ms", "llr": {"jitter": "20ms", "loss": 0.3}}
    overrides = {"duration": "6s", "events": events, "link": link}
    run(scenario, overrides=overrides, out=folder, virtual=True)
    return folder


@pytest.fixture
def chain(virtual):
    """Runs CHAIN in virtual time with some overrides, and gives the run's folder."""
    return lambda overrides: virtual(CHAIN, overrides)[1]


@pytest.fixture
def chain_file(tmp_path):
    """CHAIN for a live run, with no fault."""
    path = tmp_path / "chain.yaml"
    path.write_text(json.dumps(CHAIN | {"duration": "5min", "events": []}))
    return path


@pytest.fixture
def start(tmp_path, until):
    """Starts the command; `.said(pattern)` waits for its output to match. All end with the test."""
    processes = []

    def begin(*arguments):
        log = tmp_path / f"{len(processes)}.log"
        with log.open("w") as file:
            command = [sys.executable, "-m", "anchorwatch.cli", *map(str, arguments)]
            process = subprocess.Popen(command, stdout=file, stderr=file, cwd=tmp_path)
        processes.append((process, log))

        def said(pattern):
            until(lambda: process.poll() is not None or re.search(pattern, log.read_text()))
            found = re.search(pattern, log.read_text())
            assert found, log.read_text()
            return found[1]

        process.said = said
        return process

    yield begin
    for process, _ in processes:
        process.terminate()
    for process, _ in processes:
        try:
            process.wait(60)
        finally:
            process.kill()
    for _, log in processes:
        assert "Traceback" not in log.read_text()
