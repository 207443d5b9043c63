"""Every device's serial output, whole, wrapped by a logger and damaged; and a user's pattern."""

import pytest

from anchorwatch.protocol.errors import InputError

PLACES = [(0, 0), (16, 0), (16, 12), (0, 12)]
CM = [[1412 + n, 516 - n, 966 + n, 1731 - n] for n in range(5)]


def joined(separator, template, row):
    each = [
        {"i": i, "x": x, "y": y, "cm": row[i], "m": row[i] / 100, "mm": row[i] * 10}
        for i, (x, y) in enumerate(PLACES)
    ]
    return separator.join(template.format(**fields) for fields in each)


# The form of each device's ids, and its output for one fix.
DEVICES = {
    "lec": (
        "1A0{}",
        lambda r: "DIST,4," + joined(",", "AN{i},1A0{i},{x:.2f},{y:.2f},2.50,{m:.2f}", r),
    ),
    "les": (
        "1A0{}",
        lambda r: joined(" ", "1A0{i}[{x:.2f},{y:.2f},2.50]={m:.2f}", r) + " le_us=2800",
    ),
    "dwm3001": (
        "0x000{}",
        lambda r: (
            "SESSION_INFO_NTF: {session_handle=1, n_measurements=4\n"
            + joined(";\n", ' [mac_address=0x000{i}, status="SUCCESS", distance[cm]={cm}]', r)
            + "}"
        ),
    ),
    "dwm3001 json": (
        "{}",
        lambda r: (
            '{"Block":1, "results":['
            + joined(",", '{{"Addr":"0x000{i}","Status":"Ok","D_cm":{cm}}}', r)
            + "]}"
        ),
    ),
    "esp32": (
        "178{}",
        lambda r: joined("\n", "from: 178{i}\t Range: {m:.2f} m\t RX power: -71.20 dBm", r),
    ),
    "makerfabs": (
        "A{}",
        lambda r: (
            f"AT+RANGE=tid:1,mask:0F,seq:7,range:({joined(',', '{cm}', r)},0,0,0,0),"
            "rssi:(-77.93,0.00)"
        ),
    ),
    "makerfabs ids": (
        "1{}",
        lambda r: (
            f"AT+RANGE=tid:1,mask:1E,seq:7,range:(0,{joined(',', '{cm}', r)},0,0,0),"
            "ancid:(-1,10,11,12,13,-1,-1,-1)"
        ),
    ),
    "makerfabs json": ("{}", lambda r: f'{{"id":1,"range":[{joined(",", "{cm}", r)},0,0,0,0]}}'),
    "trek1000": (
        "A{}",
        lambda r: (
            f"mc 0f {joined(' ', '{mm:08x}', r)} 095f c1 00000000 t1:0\n"
            "mr 0f 000005a4 000004c8 00000436 000003f9 0958 c0 40424042 t1:0"
        ),
    ),
}
WRAPPINGS = {
    "plain": (lambda line, n: line, 0.1),
    "repr": (lambda line, n: repr(f"{line}\r\n".encode()), 0.1),
    "numbered cells": (lambda line, n: '{},"{}"'.format(n, line.replace('"', '""')), 0.1),
    "a terminal": (lambda line, n: f"[2024-03-25 13:05:0{n}.120] {line}", 1),
    "an unsure date": (lambda line, n: f"01/02/2024 13:05:0{n}\t{line}", 1),
    "arduino": (lambda line, n: f"13:05:00.{2 * n}00 -> {line}", 0.2),
    "unix": (lambda line, n: f"{1711371900 + n / 2},{line}", 0.5),
}


@pytest.fixture
def read_log(read_files):
    def read(device, text, **options):
        ids = DEVICES[device][0]
        anchors = "".join(f"{ids.format(i)},{x},{y}\n" for i, (x, y) in enumerate(PLACES))
        return read_files({"anchors.csv": "id,x,y\n" + anchors, "ranges.txt": text}, **options)

    return read


def log(device, wrap=lambda line, n: line):
    blocks = [DEVICES[device][1](row).split("\n") for row in CM]
    return "".join(wrap(line, n) + "\n" for n, block in enumerate(blocks) for line in block)


def centimetres(dataset):
    return [(epoch.values * 100).round(6).tolist() for epoch in dataset.epochs]


@pytest.mark.parametrize("wrapping", WRAPPINGS)
@pytest.mark.parametrize("device", DEVICES)
def test_a_devices_output_is_read_however_it_was_saved(read_log, device, wrapping):
    wrap, step = WRAPPINGS[wrapping]
    dataset = read_log(device, "booting v1.2\n" + log(device, wrap))
    assert (centimetres(dataset), dataset.skipped) == (CM, 0)
    assert dataset.epochs[4].time - dataset.epochs[0].time == pytest.approx(4 * step)


