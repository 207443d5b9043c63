"""Tables whose titles do not say what they hold, in one file or several."""

from datetime import datetime, timedelta

import openpyxl
import pytest

from anchorwatch.protocol.errors import InputError
from anchorwatch.records.readers import read_dataset
from anchorwatch.records.readers.options import UnsettledError

RANGES = [
    [(780 - 3 * n) / 100, (350 + n) / 100, (410 - n) / 100, (690 + n) / 100] for n in range(6)
]
EXPECTED = [(n / 10, {f"A{i + 1}": r for i, r in enumerate(row)}) for n, row in enumerate(RANGES)]


def fields(n, i):
    r = RANGES[n][i]
    named = {"t": n / 10, "n": n, "a": f"A{i + 1}", "i": i + 1, "r": r, "mm": round(r * 1000)}
    return named | {"dbm": -60 - 3 * i - n % 2, "sd": (1 + (n + i) % 3) / 100, "ns": n * 10**8}


def long(header, row, anchors=range(4)):
    rows = [row.format(**fields(n, i)) for n in range(6) for i in anchors]
    return "\n".join([header, *rows]).lstrip() + "\n"


def wide(header, start, *blocks, order=lambda n: range(4)):
    rows = [
        start.format(**fields(n, 0))
        + ",".join(block.format(**fields(n, i)) for block in blocks for i in order(n))
        for n in range(6)
    ]
    return "\n".join([header, *rows]).lstrip() + "\n"


def titles(*templates, first=1):
    return ",".join(each.format(first + i) for each in templates for i in range(4))


def fixes(dataset):
    return [(e.time, dict(zip(e.anchors, e.values, strict=True))) for e in dataset.epochs]


def turning(n):
    return [(n + i) % 4 for i in range(4)]


TABLES = {
    "ids in any column": long("ts,rssi,bssid,distanceMm,stdDevMm", "{t},{dbm},{a},{mm},{sd}"),
    "another language": long("Zeit;Anker;Abstand;Pegel", "{t};{a};{r};{dbm}"),
    "the anchors' numbers": long("time,node,value", "{t},{i},{r}"),
    "a true distance beside": long("time,id,true_dist,meas_dist", "{t},{a},{i}.5,{r}"),
    "seconds and nanoseconds": long("stamp.sec,stamp.nanosec,id,dis", "0,{ns},{a},{r}"),
    "rostopic in simulated time": long("%time,field.seq,field.id,field.dis", "{ns},{n},{a},{r}"),
    "units in the cells": long("TIMEMS,id,distance", "{n}00,{a},{mm} mm"),
    "titles from pandas": wide("1,2,3,4", "", "{r}"),
    "titles with spaces": wide("Local Time," + titles("Distance {}"), "{t},", "{r}").replace(
        ",", "\t"
    ),
    "a terminal's times": wide("10:00:00.000 -> " + titles("A{}"), "10:00:00.{n}00 -> ", "{r}"),
    "a device's messages": long("time,anchor,range", "{t},{a},{r}").replace(
        "\n0.3", "\nreset\n0.3"
    ),
    "hex ids in titles": wide("time," + titles("0x00a{} dist"), "{t},", "{r}"),
    "no header": long("", "{t},{a},{r},{dbm}"),
    "no header, spaces": long("", "range2 {t} {r} 0.01 {i}"),
    "no header or time": long("", "{a},{r}"),
    "no time, a counter": long("round,anchor,range", "{n},{a},{r}"),
    "numbered titles": wide("t," + titles("d{}", "rssi{}"), "{t},", "{r}", "{dbm}"),
    "titles round the id": wide(
        ",X," + titles("A{} RSS(dBm)", "A{} RTT(mm)", "A{} std"), "{n},2,", "{dbm}", "{mm}", "{sd}"
    ),
    "one title, two units": wide("time," + titles("A{} (dBm)", "A{} (m)"), "{t},", "{dbm}", "{r}"),
    "a unit within": wide("elapsed," + titles("dist_mm_{}"), "{t},", "{mm}"),
    "wide, no header": wide("", "{t},", "{r}", "{dbm}"),
    "wide, no header or time": wide("", "", "{r}"),
    "pairs": wide(
        "time," + titles("n{0}.id,n{0}.dis,n{0}.rx", first=0),
        "{t},",
        "{a},{r},{dbm}",
        order=turning,
    ),
    "pairs of one title": wide("time," + titles("anchor,range"), "{t},", "{a},{r}", order=turning),
    "pairs, no header": wide("", "{t},", "{a},{r}", order=turning),
    "a file per anchor": {f"A{i + 1}.csv": long("time,range", "{t},{r}", [i]) for i in range(4)},
    "a bare file per anchor": {f"anchor_{i + 1}.txt": long("", "{r}", [i]) for i in range(4)},
    "a file per anchor with its id": {
        f"{'wxyz'[i]}.csv": long("time,id,dist", "{t},{a},{r}", [i]) for i in range(4)
    },
    "any name": {"walk.txt": long("time,anchor,range", "{t},{a},{r}"), "imu.csv": "t,ax\n0,9.8\n"},
    "anchors with other titles": {
        "anchors.csv": "AP,AP X (m),AP Y (m)\nA1,0,0\nA2,8,0\nA3,8,6\nA4,0,6\n",
        "ranges.csv": wide(titles("A{}"), "", "{r}"),
    },
    "anchors with no header": {
        "anchors.csv": "A1 0 0\nA2 8 0\nA3 8 6\nA4 0 6\n",
        "ranges.csv": wide(titles("A{}"), "", "{r}"),
    },
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_read_by_what_it_holds(read_files, kind):
    dataset = read_files(TABLES[kind])
    assert fixes(dataset) == EXPECTED
    assert (dataset.anchors["A3"], dataset.skipped) == ((8, 6, 0), 0)


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        (long("time,id,first,second", "{t},{a},{r},{r}5"), "first, second could hold the range"),
        (long("time,from,to,range", "{t},{a},{a},{r}"), "from, to all hold ids"),
        (wide("time," + titles("d{}", first=0), "{t},", "{r}"), "not numbered like the anchors"),
        (wide("time," + titles("A{}", first=0), "{t},", "{r}"), "not numbered like the anchors"),
        (wide("time,north,east,south,west", "{t},", "{r}"), "holds or names the anchors"),
        (wide("time," + titles("raw {}", "kalman {}"), "{t},", "{r}", "{r}5"), r"raw \*, kalman"),
        (wide("", "{t},", "{r}", "{r}5"), "no header"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_flags_that_settle_it(read_files, table, problem):
    with pytest.raises(UnsettledError, match=problem) as refusal:
        read_files(table)
    assert fixes(read_files(table, columns=refusal.value.columns)) == EXPECTED


def test_a_time_and_too_few_ranges_are_not_four_ranges(read_files):
    with pytest.raises(UnsettledError):
        read_files(wide("", "{t},", "{r}", order=lambda n: range(3)))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"ancor": "id"}, "did you mean anchor"),
        ({"range": "distanse"}, "did you mean distance"),
        ({"range": 9}, "no such column"),
        ({"range": 3, "time": "distance"}, "twice"),
        ({"range_ft": 3}, "is in ft"),
    ],
)
def test_a_wrong_choice_of_column_is_named(read_files, columns, message):
    with pytest.raises(InputError, match=message):
        read_files(long("time,id,distance", "{t},{a},{r}"), columns=columns)


