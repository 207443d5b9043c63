"""Whether the time to read a file is linear in its length.

    python benchmarks/reading.py

For each kind of file: the CPU time of reading 2,000 and 20,000 fixes of four anchors, the best of
three tries each.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from anchorwatch.records.readers import read_dataset

LENGTHS = (2_000, 20_000)  # fixes
ANCHORS = [(0, 0), (8, 0), (8, 6), (0, 6)]
# What starts the file, what starts a fix, each reading, and what ends the fix.
KINDS = {
    "usual titles": ("time,anchor,range\n", "", "{t:.1f},{i},{m:.2f}\n", ""),
    "no header": ("", "", "{ms},{i},{m:.2f},-80\n", ""),
    "short rows": ("ts,d0,d1,d2,d3,remark\n", "{t:.1f}", ",{m:.2f}", "\n"),
    "lec, timed": ("", "{t:.3f} DIST,4", ",AN{i},000{i},{x}.00,{y}.00,0.00,{m:.2f}", "\n"),
    "DWM3001CDK": (
        "",
        "SESSION_INFO_NTF: {{n_measurements=4\n",
        ' [mac_address=0x000{i}, status="SUCCESS", distance[cm]={cm}];\n',
        "",
    ),
    "ESP32": ("", "", "from: {i}\t Range: {m:.2f} m\t RX power: -71.20 dBm\n", ""),
    "TREK1000": ("", "mc 0f", " {mm:08x}", " 095f c1 {ms:08x} t0:0\n"),
    "--pattern": ("", "", "<{i}|{m:.2f}>\n", ""),
}
PATTERN = r"<(?P<anchor>\d)\|(?P<range>[\d.]+)>"


def text_of(kind: str, fixes: int) -> str:
    header, start, reading, end = KINDS[kind]
    angles = np.arange(fixes) / 100
    places = [4, 3] + 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    parts = [header]
    for fix, row in enumerate(np.linalg.norm(places[:, None] - ANCHORS, axis=2).tolist()):
        when = {"t": fix / 10, "ms": fix * 100}
        parts.append(start.format(**when))
        for i, (m, (x, y)) in enumerate(zip(row, ANCHORS, strict=True)):
            lengths = {"m": m, "cm": round(m * 100), "mm": round(m * 1000)}
            parts.append(reading.format(i=i, x=x, y=y, **when, **lengths))
        parts.append(end.format(**when))
    return "".join(parts)


def cpu_seconds(folder: Path, kind: str, fixes: int) -> float:
    (folder / "ranges.txt").write_text(text_of(kind, fixes))
    spent = []
    for _ in range(3):
        started = time.process_time()
        found = len(read_dataset(folder, pattern=PATTERN if kind == "--pattern" else None).epochs)
        spent.append(time.process_time() - started)
        assert found == fixes
    return min(spent)


def main() -> None:
    print(f"{'kind':14} {'fixes/s':>8}   ten times as long takes")
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows = "".join(f"{i},{x},{y}\n" for i, (x, y) in enumerate(ANCHORS))
        (folder / "anchors.csv").write_text("anchor,x,y\n" + rows)
        for kind in KINDS:
            short, long = (cpu_seconds(folder, kind, fixes) for fixes in LENGTHS)
            print(f"{kind:14} {LENGTHS[1] / long:8.0f} {long / short:8.1f}", flush=True)


if __name__ == "__main__":
    main()
