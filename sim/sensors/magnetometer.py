"""The magnetometer: the field in its own axes, with hard and soft iron and the field of the coils."""

from typing import Any

import numpy as np

from protocol.core.jit import Array, Grid, bind, entry
from protocol.core.rotations import rotate_back
from protocol.core.settings import Triple, key
from protocol.core.vectors import add, product, put, rows, vector
from protocol.devices.magnetometer import MAGNETOMETER, Iron
from protocol.vehicle import Reading, Vehicle
from sim import models
from sim.config.deviations import Scaled
from sim.sensors.base import Sensor


class TrueIron(Iron, Scaled):
    """As it truly is. Iron that is left out here is as described."""

    coil_field: list[Triple] | None = key(None, "T", "What it reads for 1 A m^2 in each coil, a row a coil.")

    def over(self, sheet: Any) -> Any:
        """The sheet, with what is given here in place of its own."""
        given = {name: getattr(self, name) for name in ("hard_iron", "soft_iron", "coil_field")}
        return sheet.model_copy(update={name: value for name, value in given.items() if value})


@models.register(MAGNETOMETER)
class Magnetometer(Sensor):
    Deviations = TrueIron
    needs_field = True

    @classmethod
    def check(cls, reading: Reading, vehicle: Vehicle) -> None:
        reading.sheet.coupling(vehicle.spacecraft.magnetorquers)

    def setup(self) -> None:
        sheet = self.true_parameters.over(self.sheet)
        hard, soft = sheet.hard_iron, sheet.soft_iron
        coupling, field = sheet.coupling(self.vehicle.spacecraft.magnetorquers), self.wiring["true_magnetic_field"]
        if hard or soft or coupling.any():
            iron = np.array(hard or np.zeros(3)), np.array(soft or np.eye(3))
            self.sense = bind(_sense, self.mount, *iron, coupling, self.wiring.dipoles, field, self.ideal)
        else:
            self.sense = bind(_sense_plainly, self.mount, field, self.ideal)


@entry
def _sense_plainly(mount: Array, field: Array, out: Array, time: float) -> None:
    put(out, rotate_back(mount, field))


@entry
def _sense(
    mount: Array, hard: Array, soft: Grid, coupling: Grid, dipoles: Array, field: Array, out: Array, time: float
) -> None:
    total = add(product(rows(soft), rotate_back(mount, field)), vector(hard))
    for i, dipole in enumerate(dipoles):
        total = add(total, vector(coupling[i]), dipole)
    put(out, total)
