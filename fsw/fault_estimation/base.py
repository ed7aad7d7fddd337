"""The interface of a fault estimator."""

from fsw.stage import Stage, StageSettings
from fsw.values import Estimate
from protocol.vehicle import Vehicle

LONGEST_GAP = 5  # periods; after a longer one an estimator takes up from the next reading


class FaultEstimator(Stage):
    """Every actuator is taken to be healthy."""

    def step(self, estimate: Estimate) -> None:
        """Set the `effectiveness` and `bias` of the actuators."""


class RotorEstimatorSettings(StageSettings):
    def check(self, vehicle: Vehicle) -> None:
        if not (vehicle.counts["gimbal"] or vehicle.counts["wheel"]):
            raise ValueError(f"the '{self.type}' estimator needs CMGs or wheels, but the vehicle has neither")
