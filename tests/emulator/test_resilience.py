"""Nodes and brokers really die, stall and are cut off; the network goes on, and mends."""

import contextlib
import json
import select
import signal
import socket
import sys
import threading

import pytest
from paho.mqtt import publish

from anchorwatch.protocol.commands import ChangeLink, Inject
from anchorwatch.scenarios.plan import load

pytestmark = [pytest.mark.live, pytest.mark.slow]
SCENARIO = """\
version: 1
area: [0, 0, 30, 30]
duration: forever
ranging: {period: 100ms, sigma: 0.2}
detector: {method: factor-graph, schedule: SCHEDULE}
anchors:
  - {id: A1, position: [0, 0], external: true}
  - {id: A2, position: [30, 0]}
  - {id: A3, position: [30, 30]}
  - {id: A4, position: [0, 30]}
  - {id: A5, position: [15, 5]}
agents:
  - {id: T1, position: [9, 12], external: true}
  - {id: T2, position: [20, 22]}
  - {id: T3, position: [24, 9]}
"""


class Cable:
    """A TCP relay on loopback. When cut it passes nothing and closes nothing, as a real cut."""

    def __init__(self, port):
        self._port, self._server = port, socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self.cut, self._open, self._ends = False, True, {}
        self._thread = threading.Thread(target=self._relay)
        self._thread.start()

    def _relay(self):
        while self._open:
            for end in select.select([] if self.cut else [self._server, *self._ends], [], [], 0.02)[
                0
            ]:
                with contextlib.suppress(OSError, KeyError):
                    self._pass(end)

    def _pass(self, end):
        if end is self._server:
            near, far = end.accept()[0], socket.create_connection(("127.0.0.1", self._port))
            self._ends |= {near: far, far: near}
            return
        with contextlib.suppress(OSError):
            if data := end.recv(65536):
                return self._ends[end].sendall(data)
        other = self._ends.pop(end)
        self._ends.pop(other).close()
        other.close()

    def close(self):
        self._open = False
        self._thread.join()
        for end in (self._server, *self._ends):
            end.close()


def cooperating(status, names, since):
    """Whether these agents have fixes from after `since`, each with the others' LLRs in it."""
    agents = [agent for agent in status.agents if agent.id in names]
    return all(
        agent.estimate
        and agent.estimate.epoch * 0.1 >= since
        and agent.estimate.status == "ok"
        and agent.estimate.heard.keys() == set(names) - {agent.id}
        for agent in agents
    )


@pytest.mark.parametrize("schedule", ["async", "rounds", "sequential"])
def test_the_network_goes_on_through_every_failure_and_is_whole_within_5_s(
    lab, until, schedule, request, rows
):
    (lab.folder / "s.yaml").write_text(SCENARIO.replace("SCHEDULE", schedule))
    broker = lab.mosquitto()
    cable = Cable(broker.port)
    request.addfinalizer(cable.close)

    def node(name):
        return lab.start(
            "node", name, "s.yaml", "--broker", cable.url if name == "T1" else broker.url
        )

    t1, a1 = node("T1"), node("A1")  # before there is any run to join
    launcher, run = lab.run("s.yaml", "--broker", broker.url, "--out", "out")
    run.command(Inject(node="A1", kind="bias"))
    run.command(ChangeLink(settings={"latency": "30ms"}))

    def becomes_whole(seconds=5):
        since = until(lambda: run.holds(bool), seconds).time
        whole = until(
            lambda: run.holds(
                lambda status: (
                    cooperating(status, ("T1", "T2", "T3"), since)
                    and all("A1" in agent.readings for agent in status.agents)
                    and status.anchors[0].flagged_by == 3
                    and all(member.online for member in (*status.anchors, *status.agents))
                )
            ),
            seconds,
        )
        assert whole.link.latency == 0.03

    def others_go_on():
        since = run.status().time
        first = until(lambda: run.holds(lambda status: cooperating(status, ("T2", "T3"), since)))
        heard = first.agents[1].estimate.heard["T3"]
        until(lambda: run.holds(lambda s: s.agents[1].estimate.heard.get("T3", 0) > heard + 1), 5)

    becomes_whole(60)

    t1.kill()
    others_go_on()
    t1 = node("T1")
    becomes_whole()

    a1.kill()
    since = run.status().time + 0.2
    until(lambda: run.holds(lambda s: cooperating(s, ("T1", "T2", "T3"), since)), 5)
    a1 = node("A1")
    becomes_whole()

    broker.kill()
    until(lambda: "lost the broker" in a1.output())
    lab.mosquitto(broker.port)
    becomes_whole()

    t1.send_signal(signal.SIGSTOP)
    others_go_on()
    t1.send_signal(signal.SIGCONT)
    becomes_whole()

    cable.cut = True
    others_go_on()
    cable.cut = False
    becomes_whole()

    launcher.terminate()
    assert [process.wait(60) for process in (launcher, t1, a1)] == [0, 0, 0]
    restarted = [r for r in rows(lab.folder / "out" / "deliveries.csv") if r["receiver"] == "A1"][
        -1
    ]
    assert float(restarted["scheduled"]) - float(restarted["sent"]) == pytest.approx(0.03)


def test_a_new_recorder_takes_over_the_nodes_and_nothing_of_the_old_run(lab, until):
    broker = lab.mosquitto()
    anchors = "anchors=[{id: A1, position: [0, 0]}]"
    scenario = ("demo", "--set", anchors, "--set", "agents=1", "--set", "events=[]")
    scenario += ("--broker", broker.url)
    slow_clock = (
        "import time; now = time.time; time.time = lambda: now() - 0.25\n"
        "from anchorwatch.cli.main import main; main()"
    )
    anchor = lab.spawn(sys.executable, "-c", slow_clock, "node", "A1", *scenario)
    lab.start("node", "T1", *scenario)
    recorder = lab.start("node", "recorder", *scenario, "--duration", "forever")
    old = lab.going(recorder)
    old.command(Inject(node="A1", kind="silent"))
    until(
        lambda: old.holds(lambda status: any("A1's clock is behind" in w for w in status.warnings))
    )
    assert "this clock is behind" in anchor.output()

    heartbeat = {"kind": "run", "scenario": "demo", "phase": "running", "absent": ["A1", "T1"]}
    heartbeat |= {"started": 0, "mode": "continuous", "period": 1, "orders": 0}
    same = {"anchors": [{"id": "A1", "position": [0, 0]}], "agents": 1, "events": []}
    heartbeat["fingerprint"] = load("demo", same).fingerprint()
    stale = {"v": 1, "sender": "recorder", "incarnation": 0, "seq": 0, "time": 0, "body": heartbeat}
    topic = "anchorwatch/would-win-by-name/run/recorder/all"
    publish.single(topic, json.dumps(stale), 1, retain=True, hostname="127.0.0.1", port=broker.port)
    recorder.kill()
    new = lab.going(lab.start("node", "recorder", *scenario, "--duration", "forever"))
    status = until(lambda: new.holds(lambda status: status.agents[0].readings))
    assert (status.anchors[0].fault, status.faults) == (None, [])
    assert len(list((lab.folder / "runs").iterdir())) == 2
