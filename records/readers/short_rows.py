"""Rows with fewer cells than the header. Only those that lack cells at their end can be read."""

from itertools import accumulate
from pathlib import Path

from ...protocol.errors import InputError

_TOLERANCE = 0.05  # by which cells may fit better when shifted, and still stay in place
_MOST_SHIFTED = 0.05  # of the rows; more is a mistake in the table, and no accident of logging


def drop_shifted(
    path: Path,
    columns: list[list[str]],
    lines: list[int],
    short: dict[int, int],
    notes: list[str],
) -> tuple[list[list[str]], list[int]]:
    """The columns and lines, less the rows that lost a cell before their end.

    `short` has the length of each short row, which is padded in `columns`. A row is held against
    the one above it. A last cell that is shorter than any other in its column may be cut, and goes.
    """
    widest = max(short.values()) if len(short) == len(lines) else len(columns)
    whole = [row for row in range(len(lines)) if short.get(row, widest) == widest]
    shortest = [
        min(filter(None, (len(c[row].strip()) for row in whole)), default=0) for c in columns
    ]
    above = [column[whole[0]] for column in columns[:widest]]
    shifted, misfits = [], []
    for row, length in short.items():
        if length == widest:
            continue
        if row and short.get(row - 1, widest) == widest:
            above = [column[row - 1] for column in columns[:widest]]
        cells = [column[row] for column in columns[:length]]
        if _fits_better_shifted(cells, above):
            shifted.append(row)
            if any(is_number(a) != is_number(b) for a, b in zip(cells, above, strict=False)):
                misfits.append(row)
        elif len(cells[-1].strip()) < shortest[length - 1]:
            columns[length - 1][row] = ""
        else:
            above[:length] = cells
    if len(misfits) > _MOST_SHIFTED * len(lines):
        raise InputError(
            f"{path}:{lines[misfits[0]]}: this row has fewer cells than the header's"
            f" {len(columns)}, and they are out of place; complete it or remove it"
        )
    if shifted:
        notes.append(
            f"{path.name}: {len(shifted)} rows lack a cell in the middle, and were left out;"
            f" the first is line {lines[shifted[0]]}"
        )
    kept = sorted({*range(len(lines))} - {*shifted})
    return [[column[row] for row in kept] for column in columns], [lines[row] for row in kept]


def _fits_better_shifted(cells: list[str], above: list[str]) -> bool:
    """Whether the row is more like the one above once some of its last cells move to the end."""
    pairs = zip(cells[::-1], above[: len(cells)][::-1], above[::-1], strict=False)
    gains = (_unlike(cell, in_place) - _unlike(cell, moved) for cell, in_place, moved in pairs)
    return max(accumulate(gains)) > _TOLERANCE


def _unlike(cell: str, other: str) -> float:
    """From 0 for equal cells to 1 for a number and a text."""
    if not (cell.strip() and other.strip()):
        return 0.5
    if is_number(cell) and is_number(other):
        a, b = (float(each.replace(",", ".")) for each in (cell, other))
        return abs(a - b) / (abs(a) + abs(b) or 1)
    return 1.0 if is_number(cell) or is_number(other) else 0.5 * (cell != other)


def is_number(cell: str) -> bool:
    return cell.strip().removeprefix("-").replace(",", ".").replace(".", "", 1).isdecimal()
