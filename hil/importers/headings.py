"""What a column is called, and the unit that its heading gives."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from protocol.core.units import is_unit

_BRACKETS = re.compile(r"(.*?)\s*[\[(]([^\[\]]*)[\])]")


def plain(name: str) -> str:
    """`Body Rate X` as `body_rate_x`."""
    return re.sub(r"[\s\-]+", "_", _bare(name).casefold())


def _bare(cell: str) -> str:
    return cell.strip().lstrip("#%\ufeff").strip().strip('"')


class Heading(NamedTuple):
    text: str
    names: tuple[str, ...] = ()  # that it answers to, the most exact first
    unit: str = ""
    bracket: str = ""  # what it has in brackets, if that is neither a unit nor an index

    @classmethod
    def of(cls, cell: str) -> "Heading":
        text = _bare(cell)
        found = _BRACKETS.fullmatch(text)
        stem, inside = found.groups() if found else (text, "")
        unit = other = ""
        if is_unit(inside):
            unit = inside.strip()
        elif len(inside) > 1 and not inside.isdigit():
            other = inside
        return cls(text, (plain(text), plain(stem), plain(stem.partition(" - ")[0])), unit, other)


def headings_of(rows: Sequence[Sequence[str]], width: int) -> list[Heading]:
    """Each column's heading, from one or more rows. A row of units may follow the names, and a row above them may name
    groups of columns."""
    found = [Heading("")] * width
    above = [Heading("")] * width
    for number, cells in enumerate([*row, *[""] * width][:width] for row in rows):
        units = [_bare(cell).strip("[]()") for cell in cells]
        if number and 2 * sum(is_unit(unit) and unit not in "dghs" for unit in units) > sum(len(u) > 1 for u in units):
            found = [_with_unit(heading, unit) for heading, unit in zip(found, units, strict=True)]
            continue
        own = list(map(Heading.of, cells))
        group = Heading("")
        is_grouped = sum(bool(heading.text) for heading in above) > 1
        for i, (upper, lower) in enumerate(zip(above, own, strict=True)):
            group = upper if upper.text or not is_grouped else group
            if lower.text and group.text:
                names = *lower.names, plain(f"{group.names[1]} {lower.names[1]}"), *upper.names
                text = f"{group.names[1]} {lower.text}" if is_grouped else lower.text
                lower = Heading(text, names, lower.unit or (group.unit if is_grouped else ""), lower.bracket)
            found[i] = lower if lower.text else upper
        above = own
    return found


def _with_unit(heading: Heading, unit: str) -> Heading:
    return heading._replace(unit=unit) if is_unit(unit) and unit != "-" else heading._replace(bracket=unit.strip("-"))


def places(headings: Sequence[Heading], name: str) -> list[int]:
    """The places of the columns that answer best to a name."""
    for wanted in dict.fromkeys(Heading.of(name).names[:2]):
        ranks = {i: heading.names.index(wanted) for i, heading in enumerate(headings) if wanted in heading.names}
        if ranks and wanted:
            return [i for i, rank in ranks.items() if max(rank, 1) == max(min(ranks.values()), 1)]
        if not is_unit(Heading.of(name).unit):  # q[0] must not pass for q[1]
            break
    return []
