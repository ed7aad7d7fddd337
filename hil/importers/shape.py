"""Tells a table's header from its titles and its data, by the first few hundred lines."""

import itertools
import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from hil.importers.cells import NUMBER, VECTOR
from hil.importers.headings import Heading
from hil.importers.times import DATED

_MOST_HEADER_ROWS = 3
_DELIMITED = re.compile(r"[;\t|]|,.*[,.:]|[.:].*,.*[,.]")  # what no one value has in it


class Shape(NamedTuple):
    header: slice  # which is empty if there is none, and in any case ends where the rows begin
    width: int
    typical: list[int]  # the lines of data that have that width


def names_in(cells: list[str], wanted: Collection[str]) -> int:
    return len({name for cell in cells for name in Heading.of(cell).names if name in wanted})


def values_in(cells: list[str]) -> int:
    def is_value(text: str) -> bool:
        if found := VECTOR.fullmatch(text):
            return bool(NUMBER.match(found[1].strip()) and re.search(r"\d[\s,;]", found[1]))
        return bool(NUMBER.fullmatch(text) or DATED.match(text)) and not _DELIMITED.search(text)

    return sum(is_value(cell.strip().replace("\N{MINUS SIGN}", "-")) for cell in cells)


def filled(cells: list[str]) -> int:
    """How many there are, without any empty ones at the end."""
    return max((i for i, cell in enumerate(cells, 1) if cell.strip()), default=0)


def shape_of(rows: list[list[str]], comments: list[bool], wanted: Collection[str]) -> Shape | None:
    """The header is the lines above some data that have the most of the wanted names. With none of them, it is those
    as wide as the data, unless that would pass over rows."""
    named = [names_in(row, wanted) for row in rows]
    is_data = [values_in(row) > 0 and named[i] < 2 and not comments[i] for i, row in enumerate(rows)]
    widths = Counter(len(row) for row, data in zip(rows, is_data, strict=True) if data)
    if not widths:
        return None
    width = max(reversed(widths), key=widths.__getitem__)
    typical = [i for i, row in enumerate(rows) if is_data[i] and len(row) == width]
    best = (-1, False)
    header = slice(typical[0], typical[0])
    start = 0
    for end in (i for i, data in enumerate(is_data) if data):
        above = range(start, end)
        start = end + 1
        fitting = [i for i in above if named[i] > 1 or filled(rows[i]) <= width <= len(rows[i]) + 1 > 2]
        names = sum(named[i] for i in fitting)
        if fitting and (names or sum(i < above.start for i in typical) < 2):
            merit = names, end in typical and end + 1 in typical
            first = next((i for i in fitting if named[i]), fitting[-1]) - 1  # which may name groups of columns
            first = max(fitting[0], fitting[-1] + 1 - _MOST_HEADER_ROWS) if first in fitting else first + 1
            best, header = max((best, header), (merit, slice(first, fitting[-1] + 1)), key=lambda pair: pair[0])
    return Shape(header, width, [i for i in typical if i >= header.stop] or typical)


def is_regular(rows: list[list[str]], shape: Shape) -> bool:
    """Whether the rows were split into true cells: each column has a heading, and no cell holds several numbers."""
    header = rows[shape.header]
    data = [rows[i] for i in shape.typical]
    width = max(map(filled, data))
    if width < 2 or any(_has_several_numbers(cell) for row in data for cell in row):
        return False
    if header and max(map(filled, header)) < width:
        return False
    columns = itertools.zip_longest(*header, *data, fillvalue="")
    return all("".join(column).strip() for column in itertools.islice(columns, width))  # or tabs only align them


def _has_several_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(NUMBER.fullmatch(word) for word in words)
