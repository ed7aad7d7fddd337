"""A file as headings and rows of cells: separated text as spreadsheets and loggers save it, or lines of JSON."""

import csv
import itertools
import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from hil.files import nesting, open_text
from hil.importers.headings import Heading, headings_of, plain
from hil.importers.shape import filled, is_regular, names_in, shape_of, values_in
from protocol.errors import InputError

Row = tuple[int, list[str] | str]  # a line's number, with its cells or the reason why it has none
_SAMPLE = 300  # lines, from which the shape of a file is worked out
_LONGEST_LINE = 1_000_000  # characters
_DEEPEST = 100  # levels of a JSON object
_DELIMITERS = ",", ";", "\t", "|", " "
_COMMENTS = "# ", "% "
_BRACKETED = re.compile(r"[\[({][^\])}]*[\])}]")
_DATE_AND_TIME = re.compile(r"(\d{4}-\d\d-\d\d) +(\d\d:\d\d)")


def open_table(path: Path, wanted: Collection[str]) -> "Table":
    """`wanted` are plain names that the header may have. They help to tell it from a title."""
    lines = _lines(path)
    sample = list(itertools.islice(lines, _SAMPLE))
    if not sample:
        raise InputError(f"{path} is empty")
    if any("\0" in text for _, text in sample[:3]):
        raise InputError(f"{path} is not text; save it as CSV")
    is_json = 2 * sum(bool(re.match(r'\s*\{\s*"', text)) for _, text in sample) > len(sample)
    return (JsonLines if is_json else Separated)(path, sample, lines, wanted)


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    with open_text(path) as file:
        for number, text in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
            if len(text) == _LONGEST_LINE:
                raise InputError(f"{path}, line {number}: it is longer than the limit of {_LONGEST_LINE:,} characters")
            if text.strip(' \t\r\n\x1a,;"'):
                yield number, text.rstrip("\r\n\x1a")


class Table:
    headings: list[Heading]
    lacks_a_heading = False  # its rows have one cell more than its header

    def __init__(
        self, path: Path, sample: list[tuple[int, str]], rest: Iterator[tuple[int, str]], wanted: Collection[str]
    ) -> None:
        self.path = path
        self._rest = rest
        self._first = self._survey(sample, wanted)

    def first_rows(self) -> list[list[str]]:
        return [cells for _, text in self._first if isinstance(cells := self._cells(text), list)]

    def rows(self) -> Iterator[Row]:
        for line, text in itertools.chain(self._first, self._rest):
            if cells := self._cells(text):
                yield line, cells

    def _survey(self, sample: list[tuple[int, str]], wanted: Collection[str]) -> list[tuple[int, str]]:
        """Set the headings, and return the lines below them."""
        raise NotImplementedError

    def _cells(self, text: str) -> list[str] | str:
        """Or why there are none, which is empty for a line that is no row."""
        raise NotImplementedError


