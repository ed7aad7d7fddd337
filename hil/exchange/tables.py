"""Reading a table of numbers as spreadsheets and loggers save it. What is ambiguous is refused, with its line."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path

from hil.files import open_text
from protocol.errors import InputError

_HEADER_WITHIN = 100  # lines
_LONGEST_LINE = 1_000_000  # characters
_DELIMITERS = ",;\t|"
_NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_UNIT_IN_BRACKETS = re.compile(r"(.*?)\s*[\[(]([^\[\]()]*)[\])]")


def heading(cell: str) -> tuple[str, str]:
    """`Body Rate X [deg/s]` as `("body_rate_x", "deg/s")`."""
    cell = cell.strip().lstrip("#\ufeff").strip().strip('"')
    name, unit = found.groups() if (found := _UNIT_IN_BRACKETS.fullmatch(cell)) else (cell, "")
    return re.sub(r"[\s\-]+", "_", name.casefold()), unit.strip()


class NumberTable:
    """`is_header` picks the header row out of any titles above it, from its normalised names."""

    def __init__(self, path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> None:
        self.path, self.line = path, 0
        self._decimal_mark = ""
        self._source = self._lines()
        for text in itertools.islice(self._source, _HEADER_WITHIN):
            for self._delimiter in _DELIMITERS:
                self.headings = [heading(cell) for cell in next(self._split([text]), [])]
                if is_header([name for name, _ in self.headings]):
                    while not self.headings[-1][0]:
                        self.headings.pop()
                    return
        self._source.close()
        raise InputError(f"{path} has no header row in its first {_HEADER_WITHIN} lines with {wanted}")

    def rows(self) -> Iterator[list[str]]:
        width = len(self.headings)
        for cells in self._split(self._source):
            first = cells[0].strip() if cells else ""
            if not any(cell.strip(" \x1a") for cell in cells) or (first.startswith("#") and len(cells) < width):
                continue
            if heading(first) == self.headings[0] and [heading(cell) for cell in cells[:width]] == self.headings:
                continue  # files joined end to end
            if len(cells) < width or any(cell.strip() for cell in cells[width:]):
                hint = "; with decimal commas, separate the cells with semicolons" * (
                    len(cells) > width and self._delimiter == ","
                )
                raise self.error(f"there are {len(cells)} cells, but the header has {width}{hint}")
            yield cells

    def decimal(self, cell: str, column: str) -> str | None:
        """A cell's number, written with a decimal point, or None if it has none."""
        text = cell.strip().casefold().replace("\N{MINUS SIGN}", "-")
        if text in _NO_VALUE:
            return None
        if not _NUMBER.fullmatch(plain := text.replace(",", ".")) or not math.isfinite(float(plain)):
            raise self.error(f"'{cell[:40]}' in column {column} is not a plain number")
        if mark := "," if "," in text else "." if "." in text else "":
            if self._decimal_mark not in ("", mark):
                raise self.error(
                    f"'{cell[:40]}' in column {column} has '{mark}', but earlier numbers have '{self._decimal_mark}'. "
                    "One may be a thousands separator; save the file without those"
                )
            self._decimal_mark = mark
        return plain

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {text}")

    def _lines(self) -> Generator[str, None, None]:
        with open_text(self.path) as file:
            while text := file.readline(_LONGEST_LINE):
                self.line += 1
                if len(text) == _LONGEST_LINE:
                    raise self.error(f"it is longer than the limit of {_LONGEST_LINE:,} characters")
                yield text

    def _split(self, lines: Iterable[str]) -> Iterator[list[str]]:
        try:
            yield from csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        except csv.Error as error:
            raise self.error(f"{error}; is a quote left open?") from None
