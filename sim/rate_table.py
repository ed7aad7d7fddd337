"""A plant on a rate table: the body is moved as told, while its sensors and actuators work as usual."""

from collections.abc import Callable

from protocol.core.rotations import Quaternion
from protocol.core.vectors import Vector
from protocol.vehicle import Vehicle
from protocol.wire.messages import Telemetry
from sim.config.setup import PlantSetup
from sim.plant import Plant

Motion = Callable[[float], tuple[Quaternion, Vector]]  # the attitude and the body rate at a time


class RateTable(Plant):
    """It flies freely while `motion` is None."""

    def __init__(self, vehicle: Vehicle, setup: PlantSetup, motion: Motion | None) -> None:
        self.motion = motion
        super().__init__(vehicle, setup)

    def _sense(self, time_ns: int) -> Telemetry:
        if self.motion:
            self._body.place(*self.motion(self.time))
        return super()._sense(time_ns)
