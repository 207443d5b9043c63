"""The radio network with real processes: it must act as it does in virtual time."""

import sys
from pathlib import Path

import pytest

from anchorwatch.emulator import run
from anchorwatch.protocol.commands import Inject, Move

pytestmark = [pytest.mark.live, pytest.mark.slow]
EXAMPLES = Path(__file__).parents[2] / "examples"


def estimate(status, name):
    return next(agent.estimate for agent in status.agents if agent.id == name)


def heard(status, name):
    return set(found.heard) if (found := estimate(status, name)) else set()


def test_in_the_building_news_is_relayed_and_an_outside_agent_joins(lab, until):
    settings = ("--set", "events=[]", "--set", "agents.T1.external=true")
    process, network = lab.run("building", "--broker=embedded", "--duration=forever", *settings)
    network.command(Inject(node="A6", kind="bias", parameters={"offset": 4}))
    until(lambda: network.holds(lambda status: "T2" in heard(status, "T5")))  # three hops away
    until(lambda: network.holds(lambda status: estimate(status, "T5").p_faulty.get("A6", 0) > 0.9))

    port = network.url.rsplit(":", 1)[1]
    outsider = lab.spawn(sys.executable, EXAMPLES / "outside_agent.py", "127.0.0.1", port, "T1")
    until(lambda: network.holds(lambda status: "T1" in heard(status, "T2")))

    network.command(Move(node="T4", position=(1, 1)))  # the relay leaves
    until(lambda: network.holds(lambda status: not heard(status, "T5")))
    network.command(Move(node="T5", position=(15, 9.5)))  # where it could not have walked
    until(lambda: network.holds(lambda status: "T2" in heard(status, "T5")))
    process.terminate()
    assert outsider.wait(60) == 0


@pytest.mark.parametrize("access", ["tdma", "aloha"])
def test_a_live_chain_on_a_shared_channel_reaches_algorithm_1(plain_beliefs, tmp_path, access):
    overrides = {
        "agents": [{"id": f"T{n + 1}", "position": [10 + 10 * n, 25]} for n in range(4)],
        "radio": {"reach": 11, "hops": 3, "bitrate": "50kbit/s", "access": access},
        **{"detector.schedule": "async", "ranging.window": "2s"},
    }
    summary = run("li2011", overrides=overrides, out=tmp_path / "live")
    ours, plain = plain_beliefs(tmp_path / "live")
    assert summary["converged"]
    assert ours == pytest.approx(plain, abs=0.01)
    assert summary["llr_age_max_s"] > 3 * (0.02 + 572 / 50_000)
    assert summary["collisions"] == 0 or access == "aloha"
