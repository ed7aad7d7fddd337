"""What all actuators share: a table of devices, a guarded command, and the effect of faults."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from protocol.core.jit import Table, kernel
from protocol.core.vectors import clip
from sim.faults import Fault, combined


class Actuator(ABC):
    """All the devices of one kind. Its table has the columns `effectiveness`, `bias` and `stuck`."""

    table: Table

    @abstractmethod
    def drive(self, time: float) -> None:
        """Take this tick's command, and set what the devices do until the next."""

    def afflict(self, index: int, faults: Sequence[Fault]) -> None:
        afflict(self.table, index, faults)


def afflict(table: Table, index: int, faults: Sequence[Fault]) -> None:
    alive = not combined(faults, "dead")
    table["effectiveness"][index] = np.prod(combined(faults, "effectiveness")) * alive
    table["bias"][index] = sum(map(np.array, combined(faults, "bias"))) * alive
    table["stuck"][index] = bool(combined(faults, "stuck"))


@kernel
def accepted(command: float, low: float, high: float) -> float:
    """What a drive makes of a command: it stays within its limits and ignores what is not a number."""
    return clip(command, low, high) if math.isfinite(command) else 0.0
