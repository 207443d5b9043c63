"""The one place where users' bytes become text."""

import codecs
import re
from pathlib import Path

from ...protocol.errors import InputError

MAX_BYTES = 200_000_000
UNDECODED = re.compile("[\udc80-\udcff]")  # what `lenient` leaves of bytes that are not UTF-8
NOT_UTF8 = "is not UTF-8 but some legacy code page; save the file as UTF-8"

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet other than .xlsx, or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an old spreadsheet; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
}


def read_text(path: Path, *, lenient: bool = False) -> str:
    """A file's text in UTF-8, -16 or -32, without byte-order marks, every line end a newline.

    A legacy code page cannot be told from the bytes, so it is refused. With `lenient`, such bytes
    stay as characters that match `UNDECODED`, for a caller that may never need them.
    """
    data = _read_bytes(Path(path))
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is not text but {kind}")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: broken {encoding.upper()} at byte {error.start}; save the file as UTF-8"
        ) from None
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not lenient and (found := UNDECODED.search(text)):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{path}:{line}: this line {NOT_UTF8}")
    return text


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB; split it")
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16: mostly ASCII, so every other byte is zero.
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