@pytest.mark.parametrize("header", ["", "time,who,anchor,range", "time,tag_name,anchor,range"])
def test_two_tags_in_one_table_are_kept_apart(read_files, header):
    dataset = read_files(long(header, "{t},7,{a},{r}\n{t},9,{a},{i}.25"))
    assert [e.values.tolist() for e in dataset.epochs if e.agent == "7"] == RANGES


def test_a_file_per_tag_names_its_agent(read_files):
    table = wide("time," + titles("A{}"), "{t},", "{r}")
    dataset = read_files({"ranges_tag1.csv": table, "ranges_tag2.csv": table, "imu.csv": table})
    assert [e.agent for e in dataset.epochs] == ["tag1", "tag2"] * 6
    assert "were not used: imu.csv" in dataset.notes[-1]


def test_only_files_that_look_like_data_are_noted_as_unused(read_files):
    table = TABLES["no header"]
    others = {
        "README.txt": "1 2 3",
        "about.txt": "A walk.",
        "ranges (2).csv": table,
        "x.log": table,
    }
    assert read_files({"ranges.csv": table} | others).notes[-1].endswith(": ranges (2).csv, x.log")


def test_a_short_row_is_read_only_if_its_cells_are_in_place(read_files):
    lines = wide("time," + titles("A{}") + ",volts", "{t},", "{r}").replace("\n0", ",3.3\n0")
    lines = lines.replace("volts,3.3", "volts").splitlines()
    lines[2], lines[3] = "0.1,7.77,3.51,4.09", "0.2,7.74,4.08,6.92,3.3"
    lines[4], lines[6] = "0.3,7.71,3.53,4", lines[6] + ",3.3"
    dataset = read_files("\n".join(lines) + "\n")
    assert [e.values.tolist() for e in dataset.epochs[1:3]] == [RANGES[1][:3], RANGES[3][:2]]
    assert any("line 4" in note for note in dataset.notes)


def test_one_table_holds_both_ranges_and_truth_row_by_row(read_files, tmp_path):
    table = wide("X,Y," + titles("A{} RTT(mm)"), "7,3.{n},", "{mm}")
    dataset = read_files(table, truth=tmp_path / "ranges.csv", period=2)
    assert dataset.truth["T1"].at(dataset.epochs[4].time) == (7, 3.4, 0)


def test_a_truth_from_rostopic(read_files):
    truth = "%time,field.pose.position.x,field.pose.position.y,field.pose.orientation.x\n"
    truth += "0,7,3,0.1\n1000000000,7,4,0.1\n"
    dataset = read_files({"ranges.csv": TABLES["no header"], "truth.csv": truth})
    assert dataset.truth["T1"].at(0.5) == (7, 3.5, 0)


def test_a_workbook_gives_each_table_its_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Anchors"
    for row in [("id", "x", "y"), ("A1", 0, 0), ("A2", 8, 0), ("A3", 8, 6), ("A4", 0, 6)]:
        book.active.append(row)
    sheet = book.create_sheet("Ranges")
    sheet.append(["When", "A1", "A2", "A3", "A4", "remark"])
    for n, row in enumerate(RANGES):
        sheet.append([datetime(2024, 3, 1, 10) + timedelta(seconds=n / 10), *row])
    book.save(file := tmp_path / "site.xlsx")
    assert fixes(read_dataset(file, anchors=file)) == EXPECTED
    with pytest.raises(InputError, match="add --anchors FILE"):
        read_dataset(file)
    file.write_bytes(file.read_bytes().replace(b"xl/worksheets/sheet2", b"xl/worksheets/sheet9", 1))
    with pytest.raises(InputError, match="damaged spreadsheet"):
        read_dataset(file, anchors=file)
