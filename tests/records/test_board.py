"""The figures' definitions, on events made by hand."""

import pytest

from anchorwatch.protocol.commands import Heal
from anchorwatch.protocol.links import Link
from anchorwatch.protocol.messages import Estimate, Llr, Presence, Readings
from anchorwatch.protocol.packets import Outbox
from anchorwatch.records.board import Board
from anchorwatch.records.events import Applied, Ended, Received, Started, TrueFault


class Story:
    def __init__(self, mode="continuous", broker=None):
        self.board = Board(
            Started(
                **{"run": "r", "scenario": "s", "seed": 0, "mode": mode, "measures": "range"},
                **{
                    "period": 1,
                    "area": (0, 0, 9, 9),
                    "broker": broker,
                    "link": Link(),
                    "setup": {},
                },
                anchors={"A": (0, 0, 0), "B": (9, 0, 0)},
                agents={"T1": "m", "T2": "m"},
            )
        )
        for agent in ("T1", "T2"):
            self.send(0, agent, Presence())

    def send(self, time, sender, body, truth=None, arrives=None):
        packet = Outbox(sender).wrap(time, body)
        at = time if arrives is None else arrives
        self.board.take(Received(at=at, size=10, truth=truth, packet=packet))

    def believes(self, time, agent, epoch=None, x=0.0, fields=None, **p_faulty):
        epoch = int(time) if epoch is None else epoch
        self.send(time, agent, Readings(epoch=epoch, measured_at=epoch, values={}))
        estimate = Estimate(epoch=epoch, position=(x, 0, 7), p_faulty=p_faulty, **(fields or {}))
        self.send(time, agent, estimate, truth=(0, 0, 0))

    def fault(self, time, node, kind, **parameters):
        fault = kind and TrueFault(kind=kind, parameters=parameters)
        self.board.take(Applied(at=time, command=Heal(node=node), faults={node: fault}))

    def summary(self):
        self.board.take(Ended(at=99, reason="duration"))
        return self.board.summary()


def test_a_fault_is_detected_when_the_last_agent_that_hears_it_knows():
    story = Story()
    story.believes(0.1, "T1", A=0.0, B=0.0)
    story.believes(0.1, "T2", A=0.0)
    story.fault(1, "A", "bias")
    story.fault(1, "B", "bias")
    story.believes(1.1, "T1", A=0.9, B=0.9)
    story.believes(1.2, "T2", A=0.5)
    story.believes(2.3, "T2", A=0.6)
    story.fault(3, "A", None)
    story.believes(3.1, "T2", A=0.1)
    story.believes(3.4, "T1", A=0.1, B=0.9)
    a, b = story.summary()["faults"]
    assert (a["detection_delay_s"], a["recovery_delay_s"], b["detection_delay_s"]) == (
        1.3,
        0.4,
        0.1,
    )


def test_a_lost_packet_at_the_one_doubter_is_no_detection():
    story = Story()
    story.fault(0, "A", "bias")
    story.believes(0.1, "T2", A=0.1, B=0.0)
    story.believes(1.1, "T1", A=0.9)
    story.believes(1.1, "T2", B=0.0)
    summary = story.summary()
    assert (summary["faults_missed"], summary["detection_delay_mean_s"]) == (1, None)


def test_a_fault_from_the_start_waits_for_every_agents_first_word():
    story = Story()
    story.fault(0, "A", "bias")
    story.believes(0.1, "T1", A=0.9)
    story.believes(0.4, "T2", A=0.9)
    assert story.summary()["detection_delay_mean_s"] == 0.4


def test_liars_count_for_nothing_and_unheard_anchors_are_not_missed():
    story = Story()
    story.fault(0, "T2", "lie")
    story.fault(0, "A", "bias")
    story.fault(0, "B", "silent")
    story.believes(0.1, "T1", x=1.0, A=0.9)
    story.believes(0.2, "T2", x=50.0, A=0.0)
    summary = story.summary()
    assert [f["outcome"] for f in summary["faults"]] == ["unscored", "detected", "unscored"]
    assert (summary["error_mean_m"], summary["agents"]["T2"]["error_mean_m"]) == (1, 50)


def test_each_epochs_last_verdict_is_judged_by_the_truth_when_it_was_measured():
    story = Story()
    story.believes(0.1, "T1", A=0.9, B=0.9)
    story.fault(0.15, "A", "bias")
    story.believes(0.2, "T1", A=0.1, B=0.9)  # epoch 0: B is a false alarm
    story.believes(1.1, "T1", A=0.1, B=0.1)  # epoch 1: A is missed
    story.believes(2.1, "T1", A=0.9, B=0.1)
    summary = story.summary()
    assert (summary["missed_detection_rate"], summary["false_alarm_rate"]) == (1 / 2, 1 / 4)
    assert summary["p_err"] == pytest.approx(2 / 6 * 1 / 2 + 4 / 6 * 1 / 4)


def test_blaming_an_anchor_for_anothers_blocked_link_is_a_false_alarm():
    story = Story()
    story.fault(0, "A", "nlos", agents=["T1"])
    story.believes(0.1, "T1", A=0.9)
    story.believes(0.1, "T2", A=0.9)
    summary = story.summary()
    assert (summary["decisions"], summary["false_alarms"], summary["faults_missed"]) == (1, 1, 0)


def snapshot(beliefs, heard=1, **last):
    story = Story("snapshot")
    story.send(0, "T1", Llr(llr={"A": 1.0}, revision=1))
    story.believes(0.5, "T1", 0, A=0.0)
    for time, p in beliefs:
        fields = {"revision": 1, "heard": {"T1": heard}, **last}
        story.believes(time, "T2", 0, x=time, fields=fields, A=p)
    return story.summary()


def test_convergence_runs_from_the_last_ranges_to_the_last_entry_into_the_band():
    summary = snapshot([(1, 0.2), (2, 0.895), (3, 0.5), (4, 0.891), (5, 0.909), (6, 0.9)])
    assert (summary["converged"], summary["convergence_time_s"]) == (True, 3)
    assert summary["error_mean_m"] == (0 + 6) / 2  # of the last estimates


def test_a_message_still_on_its_way_means_not_converged():
    summary = snapshot([(1, 0.2)], heard=0)
    assert (summary["converged"], summary["convergence_time_s"]) == (False, None)


def test_an_oscillation_that_runs_out_of_iterations_is_not_converged():
    swinging = [(time, time % 2) for time in range(1, 10)]
    steady = [(1, 0.0), *((time, 1.0) for time in range(2, 10))]
    assert not snapshot(swinging, revision=None, exhausted=True)["converged"]
    assert snapshot(steady, revision=None, exhausted=True)["convergence_time_s"] == 1


def test_disagreeing_clocks_and_lateness_are_warned_of():
    story = Story(broker="mosquitto")
    story.send(1.3, "T1", Presence(lateness={300: 5}), arrives=1.0)
    story.send(1.0, "T2", Presence(clock_behind=0.2), arrives=1.2)
    story.send(1.0, "A", Presence(), arrives=1.9)  # slow, which proves nothing
    ahead, behind, late = story.board.status().warnings
    assert "T1's clock is ahead of the recorder's, by at least 300 ms" in ahead
    assert "T2's clock is behind" in behind
    assert "126 ms late" in late
