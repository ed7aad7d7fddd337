"""Reading text as people save it, and writing results without losing what was there."""

import codecs
import contextlib
import io
import os
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from protocol.errors import GyrostatWarning, InputError

REPORT_MARK = b'<meta name="generator" content="gyrostat'  # how a report of ours starts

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


def check_writable(path: Path, force: bool, own_mark: bytes = b"") -> None:
    """Refuse early. A file that has `own_mark` near its start is one of our own results, and may be replaced."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.absolute().parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.absolute().parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")
    if path.exists() and not force:
        if own_mark and path.is_file():
            with path.open("rb") as file:
                if own_mark in (start := file.read(512)) or not start:
                    return
        raise InputError(f"{path} exists; choose another name, or pass --force to overwrite it")


@contextlib.contextmanager
def replacing(path: Path, mode: str = "w") -> Iterator[IO[Any]]:
    """Write a file whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open(mode) if "b" in mode else partial.open(mode, encoding="utf-8", newline="") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)
