import statistics
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from anchorwatch.protocol.errors import InputError
from anchorwatch.protocol.lateness import lateness_bin, lateness_quantile
from anchorwatch.protocol.links import Link
from anchorwatch.protocol.randomness import draws
from anchorwatch.protocol.values import seconds, with_unit


@pytest.mark.parametrize(
    ("text", "value"), [("20ms", 0.02), ("1.5 s", 1.5), ("10min", 600), ("250us", 25e-5), (3, 3)]
)
def test_durations_have_units(text, value):
    assert seconds(text) == value


@given(st.integers(0, 10**13))
def test_a_written_duration_reads_back_exactly(nanoseconds):
    duration = round(nanoseconds / 1e9, 9)
    assert seconds(with_unit(duration)) == duration


def test_draws_follow_from_the_key_alone_and_never_run_out():
    one, same, other = draws(1, "a"), draws(1, "a"), draws(1, "b")
    values = [one.normal() for _ in range(4000)]
    assert values[:20] == [same.normal() for _ in range(20)] != [other.normal() for _ in range(20)]
    assert len(set(values)) == 4000
    assert statistics.mean(values) == pytest.approx(0, abs=0.06)
    assert statistics.stdev(values) == pytest.approx(1, abs=0.05)


def test_lateness_quantiles_are_within_two_percent():
    histogram = Counter(lateness_bin(n * 1e-5) for n in range(1, 1001))
    assert lateness_quantile(histogram, 0.5) == pytest.approx(0.005, rel=0.02)
    assert lateness_quantile(histogram, 0.99) == pytest.approx(0.0099, rel=0.02)
    assert lateness_quantile({}, 0.5) is None


def test_the_narrowest_link_setting_rules():
    pair = {"between": ["T1", "T2"], "latency": 3, "ranging": {"latency": 4}}
    link = Link.model_validate({"latency": 1, "loss": 0.1, "llr": {"latency": 2}, "pairs": [pair]})
    ends = [
        ("T1", "T3", "ranging"),
        ("T1", "T3", "llr"),
        ("T2", "T1", "llr"),
        ("T1", "T2", "ranging"),
    ]
    assert [link.between(*end).latency for end in ends] == [1, 2, 3, 4]
    assert {link.between(*end).loss for end in ends} == {0.1}


def test_a_partition_cuts_between_groups_only():
    link = Link(partition=[["T1", "T2"], ["T3"]])
    ends = [("T1", "T2"), ("T4", "T5"), ("T1", "T3"), ("T4", "T1")]
    assert [link.between(*end, "llr").loss for end in ends] == [0, 0, 1, 1]


def test_a_change_keeps_the_rest_and_null_unsets():
    link = Link(latency=1).changed({"llr": {"latency": "2s", "loss": 0.5}})
    link = link.changed({"loss": 1}, ("T1", "T2")).changed({"llr": {"latency": None}})
    assert (link.between("T1", "T3", "llr").latency, link.llr.loss) == (1, 0.5)
    assert link.changed({"loss": None}, ("T2", "T1")).pairs == []
    with pytest.raises(InputError, match=r"did you mean link\.llr\.latency"):
        link.changed({"llr": {"latancy": 1}})
