"""Ranges between agents, and anchors or a truth from another file."""

import pytest

from anchorwatch.protocol.errors import InputError
from anchorwatch.records.readers import read_dataset
from anchorwatch.scenarios.recording import RecordingSpec
from anchorwatch.scenarios.replay import Replay

PEERS = "time,agent,peer,range\n"


@pytest.fixture
def site(tmp_path):
    (tmp_path / "anchors.csv").write_text("anchor,x,y\nA,0,0\nB,8,0\nC,0,6\n")
    (tmp_path / "ranges.csv").write_text("time,agent,A,B,C\n0,U,5,5,5\n1,U,5,5,5\n")
    return tmp_path


def test_a_range_serves_both_ends_once(site):
    (site / "peers.csv").write_text(PEERS + "0,U,V,3\n0,V,U,4\n0.5,V,W,2\n1,U,V,65535\n")
    dataset = read_dataset(site)
    assert [(e.time, e.agent, len(e.anchors), e.peers) for e in dataset.epochs] == [
        (0, "U", 3, {"V": 3.5}),
        (0, "V", 0, {"U": 3.5}),
        (0.5, "V", 0, {"W": 2}),
        (0.5, "W", 0, {"V": 2}),
        (1, "U", 3, {}),
    ]
    assert dataset.skipped == 1
    assert Replay(RecordingSpec(path=str(site))).peers["V"] == [{"U": 3.5}, {"W": 2}]


def test_a_network_that_ranges_one_link_at_a_time_shares_its_rounds(site):
    rows = [f"{n + i / 100},U,{a},5\n" for n in range(3) for i, a in enumerate("ABC")]
    (site / "ranges.csv").write_text("time,agent,anchor,range\n" + "".join(rows))
    (site / "peers.csv").write_text(PEERS + "".join(f"{n}.03,U,V,3\n{n}.04,V,U,4\n" for n in "012"))
    epochs = read_dataset(site).epochs
    assert [(len(e.anchors), e.peers) for e in epochs] == [(3, {"V": 3.5}), (0, {"U": 3.5})] * 3


@pytest.mark.parametrize(
    ("row", "message"),
    [("0,U,U,3", ":2: U cannot"), ("0,U,A,3", ":2: A is an anchor"), ("0,U,V,3000", "range_mm")],
)
def test_wrong_ranges_between_agents_are_refused(site, row, message):
    (site / "peers.csv").write_text(PEERS + row)
    with pytest.raises(InputError, match=message):
        read_dataset(site)


def test_named_files_replace_the_folders_and_offsets_are_subtracted(site):
    (site / "new.csv").write_text("anchor,x,y,range_offset\nA,0,1,0.5\nB,8,0,\nC,0,6,-0.25\n")
    (site / "walk.csv").write_text("x,y\n4,3\n")
    dataset = read_dataset(site, anchors=site / "new.csv", truth=site / "walk.csv")
    assert dataset.epochs[0].values.tolist() == [4.5, 5, 5.25]
    assert (dataset.anchors["A"], dataset.truth["U"].at(0)) == ((0, 1, 0), (4, 3, 0))
    assert any("A +0.5 m, C -0.25 m" in note for note in dataset.notes)
