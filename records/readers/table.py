"""Finding the table in a text file: its separator, its header and its rows."""

import csv
import io
import re
from array import array
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ...protocol.errors import InputError, suggest
from . import headers
from .text import NOT_UTF8, UNDECODED, read_text

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 100  # lines
_TOTALS = frozenset({"total", "totals", "sum", "mean", "average"})


@dataclass(frozen=True, eq=False)
class TextTable:
    """A file's cells, column by column, still as text."""

    path: Path
    separator: str
    titles: list[str]
    units: list[str | None]
    columns: list[list[str]]
    lines: Sequence[int]  # of each row in the file
    roles: dict[str, int]  # the column that plays each role
    anchors: dict[str, int]  # in a table with a column per anchor

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {problem}")

    def cell_error(self, row: int, column: int, problem: str) -> InputError:
        cell = self.columns[column][row].strip()
        shown = repr(cell[:40]) if cell else "(an empty cell)"
        return self.error(row, f"{shown} in column {self.titles[column]} {problem}")

    def unused(self) -> list[int]:
        """The titled columns that play no role."""
        used = {*self.roles.values(), *self.anchors.values()}
        return [index for index, title in enumerate(self.titles) if title and index not in used]

    def names(self, role: str) -> list[str]:
        """A column of ids. They are never parsed, so 022E and 1E10 stay as they are."""
        column = self.roles[role]
        cells = self.columns[column]
        cleaned = {cell: headers.clean_name(cell) for cell in dict.fromkeys(cells)}
        for cell, name in cleaned.items():
            if UNDECODED.search(name):
                raise self.error(cells.index(cell), f"the {role}'s name {NOT_UTF8}")
            if not name or "\n" in name:
                raise self.cell_error(cells.index(cell), column, f"is no name for the {role}")
        return [cleaned[cell] for cell in cells]


def read_table(
    path: Path,
    roles: headers.Roles,
    needs: Sequence[str],
    notes: list[str],
    *,
    anchors: Collection[str] = (),
    wide: Callable[[Collection[str], int], bool] = lambda roles, anchors: False,
) -> TextTable:
    """The table under the first line that has the `needs` roles, or that `wide` accepts.

    `wide` is given a line's roles, and how many of its other titles name one of `anchors`.
    """
    text = read_text(path, lenient=True)
    if not text.strip():
        raise InputError(f"{path} is empty")
    nearest: tuple[int, list[str], Collection[str]] = (1, [], ())
    for number, line in enumerate(islice(io.StringIO(text), _HEADER_WITHIN), 1):
        for separator in _SEPARATORS:
            titles = _titles(line, separator)
            found = headers.find_roles(titles, roles)
            is_long = all(role in found for role in needs)
            by_anchor = {} if is_long else _anchor_columns(titles, found, anchors)
            if (is_long or wide(found, len(by_anchor))) and _fits(text, number, separator, titles):
                for name, places in (*found.items(), *by_anchor.items()):
                    if len(places) > 1:
                        both = " and ".join(f"{i + 1} ({titles[i]})" for i in places[:2])
                        raise InputError(
                            f"{path}:{number}: columns {both} both hold {name}; remove one"
                        )
                units = [headers.split_unit(title)[1] for title in titles]
                columns, lines = _body(path, text, number, separator, titles, units, notes)
                return TextTable(
                    *(path, separator, titles, units, columns, lines),
                    roles={role: places[0] for role, places in found.items()},
                    anchors={anchor: places[0] for anchor, places in by_anchor.items()},
                )
            if len(found) > len(nearest[2]):
                nearest = (number, titles, found)
    raise _no_header(path, needs, bool(anchors), *nearest)


