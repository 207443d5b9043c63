"""Tables in every dialect give the clean table's result, or a message that names the cause."""

import numpy as np
import pytest

from anchorwatch.protocol.errors import InputError
from anchorwatch.records.readers import read_dataset
from anchorwatch.records.readers import text as text_module
from anchorwatch.records.readers.text import read_text

ANCHORS = "anchor,x,y\n022E,0,0\n1E10,10,0\n007,0,8\n"
RANGES = """time,agent,anchor,range
0.25,Zoë,022E,5.125
0.25,Zoë,1E10,6.25
0.25,Zoë,007,5.5
0.75,Zoë,022E,5.25
0.75,Zoë,1E10,6.125
0.75,Zoë,007,-0.05
"""
EXPECTED = [
    (0.25, "Zoë", {"022E": 5.125, "1E10": 6.25, "007": 5.5}),
    (0.75, "Zoë", {"022E": 5.25, "1E10": 6.125, "007": -0.05}),
]
HEADER, *ROWS = RANGES.splitlines()
WIDE = "time,agent,022E,1E10,007\n0.25,Zoë,5.125,6.25,5.5\n0.75,Zoë,5.25,6.125,-0.05\n"
WIDE_MM = "time,agent,022E,1E10,007\n0.25,Zoë,5125,6250,5500\n0.75,Zoë,5250,6125,-50\n"


def timed(first, second):
    return RANGES.replace("0.25,", f"{first},").replace("0.75,", f"{second},")


@pytest.fixture
def read(tmp_path):
    def write_and_read(ranges, anchors=ANCHORS, **options):
        (tmp_path / "anchors.csv").write_text(anchors, encoding="utf-8")
        data = ranges if isinstance(ranges, bytes) else ranges.encode()
        (tmp_path / "ranges.csv").write_bytes(data)
        return read_dataset(tmp_path, **options)

    return write_and_read


def fixes(dataset):
    return [(e.time, e.agent, dict(zip(e.anchors, e.values, strict=True))) for e in dataset.epochs]


