"""The interface of a steering law."""

from typing import ClassVar

from fsw.stage import Context, Stage, StageSettings
from fsw.values import Estimate, Reference
from protocol.core.jit import Array
from protocol.core.settings import key
from protocol.vehicle import Vehicle


class Steering(Stage):
    steers_wheels: ClassVar[bool] = False  # whether its rows include the wheels, after the gimbals

    class Settings(StageSettings):
        midpoint: bool = key(False, "", "Solve three times, with the Jacobian where the gimbals will be mid-tick.")
        servo_lead: bool = key(False, "", "Overdrive the gimbal servo so as to cancel its lag.")
        recovery: bool = key(
            False, "", "If only three gimbals work and they rest on a singularity, move them. It upsets the vehicle."
        )

        def check(self, vehicle: Vehicle) -> None:
            vehicle.require("gimbal", f"'{self.type}' steering")

    def __init__(self, settings: StageSettings, context: Context) -> None:
        self.rows = context.actuators.steered
        super().__init__(settings, context)

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        """Set `self.rows["request"]` so that they exert `torque` on the body. Limits are applied afterwards."""
        raise NotImplementedError

    def refine(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        """Solve again, now that the rows' torque axes are those of the middle of the tick."""
        self.step(torque, estimate, reference)


class NoSteering(Steering):
    """The gimbals, if there are any, stay still."""

    idle = True

    class Settings(Steering.Settings):
        def check(self, vehicle: Vehicle) -> None:
            pass