def _reader(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _titles(line: str, separator: str) -> list[str]:
    try:
        cells = next(_reader(iter([line.lstrip("#% ")]), separator), [])
    except csv.Error:
        return []
    return [headers.clean_name(cell)[:200] for cell in cells]


def _fits(text: str, header: int, separator: str, titles: list[str]) -> bool:
    """Spaces also split a title's prose, so they count only if the next row splits alike."""
    if separator != " ":
        return True
    rows = (line.split() for line in islice(io.StringIO(text), header, None) if line.strip())
    return len(next(rows, titles)) == len(titles)


def _anchor_columns(
    titles: list[str], roles: dict[str, list[int]], anchors: Collection[str]
) -> dict[str, list[int]]:
    taken = {place for places in roles.values() for place in places}
    found: dict[str, list[int]] = {}
    for place, title in enumerate(titles):
        if title and place not in taken and (anchor := headers.anchor_titled(title, anchors)):
            found.setdefault(anchor, []).append(place)
    return found


def _body(
    path: Path,
    text: str,
    header: int,
    separator: str,
    titles: list[str],
    units: list[str | None],
    notes: list[str],
) -> tuple[list[list[str]], Sequence[int]]:
    """The columns and their rows' line numbers. A row of units is entered in `units`."""
    width = len(titles)
    titled = max(place for place, title in enumerate(titles) if title) + 1
    cells: list[str] = []
    lines = array("l")
    number = header
    short: int | None = None

    def counted() -> Iterator[str]:
        nonlocal number
        for line in islice(io.StringIO(text), header, None):
            number += 1
            yield line

    try:
        for row in _reader(counted(), separator):
            if not "".join(row).strip(" \t\x00\x1a\xa0") or _is_remark(row, width):
                continue
            if short:
                raise InputError(
                    f"{path}:{short}: this row has fewer cells than the header's {titled};"
                    " complete it or remove it"
                )
            if row[0].strip().casefold() == titles[0].casefold() and _repeats(row, titles):
                continue
            if not lines and _is_units(row):
                for place, cell in enumerate(row[:width]):
                    units[place] = headers.unit_named(cell) or units[place]
                continue
            if len(row) < titled:
                short = number
                continue
            if len(row) != width or titled < width:
                if "".join(row[titled:]).strip():
                    raise InputError(
                        f"{path}:{number}: this row has more cells than the header's {titled}"
                        + ("; with decimal commas, separate by semicolons" * (separator == ","))
                    )
                row = row[:titled] + [""] * (width - titled)
            cells += row
            lines.append(number)
    except csv.Error as error:
        raise InputError(f"{path}:{number}: {error}; is a quote left open above?") from None
    if short:
        if any("\n" in cell.strip() for cell in row):  # pyright: ignore[reportPossiblyUnboundVariable]
            raise InputError(f"{path}: a quote is left open after line {(lines or [header])[-1]}")
        notes.append(f"{path.name}:{short}: the last row is cut short, and was left out")
    elif lines and cells[-width].strip(" :").casefold() in _TOTALS:
        notes.append(f"{path.name}:{lines.pop()}: a row of totals was left out")
        del cells[-width:]
    return [cells[place::width] for place in range(width)], lines


def _is_remark(row: list[str], width: int) -> bool:
    """A comment or a code fence. An id such as #1, or a spreadsheet's #N/A, is neither."""
    first = row[0]
    return first.startswith(("# ", "```")) or (first.startswith("#") and len(row) != width)


def _repeats(row: list[str], titles: list[str]) -> bool:
    """The header again, as where two logs were joined."""
    return [headers.clean_name(cell) for cell in row] == titles


def _is_units(row: list[str]) -> bool:
    return any(map(headers.unit_named, row)) and not re.search(r"\d", "".join(row))


def _no_header(
    path: Path,
    needs: Sequence[str],
    may_be_wide: bool,
    number: int,
    titles: list[str],
    found: Collection[str],
) -> InputError:
    wanted = ",".join(needs) + (", or time and a column per anchor id" if may_be_wide else "")
    if not found:
        return InputError(f"{path}: found no header line; it needs the columns {wanted}")
    if "x" in needs and headers.DEGREES & set(map(headers.key, titles)):
        return InputError(
            f"{path}:{number}: latitude and longitude are degrees;"
            " project them to x and y in metres (UTM, or a local frame)"
        )
    missing = next((role for role in needs if role not in found), needs[0])
    hint = suggest(missing, filter(None, titles))
    if hint.startswith("did you mean"):
        hint = f"if {hint.removeprefix('did you mean ')[:-1]} is meant, rename it"
    else:
        hint = f"it has {', '.join(filter(None, titles[:20]))}"
    return InputError(f"{path}:{number}: no column {missing}; {hint}. It needs {wanted}")
