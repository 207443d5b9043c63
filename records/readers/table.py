"""Finding the table in a text file: its separator, its header and what each column holds."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ...protocol.errors import InputError
from . import headers
from .rows import Header, read_body, split
from .text import NOT_UTF8, UNDECODED, read_text

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 100  # lines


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
    notes: list[str]  # the data set's, to add to

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {problem}")

    def cell_error(self, row: int, column: int, problem: str) -> InputError:
        cell = self.columns[column][row].strip()
        shown = repr(cell[:40]) if cell else "an empty cell"
        return self.error(row, f"{shown} in column {self.titles[column]} {problem}")

    def unused(self) -> list[int]:
        """The titled columns that play no role."""
        used = {*self.roles.values(), *self.anchors.values()}
        return [index for index, title in enumerate(self.titles) if title and index not in used]

    def listed(self, columns: Sequence[int]) -> str:
        """Some columns' titles, for a message."""
        return _printable([self.titles[column] for column in columns])

    def names(self, role: str) -> list[str]:
        """A column of ids. They are never parsed, so 022E and 1E10 stay as they are."""
        column = self.roles[role]
        cells = self.columns[column]
        cleaned = {cell: headers.clean_name(cell) for cell in dict.fromkeys(cells)}
        alike: dict[str, str] = {}
        twins = None
        for cell, name in cleaned.items():
            if UNDECODED.search(name):
                raise self.error(cells.index(cell), f"the {role}'s name {NOT_UTF8}")
            if not 0 < len(name) <= 200 or "\n" in name:
                raise self.cell_error(cells.index(cell), column, f"cannot name the {role}")
            folded = unicodedata.normalize("NFKC", name).casefold().strip(".,;")
            if alike.setdefault(folded, name) != name:
                twins = f"{alike[folded]} and {name}"
        if twins:
            self.notes.append(f"{self.path.name}: {twins} look alike, but were read as two {role}s")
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
    head = list(islice(io.StringIO(text), _HEADER_WITHIN))
    nearest: tuple[Header, Collection[str]] = (Header(1, ",", []), ())
    for number, line in enumerate(head, 1):
        for separator in _SEPARATORS:
            header = Header(number, separator, _titles(line, separator))
            found = headers.find_roles(header.titles, roles)
            is_long = all(role in found for role in needs)
            by_anchor = {}
            if found and not is_long:
                by_anchor = _anchor_columns(header.titles, found, anchors, roles[needs[-1]])
            if (is_long or wide(found, len(by_anchor))) and not _is_prose(header, head):
                places = _only_columns(path, header, found), _only_columns(path, header, by_anchor)
                body = read_body(path, text, header, notes)
                return TextTable(
                    path,
                    separator,
                    header.titles,
                    body.units,
                    body.columns,
                    body.lines,
                    *places,
                    notes,
                )
            if len(found) > len(nearest[1]):
                nearest = (header, found)
    raise _no_header(path, needs, anchors, *nearest)


def _titles(line: str, separator: str) -> list[str]:
    try:
        cells = next(split([line[:100_000].lstrip("#% ")], separator), [])
    except csv.Error:
        return []
    return [headers.clean_name(cell)[:200] for cell in cells[:5000]]


def _is_prose(header: Header, head: list[str]) -> bool:
    """Spaces also split a sentence, so they separate only if the next line splits alike."""
    below = (line.split() for line in head[header.line :] if line.strip())
    return header.separator == " " and len(next(below, header.titles)) != len(header.titles)


def _anchor_columns(
    titles: list[str], roles: dict[str, list[int]], anchors: Collection[str], words: Sequence[str]
) -> dict[str, list[int]]:
    taken = {place for places in roles.values() for place in places}
    found: dict[str, list[int]] = {}
    for place, title in enumerate(titles):
        if (
            title
            and place not in taken
            and (anchor := headers.anchor_titled(title, anchors, words))
        ):
            found.setdefault(anchor, []).append(place)
    return found


def _only_columns(path: Path, header: Header, found: dict[str, list[int]]) -> dict[str, int]:
    for name, places in found.items():
        if len(places) > 1:
            both = " and ".join(f"{i + 1} ({header.titles[i]})" for i in places[:2])
            raise InputError(f"{path}:{header.line}: columns {both} both hold {name}; remove one")
    return {name: places[0] for name, places in found.items()}


def _printable(names: Sequence[str]) -> str:
    shown = ", ".join(filter(None, names[:20])) + ", ..." * (len(names) > 20)
    return re.sub(UNDECODED, "?", shown)


def _no_header(
    path: Path,
    needs: Sequence[str],
    anchors: Collection[str],
    header: Header,
    found: Collection[str],
) -> InputError:
    wanted = ",".join(needs)
    if anchors:
        wanted += f", or time and a column per anchor ({_printable(list(anchors))})"
    if not found:
        return InputError(f"{path}: found no header line; it needs the columns {wanted}")
    if "x" in needs and headers.DEGREES & set(map(headers.key, header.titles)):
        return InputError(
            f"{path}:{header.line}: latitude and longitude are degrees;"
            " project them to x and y in metres (UTM, or a local frame)"
        )
    if UNDECODED.search("".join(header.titles)):
        return InputError(f"{path}:{header.line}: the header {NOT_UTF8}")
    missing = next((role for role in needs if role not in found), needs[0])
    return InputError(
        f"{path}:{header.line}: no column {missing} among {_printable(header.titles)};"
        f" it needs {wanted}"
    )
