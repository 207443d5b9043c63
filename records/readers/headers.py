"""What a column's title says: its role, or the anchor that it belongs to, and its unit."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

from ..output import plain_text
from .text import UNDECODED

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

# A role's titles, the preferred first, without case, spaces or punctuation.
Roles = Mapping[str, Sequence[str]]
TIME: Roles = {"time": ("time", "timestamp", "datetime", "t", "stamp"), "date": ("date",)}
AGENT: Roles = {"agent": ("agent", "agentid", "tag", "tagid")}
ANCHOR: Roles = {"anchor": ("anchor", "anchorid")}
RANGE: Roles = {"range": ("range", "distance", "dist")}
RSS: Roles = {"rss": ("rss", "rssi")}
PLACE: Roles = {
    "x": ("x", "posx", "positionx", "easting"),
    "y": ("y", "posy", "positiony", "northing"),
    "z": ("z", "posz", "positionz", "height"),
}
MEASURES: Roles = {**RANGE, **RSS}
# A word of a title: `field.distanceFromTag2` has five.
WORD = re.compile(r"\d+|[A-Z]{2,}(?![a-z]{2})|[A-Z]?[^\W\dA-Z_]+|[A-Z]")

_SPELLINGS = {
    "m": "meter meters metre metres",
    "cm": "centimeter centimeters centimetre centimetres",
    "mm": "millimeter millimeters millimetre millimetres",
    "s": "sec secs second seconds",
    "ms": "msec millis milliseconds",
    "us": "μs usec micros microseconds",
    "ns": "nsec nanoseconds",
    "dbm": "db",
    # Known so that they are refused rather than taken for metres or seconds.
    "ft": "feet foot",
    "in": "inch inches",
    "ps": "picoseconds",
    "km": "",
    "dm": "",
    "deg": "degrees °",
    "min": "minutes",
    "h": "hours",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_WITH_UNIT = re.compile(r"(.+?)(?:\s*[(\[]([^()\[\]]*)[)\]]|(?:\s+in\s+|[\s_/]+)([^\s_/]+))")
_RUN_ON_UNIT = re.compile(r"(?i)(dist|distance|range|time|timestamp)(mm|cm|ms|us|ns)(?![a-z])")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00\u200b]")


def clean_name(cell: str) -> str:
    """An id as text, whatever it looks like, less padding and terminal colours."""
    return plain_text(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).strip())


def unit_named(text: str) -> str | None:
    """The unit that a cell such as `mm` or `[metres]` names."""
    return _UNITS.get(text.strip(" ()[]").casefold())


def split_unit(title: str) -> tuple[str, str | None]:
    """`range_mm` and `Range (mm)` are a name and a unit; other brackets are a remark."""
    if found := _WITH_UNIT.fullmatch(title):
        unit = unit_named(found[2] or found[3] or "")
        if unit or found[2] is not None:
            return found[1], unit
    return title, None


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


def words(title: str) -> list[str]:
    spaced = _RUN_ON_UNIT.sub(r"\1 \2", title.replace("dBm", "dbm").replace("0x", "0"))
    return [word.casefold() for word in WORD.findall(spaced)]


def unit_within(title: str) -> str | None:
    """The unit that any word of a title names. `in`, `min` and lone letters mean other things."""
    named = [word for word in words(title) if word not in ("in", "min", "s", "h")]
    return next((_UNITS[word] for word in reversed(named) if word in _UNITS), None)


def printable(names: Sequence[str]) -> str:
    """Some names, for a message."""
    shown = ", ".join(filter(None, names[:20])) + ", ..." * (len(names) > 20)
    return UNDECODED.sub("?", shown)


def key(title: str) -> str:
    """A title as `Roles` spell it."""
    name = unicodedata.normalize("NFKC", split_unit(title)[0])
    return re.sub(r"[\W_]+", "", name.casefold())


def find_roles(titles: Sequence[str], roles: Roles) -> dict[str, list[int]]:
    """For each role present, the columns that bear its most preferred title."""
    keys = [key(title) for title in titles]
    found = {}
    for role, names in roles.items():
        if name := next((name for name in names if name in keys), None):
            found[role] = [index for index, other in enumerate(keys) if other == name]
    return found


def anchor_titled(title: str, anchors: Collection[str], words: Sequence[str]) -> str | None:
    """The anchor behind a title such as `A1`, `a1 (mm)` or `range_A1`; `words` may flank it."""
    name = split_unit(title)[0]
    word = "|".join([*sorted(words, key=len, reverse=True), *(word[0] for word in words)])
    patterns = (rf"(?i)(?:{word})[\s_.:-]*(.+)", rf"(?i)(.+?)[\s_.:-]+(?:{word})")
    inner = [found[1] for pattern in patterns if (found := re.fullmatch(pattern, name))]
    for candidate in (title, name, *inner):
        if candidate in anchors:
            return candidate
        alike = [anchor for anchor in anchors if anchor.casefold() == candidate.casefold()]
        if len(alike) == 1:
            return alike[0]
    return None
