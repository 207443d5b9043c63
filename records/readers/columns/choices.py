"""The columns that the user names with `--column`."""

import re
from collections.abc import Mapping
from dataclasses import replace

from ....protocol.errors import InputError, suggest
from .. import headers
from ..ids import Ids
from ..table import TextTable

NONE = "none"  # in place of a title: the table has no such column


def with_choices(
    table: TextTable, choices: Mapping[str, str | int], measure: str, ids: Ids
) -> TextTable:
    """A key is a role, perhaps with a unit (`time_ms`), or an anchor's id."""
    roles = ("time", "date", "agent", "anchor", measure)
    units = list(table.units)
    chosen: dict[str, list[int]] = {}
    anchors: dict[str, int] = {}
    for key, given in choices.items():
        (role, unit), title = headers.split_unit(key), str(given)
        flag = f"--column {key}={title}"
        if role not in roles:
            if key not in ids.anchors:
                hint = suggest(key, [*roles, *ids.anchors])
                raise InputError(f"{flag}: {key} is neither a role nor an anchor; {hint}")
            anchors[key] = _column(table, title, flag)
            continue
        if role == measure and "*" in title and title not in table.titles:
            anchors |= (family := _family(table, title, ids, flag))
            places, chosen[role] = [*family.values()], []
        elif title == NONE and NONE not in table.titles:
            places = chosen[role] = []
        else:
            several = role in ("anchor", measure) and title not in table.titles
            parts = title.split(",") if several else [title]
            places = chosen[role] = [_column(table, part, flag) for part in parts]
        for place in places:
            units[place] = unit or units[place]
    taken = [*anchors.values(), *(place for places in chosen.values() for place in places)]
    if twice := [place for place in taken if taken.count(place) > 1]:
        raise InputError(f"--column names column {table.titles[twice[0]]} of {table.path} twice")
    if anchors and (chosen.get("anchor") or chosen.get(measure)):
        raise InputError(f"--column names a column per anchor, so it takes no anchor or {measure}")
    pairs = _pairs(chosen, measure)
    replaced = {*chosen, *(("anchor", measure) if anchors else ())}
    kept = {
        r: place for r, place in table.roles.items() if r not in replaced and place not in taken
    }
    kept |= {role: places[0] for role, places in chosen.items() if len(places) == 1}
    return replace(table, roles=kept, anchors=anchors, pairs=pairs, units=units)


def _pairs(chosen: Mapping[str, list[int]], measure: str) -> list[tuple[int, int]]:
    holders, values = chosen.get("anchor", []), chosen.get(measure, [])
    if max(len(holders), len(values)) < 2:
        return []
    if len(holders) != len(values):
        raise InputError(
            f"--column anchor and {measure} must list as many columns as each other;"
            " for a column per anchor, give --column ID=TITLE for each"
        )
    return list(zip(holders, values, strict=True))


def _column(table: TextTable, title: str, flag: str) -> int:
    """By title, else by number from 1."""
    titles = table.titles[: len(table.columns)]
    for fold in (str, str.casefold):
        places = [i for i, other in enumerate(titles) if fold(other) == fold(title.lstrip("%# "))]
        if len(places) > 1:
            raise InputError(f"{flag}: {table.path} has that title twice; give its number")
        if places:
            return places[0]
    if re.fullmatch(r"[0-9]{1,6}", title) and 1 <= int(title) <= len(titles):
        return int(title) - 1
    hint = f"; {suggest(title, filter(None, titles))}" * table.titled
    raise InputError(f"{flag}: {table.path} has no such column among its {len(titles)}{hint}")


def _family(table: TextTable, template: str, ids: Ids, flag: str) -> dict[str, int]:
    """The columns whose titles have an anchor's id or number where the template has `*`."""
    before, _, after = template.partition("*")
    names = {
        title[len(before) : len(title) - len(after)]: place
        for place, title in enumerate(table.titles[: len(table.columns)])
        if title.startswith(before) and title.endswith(after)
    }
    if not (found := ids.match(names)):
        raise InputError(f"{flag}: no title in {table.path} has an anchor in the place of the *")
    return {anchor: names[name] for name, anchor in found.items()}
