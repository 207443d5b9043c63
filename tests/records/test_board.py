"""What a status shows while a run goes on."""

from anchorwatch.protocol.messages import Presence


def test_a_fault_is_pending_until_its_flag_has_held(story):
    story.fault(1, "A", "bias")
    story.says("T1", ".FFFFF")
    story.says("T2", ".FFFFF", after=0.3)
    (early,), (later,) = (story.board(time).status().faults for time in (2.5, 3.5))
    assert (early.outcome, later.outcome, later.detection_delay_s) == ("pending", "detected", 0.3)
    assert story.board(2.5).status().anchors[0].flagged_by == 2


def test_a_healed_fault_is_not_missed_while_verdicts_on_it_may_come(story):
    story.fault(1, "A", "bias")
    story.fault(3, "A", None)
    story.says("T1", "......", after=1.5)
    outcomes = [story.board(time).status().faults[0].outcome for time in (3.2, 5)]
    assert outcomes == ["pending", "missed"]


def test_disagreeing_clocks_are_warned_of(new_story):
    story = new_story(broker="mosquitto")
    story.send(1.3, "T1", Presence(), arrives=1.0)
    story.send(1.0, "T2", Presence(clock_behind=0.2), arrives=1.2)
    story.send(1.0, "A", Presence(), arrives=1.9)  # slow, which proves nothing
    ahead, behind = story.board(2).status().warnings
    assert "T1's clock is ahead of the recorder's, by at least 300 ms" in ahead
    assert "T2's clock is behind" in behind


def test_lateness_is_warned_of_once_the_first_deliveries_no_longer_decide(new_story):
    story = new_story(["T1"], broker="mosquitto")
    for time in range(1, 12):
        story.send(time, "T1", Presence(lateness={300: 5}))
    assert story.board(1).status().warnings == []
    assert "126 ms late" in story.board(11).status().warnings[0]
    assert "126 ms late" in story.summary(1)["warnings"][0]
