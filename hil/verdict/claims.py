"""What the flight software says of its pointing, held against the truth."""

import math

import numpy as np

from hil.verdict.result import quantity
from hil.verdict.signals import Block
from protocol.core.units import DEGREE

# The two errors have parted when they differ by more than this angle, and by more than this share.
_LEAST, _SHARE = 0.01 * DEGREE, 0.1
_BRIEF = 2.0  # s without a target, as before a first fix, that is not worth a note


class Claims:
    def __init__(self) -> None:
        self.housekeeping = False  # whether any came
        self._had_target = False
        self._apart, self._aimless = _Spell(), _Spell()

    def add(self, block: Block) -> None:
        true, reported = block["pointing_error"][:, 0], block["reported_pointing_error"][:, 0]
        spoke, aimed = np.isfinite(block["mode"][:, 0]), np.isfinite(reported)
        self.housekeeping |= bool(spoke.any())
        self._had_target |= bool(aimed.any())
        difference = np.abs(true - reported)
        self._apart.add(block, difference, difference > np.maximum(_LEAST, _SHARE * true))
        self._aimless.add(block, true, spoke & ~aimed & (true > _LEAST))

    @property
    def parted(self) -> bool:
        return bool(self._apart.worst)

    def notes(self) -> list[str]:
        apart, aimless, notes = self._apart, self._aimless, []
        if self.parted:
            notes.append(
                f"The FSW reported another target than the one ordered {apart.when()}. At {apart.worst_at:g} s "
                f"pointing_error is {quantity(apart.true, 'rad')}, but reported_pointing_error is "
                f"{quantity(apart.reported, 'rad')}."
            )
        if aimless.last - aimless.first > _BRIEF and self._had_target:
            notes.append(
                f"The FSW reported no target {aimless.when()}, so reported_pointing_error has no value there, "
                f"while pointing_error reached {quantity(aimless.true, 'rad')}."
            )
        return notes


class _Spell:
    """The first, the last and the worst of some ticks."""

    def __init__(self) -> None:
        self.first, self.last = math.inf, -math.inf
        self.worst = self.worst_at = self.true = self.reported = 0.0

    def add(self, block: Block, sizes: np.ndarray, counted: np.ndarray) -> None:
        if len(ticks := np.flatnonzero(counted)):
            self.first, self.last = min(self.first, block.time[ticks[0]]), block.time[ticks[-1]]
            if sizes[i := ticks[sizes[ticks].argmax()]] > self.worst:
                self.worst, self.worst_at = sizes[i], block.time[i]
                self.true, self.reported = block["pointing_error"][i, 0], block["reported_pointing_error"][i, 0]

    def when(self) -> str:
        return f"between {self.first:g} s and {self.last:g} s" if self.first < self.last else f"at {self.first:g} s"
