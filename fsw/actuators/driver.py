"""What all actuators' drivers share."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fsw.actuators.table import DIRECT
from fsw.values import Estimate
from protocol.core.arrays import checked
from protocol.core.jit import Array, Table
from protocol.core.vectors import Vector
from protocol.devices.kind import SensorKind
from protocol.vehicle import Bank, Vehicle


class Cycle(NamedTuple):
    time: float
    elapsed: float
    period: float
    rate: Vector
    field: Vector


class ActuatorDriver:
    """Describes the rows of one kind. A plug-in gives `torques` if they are not about fixed axes.

    A compiled driver has `parts` (see `protocol.core.jit.hook`), with `update(nothing, cycle)` to say what each row
    can do now, and `issue(nothing, period)` to amend its `command` and what is `expected` of it.
    """

    behaviour: ClassVar[int] = DIRECT
    parts: tuple[Any, ...] = ()

    def __init__(self, bank: Bank, rows: Table, vehicle: Vehicle, wires: Mapping[str, Array]) -> None:
        """`wires` has the trusted readings and the housekeeping, by channel."""
        self.sheet = bank.sheet
        self.rows = rows
        self.vehicle = vehicle
        self.wires = wires
        self.fill(kind=self.behaviour, low=bank.low, high=bank.high, least=bank.least, most=bank.most)
        if np.shape(getattr(self.sheet, "axes", ())) == rows["axis"].shape:
            self.fill(axis=self.sheet.axes)
        self.setup()

    def setup(self) -> None:
        """Do whatever needs doing once, before the first cycle."""

    def torques(self, estimate: Estimate) -> Any:
        """The torque on the body that one unit of each value of the command gives now."""
        return self.rows["axis"]

    def turn(self, estimate: Estimate) -> None:
        self.fill(axis=checked(self.torques(estimate), self.rows["axis"].shape, "what torques returns"))

    def read_by(self, kind: SensorKind, scale: Any = 1.0) -> None:
        """Take each row's integral as `scale` times the reading of its own sensor of this kind."""
        sheets = self.vehicle.carried(kind)
        period = self.vehicle.period
        self.fill(
            integral_noise=np.multiply([math.hypot(one.noise, one.resolution) for one in sheets], scale),
            interval=[one.ticks_between_samples(period) * period for one in sheets],
            late=[one.ticks_late(period) for one in sheets],
        )

    def fill(self, **columns: Any) -> None:
        for name, value in columns.items():
            self.rows[name] = value
