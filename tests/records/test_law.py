"""No score improves merely because less was delivered, less was said, or it came too late."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from anchorwatch.protocol.messages import Llr

AGENTS, EPOCHS = ("T1", "T2", "T3"), 12
WALK = {"times": [0, 4, 8], "points": [(0, 0, 0), (5, 0, 0), (0, 0, 0)], "loop": True}


def for_each_agent(strategy):
    return st.tuples(*[strategy] * len(AGENTS))


def for_each_epoch(strategy):
    return st.lists(strategy, min_size=EPOCHS, max_size=EPOCHS)


VERDICTS = for_each_agent(for_each_epoch(st.sampled_from("FFFFF.. ?")))
PLACES = for_each_epoch(st.sampled_from([None, 0.0, 1.0, 2.5, 4.0]))
SPANS = st.tuples(st.sampled_from([0, 1, 2.5, 6]), st.sampled_from([0.7, 2, 4.5, 99]))


def with_a_fault(new_story, span, **start):
    story = new_story(AGENTS, **start)
    story.fault(span[0], "A", "bias")
    story.fault(sum(span), "A", None)
    return story


@given(VERDICTS, PLACES, SPANS, for_each_epoch(st.integers(0, 3)))
def test_repeating_an_estimate_changes_no_figure(new_story, verdicts, places, span, repeats):
    def summary(repeats):
        story = with_a_fault(new_story, span, routes=dict.fromkeys(AGENTS, WALK))
        for agent, letters in zip(AGENTS, verdicts, strict=True):
            for epoch, letter in enumerate(letters):
                p = {"F": 0.9, ".": 0.1}.get(letter)
                for again in range(1 + repeats[epoch]):
                    story.believes(epoch + 0.1 + again / 4, agent, x=places[epoch], A=p)
        return story.summary(EPOCHS) | {"cost": None}

    assert summary(repeats) == summary([0] * EPOCHS)


@settings(max_examples=100)
@given(VERDICTS, SPANS, for_each_agent(for_each_epoch(st.booleans())))
def test_withholding_a_verdict_never_removes_a_miss(new_story, verdicts, span, withheld):
    full, evasive = with_a_fault(new_story, span), with_a_fault(new_story, span)
    for agent, letters, hidden in zip(AGENTS, verdicts, withheld, strict=True):
        full.says(agent, letters)
        evasive.says(
            agent, ["?" if h and v != " " else v for v, h in zip(letters, hidden, strict=True)]
        )
    before, after = full.summary(EPOCHS), evasive.summary(EPOCHS)
    assert after["decisions"] == before["decisions"]
    assert after["missed_detections"] >= before["missed_detections"]
    assert after["faults_missed"] >= before["faults_missed"]


@settings(max_examples=100)
@given(VERDICTS, SPANS, for_each_agent(st.sampled_from([0, 0.5, 1, 2.2, 7, 30])))
def test_delaying_ranges_never_removes_a_miss(new_story, verdicts, span, delays):
    prompt, late = with_a_fault(new_story, span), with_a_fault(new_story, span)
    for agent, letters, delay in zip(AGENTS, verdicts, delays, strict=True):
        prompt.says(agent, letters)
        late.says(agent, letters, after=0.1 + delay)
        for story in (prompt, late):
            story.replies(agent, letters)
    before, after = prompt.summary(EPOCHS), late.summary(EPOCHS)
    assert after["faults_missed"] >= before["faults_missed"]
    assert after["availability"] <= before["availability"]
    if before["faults_detected"] and after["faults_detected"]:
        assert after["detection_delay_max_s"] >= before["detection_delay_max_s"]


@given(PLACES)
def test_withholding_a_fix_gives_the_tracking_error_of_repeating_the_last(new_story, places):
    places = [3.0, *places]
    repeated = list(itertools.accumulate(places, lambda last, x: last if x is None else x))
    figures = []
    for shown in (places, repeated):
        story = new_story(["T1"], routes={"T1": WALK})
        for epoch, x in enumerate(shown):
            story.believes(epoch + 0.1, "T1", x=x, A=0.1)
        figures.append({k: v for k, v in story.summary(14).items() if k.startswith("tracking")})
    assert figures[0] == pytest.approx(figures[1])
    assert figures[0]["tracking_error_mean_m"] > 0


PAIRS = list(itertools.permutations(AGENTS, 2))
CHAIN = {"T1": ["T2"], "T2": ["T1", "T3"], "T3": ["T2"]}


@given(
    st.sets(st.sampled_from(PAIRS), max_size=2), st.sampled_from([None, CHAIN]), st.integers(1, 2)
)
def test_agents_who_cannot_hear_each_other_never_count_as_converged(
    new_story, deaf, neighbours, hops
):
    story = new_story(AGENTS, mode="snapshot", neighbours=neighbours, radio={"hops": hops})
    for agent in AGENTS:
        story.send(0.1, agent, Llr(llr={"A": 1.0}, revision=1))
        heard = {peer: 1 for listener, peer in {*PAIRS} - deaf if listener == agent}
        story.believes(0.2, agent, fields={"revision": 1, "heard": heard}, A=0.9)
    out_of_reach = {("T1", "T3"), ("T3", "T1")} if neighbours and hops == 1 else set()
    assert story.summary()["converged"] == (deaf <= out_of_reach)
