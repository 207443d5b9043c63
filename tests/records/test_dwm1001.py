"""Logs of the DWM1001 shell."""

import pytest

from anchorwatch.protocol.errors import InputError
from anchorwatch.records.readers import read_dataset

LEC = (
    "DIST,3,AN0,022E,0.00,0.00,2.00,3.61,AN1,1E10,5.00,-1.50,2.00,14.12,"
    "AN2,0CA8,0.00,8.00,2.25,6.48,POS,2.57,1.98,1.68,100"
)
LES = (
    "022E[0.00,0.00,2.00]=3.61 1E10[5.00,-1.50,2.00]=14.12 0CA8[0.00,8.00,2.25]=6.48"
    " le_us=2576 est[2.57,1.98,1.68,100]"
)
RANGES = {"022E": 3.61, "1E10": 14.12, "0CA8": 6.48}


@pytest.fixture
def read(tmp_path):
    def write_and_read(*lines, **options):
        (tmp_path / "tag.log").write_bytes("\r\n".join(lines).encode("latin-1"))
        return read_dataset(tmp_path / "tag.log", **options)

    return write_and_read


def ranges(epoch):
    return dict(zip(epoch.anchors, epoch.values, strict=True))


def test_both_commands_give_the_same_fixes_amid_the_shells_chatter(read):
    dataset = read("\xff\x00DWM1001 TWR", "dwm> lec", LEC, "dwm> les", "", "dwm> " + LES, period=2)
    assert [(e.time, ranges(e)) for e in dataset.epochs] == [(0, RANGES), (2, RANGES)]
    assert dataset.anchors["1E10"] == (5, -1.5, 2)
    assert (dataset.skipped, dataset.truth) == (0, {})


@pytest.mark.parametrize("line", [LEC, LES])
def test_a_line_cut_anywhere_never_gives_a_wrong_range_or_anchor(read, line):
    cuts = [part for at in range(1, len(line)) for part in (line[:at], line[at:])]
    dataset = read(line, *cuts)
    assert all(ranges(epoch).items() <= RANGES.items() for epoch in dataset.epochs)
    assert dataset.skipped > 0


def test_a_cut_line_keeps_its_whole_readings(read):
    dataset = read(LEC, LEC[: LEC.index("6.48") + 3], LEC[: LEC.index(",POS")])
    assert [len(epoch.anchors) for epoch in dataset.epochs] == [3, 2, 3]
    assert dataset.skipped == 1


def test_a_line_that_lost_its_end_does_not_take_the_next_with_it(read):
    dataset = read(LEC[: LEC.index("14.12") + 1] + LEC)
    assert [ranges(epoch) for epoch in dataset.epochs] == [{"022E": 3.61}, RANGES]


def test_a_moved_anchor_is_where_each_line_says(read):
    dataset = read(LES, LES.replace("5.00", "6.00"))
    assert [e.positions[e.anchors.index("1E10"), 0] for e in dataset.epochs] == [5, 6]


def test_a_log_of_positions_alone_is_refused(read):
    with pytest.raises(InputError, match="no ranges of a DWM1001"):
        read("dwm> lep", "POS,2.57,1.98,1.68,100")
