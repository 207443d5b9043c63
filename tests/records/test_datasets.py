"""A data set's files together: units, grouping, truth, run folders and signal strengths."""

import numpy as np
import pytest

from anchorwatch.protocol.errors import InputError
from anchorwatch.records.dataset import Track
from anchorwatch.records.readers import read_dataset, read_survey
from anchorwatch.records.scoring.errors import ErrorStats

ANCHORS = "anchor,x,y\nA,0,0\nB,8,0\nC,0,6\nD,8,6\n"
METRES = "time,A,B,C,D\n0,5,5,5,5\n"
MILLIMETRES = "time,A,B,C,D\n0,5000,5000,5000,5000\n"
SURVEY = "point,x,y,anchor,rss\nP,0,0,A,-50\nP,0,0,B,-70\nQ,4,0,A,-65\nQ,4,0,B,127\n"


@pytest.fixture
def folder(tmp_path):
    def write(**tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return write


@pytest.mark.parametrize(
    ("anchors", "truth"),
    [
        (ANCHORS, "x,y\n4,3\n"),
        (ANCHORS.replace("8", "8000").replace("6", "6000"), "x,y\n4000,3000\n"),
        (ANCHORS.replace("8", "800").replace("6", "600").replace("x,y", "x_cm,y_cm"), "x,y\n4,3\n"),
    ],
)
def test_millimetre_ranges_work_with_coordinates_in_either_unit(folder, anchors, truth):
    dataset = read_dataset(folder(anchors=anchors, ranges=MILLIMETRES, truth=truth), unit="mm")
    assert dataset.anchors["D"] == (8, 6, 0)
    assert dataset.epochs[0].positions[3].tolist() == [8, 6, 0]
    assert dataset.epochs[0].values.tolist() == [5] * 4
    assert dataset.truth["T1"].at(0) == (4, 3, 0)


@pytest.mark.parametrize(
    ("anchors", "ranges", "unit", "message"),
    [
        (ANCHORS, MILLIMETRES, None, "pass --unit mm"),
        (ANCHORS, METRES.replace("5", "500"), None, "pass --unit cm"),
        (ANCHORS, METRES, "mm", "pass --unit m$"),
        (ANCHORS, METRES, "ft", "not a unit"),
        (ANCHORS, METRES.replace("A,", "A_cm,"), "mm", "header gives ranges in cm"),
        ("anchor,x,y\nA,11.5,48.1\nB,11.5001,48.1\nC,11.5,48.1001\n", METRES, None, "degrees"),
        (ANCHORS.replace("x,y", "lat,lon"), METRES, None, "degrees"),
        (ANCHORS + "A,1,1\n", METRES, None, "anchors.csv:6: anchor A is listed again"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(folder, anchors, ranges, unit, message):
    with pytest.raises(InputError, match=message):
        read_dataset(folder(anchors=anchors, ranges=ranges), unit=unit)


def test_a_far_agent_is_accepted_once_the_unit_is_stated(folder):
    dataset = read_dataset(folder(anchors=ANCHORS, ranges=METRES.replace("5", "400")), unit="m")
    assert dataset.epochs[0].values[0] == 400
    assert any("do not fit" in note for note in dataset.notes)


def test_ranges_in_feet_and_a_truth_in_another_frame_are_pointed_out(folder):
    feet = read_dataset(folder(anchors=ANCHORS, ranges="time,A,B,C,D\n0,4.6,23.2,16.7,28.2\n"))
    assert any("cannot both be true" in note for note in feet.notes)
    moved = read_dataset(folder(ranges=METRES, truth="x,y\n104,3\n"))
    assert any("truth.csv does not fit" in note for note in moved.notes)


def one_at_a_time(step, lost=()):
    rows = [(0.1 * n + step * i, a) for n in range(5) for i, a in enumerate("ABCD")]
    kept = [row for index, row in enumerate(rows) if index not in lost]
    return "time,anchor,range\n" + "".join(f"{time:.3f},{anchor},5\n" for time, anchor in kept)


@pytest.mark.parametrize(
    ("step", "window"), [(0.01, 0.05), (0.01, None), (0.025, 0.1), (0.025, None)]
)
def test_readings_that_arrive_one_at_a_time_are_grouped(folder, step, window):
    epochs = read_dataset(folder(anchors=ANCHORS, ranges=one_at_a_time(step)), window=window).epochs
    assert [epoch.anchors for epoch in epochs] == [tuple("ABCD")] * 5
    assert [epoch.time for epoch in epochs] == pytest.approx(0.1 * np.arange(5) + 1.5 * step)


def test_a_lost_reading_does_not_shift_the_later_rounds(folder):
    epochs = read_dataset(folder(anchors=ANCHORS, ranges=one_at_a_time(0.01, lost=[4]))).epochs
    assert ["".join(epoch.anchors) for epoch in epochs] == ["ABCD", "BCD", "ABCD", "ABCD", "ABCD"]


def test_a_window_of_zero_groups_nothing_and_a_long_one_takes_medians(folder):
    path = folder(anchors=ANCHORS, ranges=one_at_a_time(0.01).replace("A,5", "A,9", 1))
    assert len(read_dataset(path, window=0).epochs) == 20
    assert [e.values.tolist() for e in read_dataset(path, window=1).epochs] == [[5, 5, 5, 5]]


def test_a_fix_whose_readings_all_failed_is_kept_empty(folder):
    dataset = read_dataset(folder(anchors=ANCHORS, ranges=METRES + "1,,,,\n"))
    assert (dataset.epochs[1].anchors, dataset.epochs[1].positions.shape) == ((), (0, 3))
    assert dataset.skipped == 4


def test_a_run_folder_keeps_its_faults_announcements_and_escaped_names(folder):
    path = folder(
        anchors=ANCHORS,
        ranges="time,agent,anchor,range\n1,U,A,900\n1,U,B,800\n2,U,A,900\n0.5,'=V,A,900\n",
        announcements="time,anchor,x,y,z\n2,A,3,4,0\n",
    )
    (path / "scenario.yaml").touch()
    epochs = read_dataset(path).epochs
    assert [(e.time, e.agent, e.positions[0, 0]) for e in epochs] == [
        (0.5, "=V", 0),
        (1, "U", 0),
        (2, "U", 3),
    ]


def test_timestamps_of_the_truth_share_the_ranges_origin(folder):
    ranges = METRES.replace("\n0,", "\n2024-03-01T10:00:05Z,")
    truth = "time,x,y\n2024-03-01T11:00:04+01:00,3,3\n2024-03-01T11:00:06+01:00,5,3\n"
    dataset = read_dataset(folder(anchors=ANCHORS, ranges=ranges, truth=truth))
    assert dataset.truth["T1"].at(dataset.epochs[0].time) == (4, 3, 0)
    with pytest.raises(InputError, match="write both the same way"):
        read_dataset(folder(truth=truth.replace("+01:00", "")))


def test_the_truth_is_neither_extrapolated_nor_bridged_over_a_long_gap():
    times = np.array([0, 0.5, 1, 1.5, 30, 60.0])
    track = Track(times, np.array([[x, 0, 0] for x in (0, 1, 2, 3, 9, 9.0)]))
    x = track.known_at(np.array([-0.5, 0.25, 10, 30, 45, 61]))[:, 0]
    assert np.array_equal(x, [np.nan, 0.5, np.nan, 9, 9, np.nan], equal_nan=True)


def test_a_single_row_of_truth_holds_for_all_time():
    track = Track(np.zeros(1), np.array([[1.0, 2, 0]]))
    assert track.known_at(np.array([99.0])).tolist() == [[1, 2]]


def test_signal_strengths_need_no_anchor_positions(folder):
    dataset = read_dataset(folder(survey=SURVEY, rss="time,agent,A,B\n0,T,-55,0\n"))
    assert (dataset.measures, dataset.skipped, dataset.epochs[0].anchors) == ("rss", 1, ("A",))
    assert np.isnan(dataset.epochs[0].positions).all()
    assert dataset.survey.rss.tolist() == [-50, -70, -65]


def test_a_survey_reads_alike_with_a_column_per_anchor(folder):
    long = read_survey(folder(survey=SURVEY))
    wide = read_survey(folder(survey="Point;X;Y;A;B\nP;0;0;-50;-70\nQ;4;0;-65;\n") / "survey.csv")
    assert all(np.array_equal(vars(long)[name], value) for name, value in vars(wide).items())


@pytest.mark.parametrize(
    ("rss", "message"),
    [("time,A\n0,55\n", "differ in sign"), ("time,anchor,rss\n0,Z,-55\n", "has no anchor Z")],
)
def test_signal_strengths_must_match_their_survey(folder, rss, message):
    with pytest.raises(InputError, match=message):
        read_dataset(folder(survey=SURVEY, rss=rss))


@pytest.mark.parametrize(
    ("name", "fixes"), [("intel-ftm", 3309), ("lias-uwb", 4044), ("ble-tetam", 2959)]
)
def test_real_data_is_read_without_remark(real_data, name, fixes):
    dataset = read_dataset(real_data(name))
    assert (len(dataset.epochs), dataset.skipped, dataset.notes) == (fixes, 0, ())


def test_error_figures():
    errors = ErrorStats()
    assert set(errors.figures().values()) == {None}
    for error in (1, 1, 7):
        errors.add(error)
    assert list(errors.figures().values()) == pytest.approx([3, 1, 17**0.5, 6.4])
