"""A format from the user's `--pattern`."""

import math

import regex

from ....protocol.errors import InputError, suggest
from .. import headers
from .formats import Format

_LONGEST = 2000  # characters
_MOST_REPEATS = 100_000  # compiling writes out each counted repeat
_UNITS = {"range": headers.METRES, "time": headers.SECONDS}
_GROUPS = ("anchor", "range", "time", "agent", "x", "y", "z")
_EXAMPLE = r"'(?P<anchor>\w+)=(?P<range>[\d.]+)'"


def own_format(pattern: str, unit: str | None) -> Format:
    """The groups `range` and `time` may carry a unit, as `range_mm`."""
    units: dict[str, str | None] = {}
    for name in _compiled(pattern).groupindex:
        role, stated = headers.split_unit(name)
        if role not in _GROUPS or (stated and stated not in _UNITS.get(role, ())):
            raise InputError(
                f"--pattern: {name} is not a group that is read; {suggest(name, _GROUPS)}"
            )
        if units.setdefault(role, stated) != stated:
            raise InputError(f"--pattern has groups {role} in different units")
        pattern = regex.sub(rf"(?<=\(\?P?<){name}(?=>)", role, pattern)
    if "range" not in units:
        raise InputError(f"--pattern needs a group named range, as in {_EXAMPLE}")
    if ("x" in units) != ("y" in units):
        raise InputError("--pattern needs both of the groups x and y, or neither")
    return Format(
        name="--pattern",
        marker="",
        readings=_compiled(pattern),
        fix="time" if "anchor" in units else "line",
        unit=units["range"] or unit,
        time_unit=units.get("time"),
    )


def _compiled(pattern: str) -> regex.Pattern[str]:
    if len(pattern) > _LONGEST:
        raise InputError(f"--pattern is over the limit of {_LONGEST} characters")
    # Counts on groups multiply where they nest; of the others, only the largest can add to that.
    on_groups = [int(n) or 1 for n in regex.findall(r"\)\s*\{(\d+)", pattern)]
    others = [int(n) for n in regex.findall(r"(?<!\))\{(\d+)", pattern)]
    if math.prod(on_groups) * max([1, *others]) > _MOST_REPEATS:
        raise InputError(f"--pattern repeats a part over {_MOST_REPEATS} times; use + or *")
    try:
        return regex.compile(pattern)
    except (regex.error, RecursionError, ValueError, OverflowError) as error:
        raise InputError(f"--pattern is not a regular expression: {error}") from None
