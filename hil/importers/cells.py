"""The numbers in a table's cells, with any unit or brackets around them."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from protocol.core.jit import Array

NO_VALUE = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*([^\d\s.,_'+:-].*)?", re.ASCII)
VECTOR = re.compile(r"[\[({]([^\[\](){}]*)[\])}]\s*(.*)")
_PLAIN = re.compile(r"[0-9eE+\-. ]*")
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "ok", "on", "valid", "good"), 1.0)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "nok", "off", "invalid", "bad"), 0.0)


class AmbiguityError(Exception):
    """The file as a whole could be read in two ways, so no row can be trusted."""

    row = 0


class DecimalMark:
    """A file keeps to one. If it has both, one may be a thousands separator."""

    def __init__(self) -> None:
        self.mark = ""

    def note(self, text: str) -> None:
        mark = next((one for one in ",." if one in text), "")
        if mark:
            if self.mark not in ("", mark):
                raise AmbiguityError(
                    f"'{text[:40]}' has '{mark}', but earlier numbers have '{self.mark}'. "
                    "One may be a thousands separator; save the file without those"
                )
            self.mark = mark


class Cells:
    """Reads one column. `size` gives a unit's size in SI, and `stated` is the unit that the column is said to have."""

    def __init__(
        self,
        name: str,
        mark: DecimalMark,
        size: Callable[[str], float],
        stated: str = "",
        missing: Sequence[str | float] = (),
        width: int = 1,
    ) -> None:
        self.name = name
        self.width = width
        self._mark = mark
        self._size = size
        self._stated = stated
        self._words = NO_VALUE | {word.strip().casefold() for word in missing if isinstance(word, str)}
        self._numbers = [number for number in missing if not isinstance(number, str)]
        self._takes_plain = width == 1 and not any(map(NUMBER.fullmatch, self._words))
        self.has_units = False  # in its cells, which are then given in SI unless a unit is stated

    def read(self, cells: Sequence[str], faults: dict[int, str]) -> Array:
        """A row for each cell. One that cannot be read is NaN, and is entered in `faults` with the reason."""
        values = self._all_plain(cells)
        if values is None:
            values = np.full((len(cells), self.width), np.nan)
            for row, cell in enumerate(cells):
                try:
                    values[row] = math.nan if row in faults else self.one(cell)
                except ValueError as error:
                    faults[row] = f"'{cell.strip()[:40]}' in column {self.name} {error}"
                except AmbiguityError as error:
                    error.row = row
                    raise
        values[np.isin(values, self._numbers)] = np.nan
        return values

    def one(self, cell: str) -> float | list[float]:
        text = cell.strip().replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
        if self.width == 1 or text.casefold() in self._words:
            return self._number(text)
        found = VECTOR.fullmatch(text)
        inner, unit = found.groups() if found else (text, "")
        separator = next((one for one in ";," if one in inner), None)  # or else any white space
        parts = inner.split(separator)
        if len(parts) != self.width:
            raise ValueError(f"has {len(parts)} value(s), not {self.width}")
        return [self._number(f"{part.strip()} {unit}".strip()) for part in parts]

    def _number(self, text: str) -> float:
        if text.casefold() in self._words:
            return math.nan
        found = NUMBER.fullmatch(text)
        if not (found and math.isfinite(value := float(found[1].replace(",", ".")))):
            raise ValueError("is not a plain number")
        size = 1.0
        if unit := found[2]:
            try:
                size = self._size(unit) / self._size(self._stated)
                self.has_units = True
            except ValueError as error:
                raise ValueError(f"is not a plain number, and {error}") from None
            if self._stated and not math.isclose(size, 1.0):
                raise ValueError(f"is not in {self._stated}, as the column is said to be")
        elif self.has_units and value and not self._stated and value not in self._numbers:
            raise ValueError("has no unit, where the cells above it have")
        self._mark.note(found[1])
        return value * size

    def _all_plain(self, cells: Sequence[str]) -> Array | None:
        """Most columns hold bare numbers, which are read all at once."""
        if self._takes_plain and not self.has_units and _PLAIN.fullmatch(text := "".join(cells)):
            with contextlib.suppress(ValueError, AmbiguityError):
                values = np.array([cell or "nan" for cell in cells], float)[:, None]
                self._mark.note(text)
                return None if np.isinf(values).any() else values
        return None


class Flags(Cells):
    """A column that says whether there is a reading."""

    def one(self, cell: str) -> float | list[float]:
        return _TRUTH[word] if (word := cell.strip().casefold()) in _TRUTH else super().one(cell)
