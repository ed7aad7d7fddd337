"""What all actuators share: a table of devices, a guarded command, and the effect of faults."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from protocol.core.jit import Array, Table, kernel, record, table
from protocol.core.layout import Channel
from protocol.core.settings import Settings
from protocol.core.vectors import clip
from protocol.vehicle import Bank
from sim.config.deviations import Scaled
from sim.config.faults import Fault, combined
from sim.models import Context, Model

FAULTS = record(effectiveness=float, bias=float, stuck=bool)


class Actuator(Model):
    """All the devices of one kind. A plug-in gives `torque`; limits, scale errors and faults are seen to here.

    A compiled model sets `drive` in `setup`, and keeps a `table` with the columns `effectiveness`, `bias` and `stuck`.
    """

    Deviations: ClassVar[type[Settings] | None] = Scaled
    Start: ClassVar[type[Settings] | None] = None  # the keys that it adds to [initial]
    effects: tuple[Any, ...] = ()  # for the integrator
    sense: Any = None  # writes the ideal readings of the sensors that it carries, given the time

    def __init__(self, bank: Bank, context: Context) -> None:
        self.bank, self.sheet, wiring = bank, bank.sheet, context.wiring
        self.commands, self.outputs = wiring[bank.command.name], wiring[bank.channel("true_{quantity}").name]
        self.held = wiring.hold()["control"][0] if bank.count else np.zeros(3)  # its torque until the next tick
        self.table = table(FAULTS, len(self.commands), effectiveness=1.0)
        self.drive: Callable[[float], None] = self._drive
        super().__init__(bank.kind.name, context.setup.plant.of(bank.kind), context)

    @classmethod
    def truth(cls, bank: Bank) -> list[Channel]:
        """The channels of its state."""
        return []

    @classmethod
    def response(cls, bank: Bank) -> list[Channel]:
        """The channels of what it did through a tick, besides its outputs."""
        return []

    @classmethod
    def check_start(cls, initial: Any, bank: Bank) -> None:
        """Raise `ValueError` if the devices cannot start so."""

    def start(self, initial: Any) -> None:
        """Take up the state of `[initial]`. Faults from time zero are already in force."""

    @functools.cached_property
    def axes(self) -> Array:
        """The sheet's `axes`, with their misalignment."""
        return self.true_parameters.axes(self.sheet.axes)

    def torque(self, time: float, truth: Mapping[str, Array], outputs: Array) -> Any:
        """The torque of these outputs on the body, in body axes. By default each acts about its own axis."""
        return outputs @ self.axes

    def _drive(self, time: float) -> None:
        """Take this tick's command, and set what the devices do until the next."""
        bank, faults = self.bank, self.table
        wanted = np.clip(np.where(np.isfinite(self.commands), self.commands, 0.0), bank.low, bank.high)
        scale = np.repeat(np.broadcast_to(getattr(self.true_parameters, "scale", 1.0), bank.count), bank.kind.width)
        np.copyto(self.outputs, scale * faults["effectiveness"] * wanted + faults["bias"], where=~faults["stuck"])
        self.held[:] = self._asked(self.torque, 3, time, self.outputs.copy())

    def apply_faults(self, device: str, index: int, faults: Sequence[Fault]) -> None:
        """Set one device's condition from all the faults that it has now. `device` may name one of its parts."""
        width = len(self.table) // self.bank.count
        apply_faults(self.table, slice(index * width, (index + 1) * width), faults)

    def afflict(self, device: str, index: int, faults: Sequence[Fault]) -> None:
        """The name of `apply_faults` in release 0.2.0. The plant calls this, so a plug-in may override either."""
        self.apply_faults(device, index, faults)


def apply_faults(table: Table, index: int | slice, faults: Sequence[Fault]) -> None:
    """Combine a device's faults into its rows of a table."""
    if combined(faults, "dead"):
        table["effectiveness"][index] = table["bias"][index] = 0.0
    else:
        table["effectiveness"][index] = np.prod(combined(faults, "effectiveness"))
        table["bias"][index] = sum(map(np.array, combined(faults, "bias")))
    table["stuck"][index] = bool(combined(faults, "stuck"))


@kernel
def accepted(command: float, low: float, high: float) -> float:
    """What a drive makes of a command: it stays within its limits and ignores what is not a number."""
    return clip(command, low, high) if math.isfinite(command) else 0.0
