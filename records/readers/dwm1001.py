"""Logs of the Qorvo DWM1001 shell commands `lec` and `les`: a line per fix, in metres.

A line may be cut anywhere, and a cut number still looks like a number. So a range that ends its
line counts only if it has as many decimals as the ranges that are known to be whole, and an id
that starts its line only if it has four digits or is known from elsewhere.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...protocol.errors import InputError
from ..dataset import Dataset, Epoch, Point
from .readings import ONLY_AGENT
from .text import read_text

PERIOD = 0.1  # seconds: the module's fastest update rate

_NUMBER = r"-?\d{1,9}(?:\.\d{1,20})?"
_PLACE = rf"({_NUMBER}), ?({_NUMBER}), ?({_NUMBER})"
_RANGE = r"(-?\d{1,9}(?:\.\d{1,20})?|-?(?i:nan|inf))"
_LEC = re.compile(rf"AN\d+, ?([0-9A-Fa-f]{{1,16}}), ?{_PLACE}, ?{_RANGE}(?=,|$)")
_LES = re.compile(rf"(?<![^\s>])([0-9A-Fa-f]{{1,16}})\[{_PLACE}\]={_RANGE}(?=\s|$)")
_ANNOUNCED = re.compile(r"DIST, ?(\d{1,2})\b")
_LES_START = re.compile(r"(?<![0-9A-Fa-f])[0-9A-Fa-f]{4}\[")
_NOISE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\x00")
_FAILED = (65535.0, 65.535)


class _Reading(NamedTuple):
    anchor: str
    position: Point
    range: str
    starts_line: bool
    ends_line: bool


def read_log(path: Path, period: float) -> Dataset:
    """The log as one agent's fixes, `period` seconds apart. The module's own fix is not used."""
    text = _NOISE.sub("", read_text(path, lenient=True))
    # Where a line lost its end, the next one follows at once.
    lines = [_parse(line.rstrip()) for line in re.split(r"\n|(?<=.)(?=DIST,)", text)]
    lines = [(expected, found) for expected, found in lines if expected is not None]
    readings = [reading for _, found in lines for reading in found]
    if not readings:
        raise InputError(
            f"{path} holds no ranges of a DWM1001's `lec` or `les` command;"
            " for tables, give the folder that holds anchors.csv and ranges.csv"
        )
    whole = [r.range for r in readings if not r.ends_line and "." in r.range]
    decimals = min(map(_decimals, whole), default=2)
    ids = {r.anchor for r in readings if not r.starts_line or len(r.anchor) >= 4}
    anchors: dict[str, Point] = {}
    epochs, skipped, moved = [], 0, set()
    for index, (expected, found) in enumerate(lines):
        heard = {
            r.anchor: r
            for r in sorted(found)
            if r.anchor in ids
            and not (r.ends_line and _decimals(r.range) < decimals)
            and np.isfinite(float(r.range))
            and float(r.range) not in _FAILED
        }
        skipped += max(expected, len(found)) - len(heard)
        moved |= {a for a, r in heard.items() if anchors.setdefault(a, r.position) != r.position}
        positions = np.array([r.position for r in heard.values()]).reshape(-1, 3)
        values = np.array([float(r.range) for r in heard.values()])
        epochs.append(Epoch(round(index * period, 9), ONLY_AGENT, tuple(heard), positions, values))
    notes = [f"the log has no times; its lines were taken as {period:g} s apart (--period)"]
    if moved:
        notes.append(f"these anchors announce more than one position: {', '.join(sorted(moved))}")
    if len(anchors) > 1 and len(set(anchors.values())) == 1:
        notes.append("all anchors announce one position; set theirs with the shell's `aps`")
    return Dataset("range", anchors, epochs, skipped=skipped, notes=tuple(notes))


def _parse(line: str) -> tuple[int | None, list[_Reading]]:
    """How many readings the line was meant to hold (None if it is no fix), and those it does."""
    found = [
        _Reading(
            anchor=match[1].upper(),
            position=(float(match[2]), float(match[3]), float(match[4])),
            range=match[5],
            starts_line=match.start(1) == 0,
            ends_line=match.end() == len(line),
        )
        for match in (*_LEC.finditer(line), *_LES.finditer(line))
    ]
    if announced := _ANNOUNCED.search(line):
        return int(announced[1]), found
    begun = len(_LES_START.findall(line))
    return (begun if begun or found else None), found


def _decimals(number: str) -> int:
    return len(number.partition(".")[2])