@pytest.mark.parametrize(
    "lost", [1, pytest.param(2, marks=pytest.mark.slow), pytest.param(5, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("device", DEVICES)
def test_lost_characters_never_give_a_wrong_range(read_log, device, lost):
    """Each damaged copy of a fix stands between whole ones."""
    whole = DEVICES[device][1](CM[0]) + "\n"
    copies = (whole[:at] + whole[at + lost :] for at in range(len(whole)))
    dataset = read_log(device, whole + "".join(copy + whole * 2 for copy in copies))
    right = {DEVICES[device][0].format(i): cm / 100 for i, cm in enumerate(CM[0])}
    found = {pair for e in dataset.epochs for pair in zip(e.anchors, e.values, strict=True)}
    assert found == {*right.items()}
    assert dataset.skipped > 0


def test_failed_measurements_are_counted(read_log):
    text = log("dwm3001").replace('"SUCCESS", distance[cm]=516', '"RX_TIMEOUT"')
    assert read_log("dwm3001", text).skipped == 1
    dataset = read_log("trek1000", log("trek1000").replace("mc 0f", "mc 0d", 1))
    assert (dataset.skipped, dataset.epochs[0].anchors) == (1, ("A0", "A2", "A3"))


def test_an_anchor_that_is_seldom_heard_is_no_remnant_of_another(read_files):
    anchors = "anchor,x,y\nA1,0,0\nA10,8,0\nA11,0,6\n"
    files = {"anchors.csv": anchors, "ranges.txt": "A10=5 A11=5\n" * 20 + "A1=5 A10=5 A11=5\n" * 2}
    assert read_files(files, pattern=r"(?P<anchor>\w+)=(?P<range>\d)").skipped == 0


def test_a_trek1000_has_a_clock_and_several_tags(read_log):
    def timed(line, n):
        return line.replace("00000000 t1", f"{5000 + 280 * n:08x} a{n % 2}")

    epochs = read_log("trek1000", log("trek1000", timed)).epochs
    assert [(e.time, e.agent) for e in epochs[:3]] == [(5, "T0"), (5.28, "T1"), (5.56, "T0")]


def test_fixes_within_one_second_of_a_terminal_stay_apart(read_log):
    epochs = read_log("les", log("les", lambda line, n: f"[13:05:0{n // 2}] {line}")).epochs
    assert [epoch.time for epoch in epochs] == [0, 0.5, 1, 1.5, 2]


def test_slots_from_0_are_not_given_to_anchors_from_1(read_files):
    with pytest.raises(InputError, match=r"ranges.txt:1: .*no anchor 0"):
        read_files({"ranges.txt": log("trek1000")})


@pytest.mark.parametrize(
    ("template", "separator", "pattern"),
    [
        ("<A{i}|{mm}>", "\n", r"<(?P<anchor>\w+)\|(?P<range_mm>\d+)>"),
        ("A{i}={m}", " ", r"(?P<anchor>A\d)=(?P<range>\S+)"),
        ("{cm}cm", "/", r"(?P<range_cm>\d+)cm"),
    ],
)
def test_a_pattern_reads_any_format(read_log, template, separator, pattern):
    text = "".join(joined(separator, template, row) + "\n" for row in CM)
    assert centimetres(read_log("trek1000", text, pattern=pattern)) == CM


def test_a_pattern_gives_times_and_agents(read_log):
    text = "".join(
        f"@{n // 2 * 50} {'UV'[n % 2]}{joined('', ' A{i}:{m}', r)}\n" for n, r in enumerate(CM)
    )
    pattern = r"@(?P<time_ms>\d+) (?P<agent>\w)(?: (?P<anchor>\w+):(?P<range>\S+))+"
    dataset = read_log("trek1000", text, pattern=pattern)
    assert [(e.time, e.agent) for e in dataset.epochs[:3]] == [(0, "U"), (0, "V"), (0.05, "U")]
    assert centimetres(dataset) == CM


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        (r"(?P<range>\d+", "not a regular expression"),
        (r"(?P<anchor>\w+)", "needs a group named range"),
        (r"(?P<rnage>\d+)", "did you mean range"),
        (r"r=(?P<range>\d+)", "finds no range in any line"),
        (r"((?P<range>\d{1000}){1000}){1000}", "repeats a part"),
        (r"(?P<range>(\d|\d\d)+)+$", r"ranges.txt:1: .*was stopped"),
    ],
)
def test_a_wrong_pattern_is_refused(read_log, pattern, message):
    with pytest.raises(InputError, match=message):
        read_log("trek1000", "1" * 80 + "!\n", pattern=pattern)