DIALECTS = {
    "clean": RANGES,
    **{name: RANGES.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "a legacy code page in a title": "Büro\n".encode("cp1252") + RANGES.encode(),
    "decomposed accents": RANGES.replace("ë", "e\u0308", 1),
    "a misspelt title": RANGES.replace("range", "rnage"),
    "crlf": RANGES.replace("\n", "\r\n"),
    "cr": RANGES.replace("\n", "\r"),
    "tabs": RANGES.replace(",", "\t"),
    "aligned by spaces": RANGES.replace(",", "   "),
    "decimal commas": RANGES.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "".join(
        '"' + line.replace(",", '","').replace(".", ",") + '"\n' for line in [HEADER, *ROWS]
    ),
    "padding": RANGES.replace(",", " , "),
    "other titles": RANGES.replace(HEADER, "Timestamp [s],Tag ID,ANCHOR_ID,Distance (m)"),
    "commented header": "# " + RANGES,
    "column order": "\n".join(",".join(line.split(",")[::-1]) for line in [HEADER, *ROWS]),
    "row order": "\n".join([HEADER, *ROWS[::-1]]),
    "title rows": "The time anchor range test\nsep=,\nSite,Hall 2\n\n" + RANGES,
    "empty rows": RANGES.replace("\n", "\n\n,,,\n  \n"),
    "extra column": RANGES.replace("\n", ",x,\n"),
    "joined logs": "\n".join([HEADER, *ROWS[:3], "# restarted", "\ufeff" + HEADER, *ROWS[3:]]),
    "totals": RANGES + "Total,,,28.2\n",
    "cut short": RANGES + "1.25,Zoë,02",
    "unicode minus": RANGES.replace("-", "\u2212"),
    "iso": timed("2024-03-01T10:00:00.250Z", "2024-03-01 15:30:00.75+05:30"),
    "times of day": timed("9:05:00.25", "09:05:00.750"),
    "milliseconds": timed(250, 750).replace("time", "time_ms"),
    "a column per anchor": WIDE,
    "decorated anchor columns": WIDE.replace("022E,1E10,007", "range_022E,1e10 (m),007_dist"),
    "units in titles": WIDE_MM.replace("022E,1E10,007", "022E_mm,1E10_mm,007_mm"),
    "a row of units": WIDE_MM.replace("007\n", "007\ns,,mm,mm,mm\n"),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_dialect_reads_like_the_clean_table(read, dialect):
    assert fixes(read(DIALECTS[dialect])) == EXPECTED


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ("", "ranges.csv is empty"),
        (HEADER, "no rows"),
        (b"PK\x03\x04...", "spreadsheet"),
        (RANGES.encode("cp1252"), r"ranges.csv:2: .* not UTF-8"),
        (RANGES.replace("range", "rssi"), r"ranges.csv: no column range among .*rssi"),
        (RANGES.replace("range", "range (ft)"), "is in ft"),
        (RANGES.replace("agent", "Range"), "both hold range"),
        (RANGES.replace("6.25", "about 6"), r":3: 'about 6' in column range is not a number"),
        (RANGES.replace("6.25", "6_25"), "not a number"),
        (RANGES.replace("6.25", "6,25"), r":3: .*more cells.*decimal commas"),
        (RANGES.replace("6.25", '"6,25"'), "decimal mark"),
        (RANGES.replace("Zoë,1E10,6.25", "1E10,6.25"), ":3: .*fewer cells"),
        (RANGES.replace("\n", ",x\n").replace("6.25,x", '6.25,"x'), ":3: .*never closed"),
        (RANGES.replace("1E10", "1.00E+10"), ":3: .*spreadsheet"),
        (RANGES.replace("022E", "022e"), "did you mean 022E"),
        (timed("", 1), ":2: an empty cell in column time"),
        (timed("01/02/2024 10:00:00", "01/02/2024 10:00:01"), "ISO 8601"),
        (timed("2024-03-01T10:00:00Z", "2024-03-01T10:00:01"), ":5: .*time zone"),
        ('time,022E,1E10\n0,"5,125","6,250"\n', "ambiguous"),
        ("time;022E_mm;1E10_mm\n0;5.125;6.250\n", "ambiguous"),
        ("time;022E;1E10\n0,5;5.125;6.250\n", "ambiguous"),
        ("time,022E,1E10\n0,,NaN\n", "every reading"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, ranges, message):
    with pytest.raises(InputError, match=message):
        read(ranges)


def test_thousands_are_read_where_the_file_proves_them(read):
    dataset = read("time;022E;1E10;007\n0;5.125,5;6.250,0;5 500\n", unit="mm")
    assert fixes(dataset)[0][2] == {"022E": 5.1255, "1E10": 6.25, "007": 5.5}


def test_a_column_of_another_measure_is_not_taken_for_ranges(read):
    dataset = read("time,022E_rssi,022E_range,1E10_rssi\n0,-80,5,-70\n")
    assert fixes(dataset) == [(0, "T1", {"022E": 5})]
    assert any("1E10_rssi" in note for note in dataset.notes)


def test_names_that_look_alike_are_pointed_out(read):
    assert any("ZOË and Zoë" in note for note in read(RANGES.replace("Zoë", "ZOË", 1)).notes)


def test_times_of_day_run_on_past_midnight(read):
    assert [e.time for e in read(timed("23:59:59.5", "00:00:00.5")).epochs] == [0.5, 1.5]


def test_unix_milliseconds_become_seconds(read):
    times = [e.time for e in read(timed(1709287200250, 1709287200750)).epochs]
    assert times == [1709287200.25, 1709287200.75]


@pytest.mark.parametrize("failed", ["", "NaN", "65535", "inf", "n/a", "#DIV/0!", "65.535", "-999"])
def test_a_failed_reading_is_skipped_and_counted(read, failed):
    dataset = read(RANGES.replace("6.25", failed))
    assert dataset.skipped == 1
    assert dataset.epochs[0].anchors == ("007", "022E")
    assert np.array_equal(dataset.epochs[0].positions, [[0, 8, 0], [0, 0, 0]])


def test_zero_is_a_failure_only_when_it_is_common_and_nothing_else_is_near(read):
    def skipped(*ranges):
        rows = "".join(f"{i},{r},10,8\n" for i, r in enumerate(ranges))
        return read("time,022E,1E10,007\n" + rows).skipped

    assert skipped(0, 5, 0, 5.1, 0) == 3
    assert skipped(0, 0.02, 0, -0.03, 0, 0.05) == 0


def test_read_text_names_the_line_that_is_not_utf8(tmp_path):
    (tmp_path / "a.yaml").write_bytes(b"seed: 1\r\nid: Zo\xeb\r\n")
    with pytest.raises(InputError, match=r"a\.yaml:2: .*UTF-8"):
        read_text(tmp_path / "a.yaml")


def test_read_text_refuses_a_file_over_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "MAX_BYTES", 10)
    (tmp_path / "big").write_text("x" * 11)
    with pytest.raises(InputError, match="over the limit"):
        read_text(tmp_path / "big")
