"""Reading text as people save it, and showing it safely."""

import codecs
import io
import unicodedata
import warnings
from pathlib import Path
from typing import Any

from protocol.errors import GyrostatWarning, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_FALLBACK = "gyrostat-windows-1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_FALLBACK, _as_windows)


def open_text(path: Path) -> io.TextIOWrapper:
    """Open UTF-8, UTF-16 or UTF-32 with or without a mark, and with any line ends.

    Bytes that are none of these are read as Windows-1252. Keys and numbers are ASCII, so a wrong guess
    can only change a comment or a title.
    """
    try:
        raw = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    start = raw.peek(256)[:256]
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return io.TextIOWrapper(raw, encoding, _WINDOWS_FALLBACK if encoding == "utf-8-sig" else "replace")


def guessed_encoding(path: Path) -> bool:
    """Whether `open_text` has to fall back on Windows-1252 for this file."""
    with open_text(path) as file:
        is_utf8 = file.encoding == "utf-8-sig"
    return is_utf8 and "\N{REPLACEMENT CHARACTER}" in path.read_bytes().decode(errors="replace")


def nesting(value: Any) -> int:
    """How deep the lists and tables of a parsed document go."""
    depth, level = 0, [value]
    while level := [v for v in level if isinstance(v, dict | list)]:
        depth, level = depth + 1, [part for v in level for part in (v.values() if isinstance(v, dict) else v)]
    return depth


def printable(text: object) -> str:
    """Text from a scenario or a peer, with nothing left in it that a terminal would obey."""
    return "".join(
        c if c == "\n" or unicodedata.category(c)[0] != "C" else "\N{REPLACEMENT CHARACTER}" for c in str(text)
    )


def warn(text: str) -> None:
    warnings.warn(text, GyrostatWarning, stacklevel=3)
