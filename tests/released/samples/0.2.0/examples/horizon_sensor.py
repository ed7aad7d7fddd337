"""A sensor of your own, end to end: its data sheet, its model in the plant and its driver in the flight software.

gyrostat run examples/no_star_tracker.toml --plugin examples/horizon_sensor.py --set sensors.horizon_sensor.noise=1e-3
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

import fsw
import sim


class Sheet(sim.MountedSheet):
    """Reports the direction of the Earth's centre while that is near the sensor's z axis."""

    field_of_view: float = sim.key(math.radians(60), "rad", "Half-angle of the cone that it sees.", gt=0, le=math.pi)


NADIR = sim.Channel("nadir", "", sim.XYZ)
HORIZON = sim.kinds.add(
    sim.SensorKind("horizon_sensor", Sheet, [NADIR], slot=32, form=sim.Form.DIRECTION, may_be_blind=True)
)


@sim.models.register(HORIZON)
class Model(sim.Sensor):
    """Mounting, noise, latency and faults are added for it."""

    needs_orbit = True

    def read(self, time: float, truth: Mapping[str, np.ndarray]) -> np.ndarray | None:
        attitude, mount = Rotation.from_quat([truth["true_attitude"], self.mount], scalar_first=True)
        nadir = attitude.inv().apply(-truth["true_position"] / np.linalg.norm(truth["true_position"]))
        return nadir if nadir @ mount.apply([0, 0, 1]) >= math.cos(self.sheet.field_of_view) else None


@fsw.drivers.register(HORIZON)
class Driver(fsw.Driver):
    """With this, any navigation that takes directions uses the sensor."""

    gives = fsw.Observed.DIRECTION

    def inertial(self, estimate: fsw.Estimate) -> np.ndarray:
        return -estimate.position_inertial
