"""Clocks in every unit and spelling, clocks that start again, and codes for failure."""

import random

import pytest

from anchorwatch.protocol.errors import InputError


def table(times, title="time"):
    rows = (f"{time},{5 + n / 100},5.1,5.2,5.3\n" for n, time in enumerate(times))
    return f"{title},A1,A2,A3,A4\n" + "".join(rows)


def elapsed(dataset):
    return [epoch.time - dataset.epochs[0].time for epoch in dataset.epochs]


@pytest.mark.parametrize(
    ("times", "step"),
    [
        ((5000, 5100, 5200), 0.1),
        ((1_800_000_000, 1_800_100_000, 1_800_200_000), 0.1),
        ((0, 10**8, 2 * 10**8), 0.1),
        ((0, 1, 2), 1),
        ((0, 60, 120), 60),
        ((1_700_000_000, 1_700_000_100, 1_700_000_200), 100),
        ((45000.0, 45000.01, 45000.02), 0.01),
        ((0.5, 0.50001157, 0.50002315), 1),
        (("59:59.5", "00:00.0", "00:00.5"), 0.5),
        (("11:59:59 AM", "12:00:00 PM", "12:00:01 PM"), 1),
        (("9:00:00:000", "9:00:00:050", "9:00:00:100"), 0.05),
        (("25/03/2024 10:00:00", "25/03/2024 10:00:01", "25/03/2024 10:00:02"), 1),
        (("3/25/24 1:00:00 PM", "3/25/24 1:00:01 PM", "3/25/24 1:00:02 PM"), 1),
        (("01.02.2024 10:00:00", "01.02.2024 10:00:01", "01.02.2024 10:00:02"), 1),
        (("01/02/2024 23:59:59", "02/02/2024 00:00:00", "02/02/2024 00:00:01"), 1),
        (("02/01/2024 23:59:59", "02/02/2024 00:00:00", "02/02/2024 00:00:01"), 1),
    ],
)
def test_times_are_read_in_their_own_unit(read_files, times, step):
    assert elapsed(read_files(table(times))) == pytest.approx([0, step, 2 * step], abs=1e-6)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (("01/02/2024 10:00:00", "01/02/2024 10:00:01"), ":2: .*day or its month first"),
        (("10:04", "10:05"), ":2: .*hours and minutes, or minutes and seconds"),
        ((0, 10_000, 20_000), "ms or in us.*--column time_ms=time"),
    ],
)
def test_an_ambiguous_time_is_refused(read_files, times, message):
    with pytest.raises(InputError, match=message):
        read_files(table(times))


def test_a_stated_unit_is_never_second_guessed(read_files):
    assert elapsed(read_files(table((0, 100, 200), "time_s")))[1] == 100
    assert elapsed(read_files(table((0, 100, 200)), columns={"time_us": 1}))[1] == 1e-4


@pytest.mark.parametrize("truth", ["5000,4,3\n5200,4,4\n", "5,4,3\n5.2,4,4\n"])
def test_the_truth_takes_the_unit_in_which_it_covers_the_readings(read_files, truth):
    files = {"ranges.csv": table((5000, 5100, 5200)), "truth.csv": "time,x,y\n" + truth}
    assert read_files(files).truth["T1"].at(5.1) == pytest.approx((4, 3.5, 0))


@pytest.mark.parametrize("starts", [(2, 2), (60, 0), (0, 0.25, 0)])
@pytest.mark.parametrize("by_anchor", [False, True])
def test_sessions_keep_their_order_and_their_truth(read_files, starts, by_anchor):
    times = [start + n / 2 for start in starts for n in range(6)]
    rows = [f"{t},A{a},{5 + n / 100}\n" for n, t in enumerate(times) for a in "1234"]
    rows = sorted(rows, key=lambda row: row.split(",")[1]) if by_anchor else rows
    truth = "time,x,y\n" + "".join(f"{t},4,{3 + n / 100}\n" for n, t in enumerate(times))
    dataset = read_files({"ranges.csv": "time,anchor,range\n" + "".join(rows), "truth.csv": truth})
    assert [e.values.tolist() for e in dataset.epochs] == [
        [5 + n / 100] * 4 for n in range(len(times))
    ]
    assert dataset.truth["T1"].at(dataset.epochs[7].time)[1] == pytest.approx(3.07)


def test_a_truth_that_cannot_tell_the_sessions_apart_is_not_used(read_files):
    files = {"ranges.csv": table([*range(5)] * 2), "truth.csv": "time,x,y\n0,4,3\n30,4,4\n"}
    dataset = read_files(files)
    assert dataset.truth == {}
    assert "truth.csv was not used" in dataset.notes[-1]


def test_rows_that_are_only_out_of_order_are_one_session(read_files):
    header, *rows = table(range(30)).splitlines(keepends=True)
    shuffled = random.Random(1).sample(rows, 30)
    late = [*rows[:10], *rows[11:20], rows[10], *rows[20:]]
    for order in (rows[::-1], shuffled, rows[15:] + rows[:15], rows + rows, late):
        assert elapsed(read_files(header + "".join(order))) == [*range(30)]


@pytest.mark.parametrize(("code", "skipped"), [(8781824, 4), (100, 4), (-5, 4), (9.5, 0)])
def test_a_value_that_recurs_is_a_code_only_if_it_is_implausible(read_files, code, skipped):
    assert read_files(table(range(20)).replace("5.3\n", f"{code}\n", 4)).skipped == skipped


@pytest.mark.parametrize("code", ["9.5", "ERR"])
def test_the_user_names_a_code(read_files, code):
    assert read_files(table(range(9)).replace("5.3", code, 1), missing=[code]).skipped == 1
