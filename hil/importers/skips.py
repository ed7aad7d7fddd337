"""What was left out of a file, counted by its cause."""

from dataclasses import dataclass

import numpy as np

from hil.importers.spool import LINE, TIME, VALUES
from protocol.core.jit import Array

BAD = "row(s) that could not be read, which were skipped"
DISORDERED = "row(s) out of order, which were skipped"
UNSET = "row(s) from a clock that was not set, which were skipped"
REPEATED = "repeated row(s), which were skipped"
SHARED = "row(s) that shared a tick with the row before, which were skipped"


@dataclass
class Skip:
    count: int
    line: int  # the first
    detail: str


class Skips(dict[str, Skip]):
    def add(self, what: str, line: float, detail: str = "", count: int = 1) -> None:
        earlier = self.get(what)
        first = earlier if earlier and earlier.line <= line else Skip(0, int(line), detail)
        self[what] = Skip(self.count(what) + count, first.line, first.detail)

    def add_losers(self, rows: Array, winners: Array) -> None:
        """Count the rows that gave way to others of the same tick."""
        same = ((rows == winners) | np.isnan(rows))[:, VALUES].all(axis=1) & (rows[:, TIME] == winners[:, TIME])
        for what, lines in ((REPEATED, rows[same, LINE]), (SHARED, rows[~same, LINE])):
            if len(lines):
                self.add(what, lines.min(), count=len(lines))

    def count(self, *whats: str) -> int:
        return sum(self[what].count for what in whats if what in self)

    def describe(self, path: object) -> list[str]:
        return [
            f"{path} has {skip.count:,} {what}; the first is line {skip.line}"
            + (f": {skip.detail}" if skip.detail else "")
            for what, skip in self.items()
        ]
