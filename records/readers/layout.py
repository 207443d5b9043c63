"""Finding the table in a text: its separator and its header, by titles or else by shape."""

import csv
import io
import re
from collections.abc import Callable, Collection
from itertools import islice
from statistics import median

from . import headers
from .rows import Header, is_units, split

NUMBER = re.compile(r"[-+\u2212]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,3})?")

_SEPARATORS = (",", ";", "\t", "|", " ")
_REMARK = re.compile(r"%|#(?![A-Z/0]+[!?]|N/A)")  # not a spreadsheet's error
_HEADER_WITHIN = 100  # lines
_MOST_COLUMNS = 5000


def titled_header(text: str, accepts: Callable[[list[str]], bool]) -> Header | None:
    """The first line whose titles are accepted."""
    head = list(islice(io.StringIO(text), _HEADER_WITHIN))
    for number, line in enumerate(head, 1):
        for separator in _SEPARATORS:
            header = Header(number, separator, _titles(line, separator))
            if accepts(header.titles) and not _is_prose(header, head):
                return header
    return None


def shaped_header(text: str, anchors: Collection[str] = ()) -> Header | None:
    """The line of titles over the first row of numbers. Without one, columns are numbered.

    `anchors` tells a header of numeric ids from a row of numbers.
    """
    head = list(islice(io.StringIO(text), 2 * _HEADER_WITHIN))
    tries = {each: [_trimmed(_titles(line, each)) for line in head] for each in _SEPARATORS}
    separator = max(tries, key=lambda each: sum(map(_numbers_in, tries[each])))
    rows = tries[separator]
    counts = [
        0 if _REMARK.match(line) or _names_anchors(row, anchors) else _numbers_in(row)
        for line, row in zip(head, rows, strict=True)
    ]
    if not any(counts):
        return None
    usual = median(filter(None, counts))
    first = next(index for index, count in enumerate(counts) if count > usual / 2)
    width = max(len(row) for row, count in zip(rows, counts, strict=True) if count)
    for index in reversed(range(first)):
        titles = rows[index]
        if not titles or counts[index] or (is_units(titles) and any(rows[:index])):
            continue
        # Spaces also split a sentence, and so may a remark's comma.
        prose = separator == " " or head[index].startswith("#")
        if len(titles) == len(rows[first]) or (not prose and len(titles) > width / 2):
            return Header(index + 1, separator, titles)
    return Header(first, separator, [str(place + 1) for place in range(width)], titled=False)


def _titles(line: str, separator: str) -> list[str]:
    try:
        cells = next(split([line[:100_000].lstrip("#% ")], separator), [])
    except csv.Error:
        return []
    return [headers.clean_name(cell)[:200] for cell in cells[:_MOST_COLUMNS]]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _numbers_in(cells: list[str]) -> int:
    return sum(NUMBER.fullmatch(cell) is not None for cell in cells)


def _names_anchors(cells: list[str], anchors: Collection[str]) -> bool:
    """Whether the row's only numbers are three ids or more, each of them once."""
    numbers = [cell for cell in cells if NUMBER.fullmatch(cell)]
    return len({*numbers}) == len(numbers) >= 3 and all(cell in anchors for cell in numbers)


def _is_prose(header: Header, head: list[str]) -> bool:
    """Spaces also split a sentence, so they separate only if the next line splits alike."""
    below = (line.split() for line in head[header.line :] if line.strip())
    return header.separator == " " and len(next(below, header.titles)) != len(header.titles)