class Separated(Table):
    """Cells between commas, semicolons, tabs, bars or spaces, below any titles and header rows."""

    _has_vectors = _joins_dates = False

    def _survey(self, sample: list[tuple[int, str]], wanted: Collection[str]) -> list[tuple[int, str]]:
        texts = [text for _, text in sample]

        def merit(delimiter: str) -> tuple[bool, float]:
            self._delimiter = delimiter
            rows = list(map(self._split, texts))
            values, cells = (sum(map(count, rows[-20:])) for count in (values_in, filled))
            return any(names_in(row, wanted) > 1 for row in rows[:100]), values**2 / max(cells, 1)

        self._delimiter = max(_DELIMITERS, key=merit)
        if self._delimiter == " ":
            self._delimiter = self._instead_of_spaces(texts, wanted)
        self._has_vectors = any(self._delimiter in found for found in _BRACKETED.findall(texts[-1]))
        rows = list(map(self._split, texts))
        if not (shape := shape_of(rows, [text.startswith(_COMMENTS) for text in texts], wanted)):
            raise InputError(f"{self.path} has no rows of numbers in its first {_SAMPLE} lines")
        header = rows[shape.header]
        self._width = shape.width
        self._header_lines = {text.lstrip("\ufeff") for text in texts[shape.header]}
        if header:
            self._width = max(map(filled, header))
            cells = max(filled(rows[i]) for i in shape.typical)
            if cells == self._width + 1:
                self._joins_dates = self._delimiter == " " and bool(_DATE_AND_TIME.search(texts[shape.typical[-1]]))
                self.lacks_a_heading = not self._joins_dates
        self.headings = headings_of(header, self._width)
        return sample[shape.header.stop :]

    def _instead_of_spaces(self, texts: list[str], wanted: Collection[str]) -> str:
        """Spaces also stand within cells, as in a date or a note. They separate cells only if nothing else does."""
        self._delimiter = " "
        names = max(names_in(self._split(text), wanted) for text in texts)
        for delimiter in _DELIMITERS[:-1]:
            self._delimiter = delimiter
            rows = list(map(self._split, texts))
            shape = shape_of(rows, [text.startswith(_COMMENTS) for text in texts], wanted)
            if not shape or max(names_in(row, wanted) for row in rows) < names:
                continue
            if is_regular(rows, shape) and (rows[shape.header] or delimiter == "\t"):
                return delimiter
        return " "

    def head_the_first_column(self) -> None:
        """Take it that the first column is the one with no heading."""
        self.headings = [Heading(""), *self.headings]
        self._width = self._width + 1

    def _split(self, text: str) -> list[str]:
        if self._has_vectors and '"' not in text:
            text = _BRACKETED.sub(r'"\g<0>"', text)
        if self._delimiter == " ":
            text = text.lstrip("#%").strip()
        if '"' not in text:
            return text.split() if self._delimiter == " " else text.split(self._delimiter)
        try:
            return next(csv.reader([text], delimiter=self._delimiter, skipinitialspace=True))
        except csv.Error:
            return [text]

    def _cells(self, text: str) -> list[str] | str:
        if text.startswith(_COMMENTS) or text.lstrip("\ufeff") in self._header_lines:  # as in files joined end to end
            return ""
        cells = self._split(_DATE_AND_TIME.sub(r"\1T\2", text) if self._joins_dates else text)
        if len(cells) == self._width or len(cells) > self._width >= filled(cells):
            return cells
        if len(cells) < self._width:
            return "" if text.startswith("#") else f"there are {len(cells)} cells, not {self._width}"
        hint = "; with decimal commas, separate the cells with semicolons" if self._delimiter == "," else ""
        hint = "; if the first column has no heading, map it by its number" if self.lacks_a_heading else hint
        return f"there are {len(cells)} cells, not {self._width}{hint}"


class JsonLines(Table):
    """A dotted name reaches into nested objects. Lines need not all have the same keys."""

    def _survey(self, sample: list[tuple[int, str]], wanted: Collection[str]) -> list[tuple[int, str]]:
        keys = {plain(key): key for _, text in sample for key in _flat(_parsed(text) or {})}
        self.headings = [Heading.of(key) for key in ({name: name for name in wanted} | keys).values()]
        self.seen = list(keys.values())
        self._places = {name: i for i, heading in enumerate(self.headings) for name in heading.names[:1]}
        self._known: dict[str, int | None] = {}
        return sample

    def _cells(self, text: str) -> list[str] | str:
        if (whole := _parsed(text)) is None:
            return "it is not a JSON object"
        cells = [""] * len(self.headings)
        for key, value in _flat(whole).items():
            if key not in self._known and len(self._known) < 10_000:
                self._known[key] = self._places.get(plain(key))
            if (place := self._known.get(key)) is not None:
                cells[place] = value
        return cells


def _parsed(text: str) -> dict[str, Any] | None:
    try:
        whole = json.loads(text.strip().rstrip(","))
    except (ValueError, RecursionError):
        return None
    if not isinstance(whole, dict):
        return None
    if text.count("[") + text.count("{") > _DEEPEST and nesting(whole) > _DEEPEST:
        return None
    return whole


def _flat(node: dict[str, Any], prefix: str = "") -> dict[str, str]:
    found: dict[str, str] = {}
    for key, value in node.items():
        if isinstance(value, dict) and prefix.count(".") < 16:
            found |= _flat(value, f"{prefix}{key}.")
        else:
            found[prefix + key] = str(value)
    return found
