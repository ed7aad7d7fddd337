"""The interface of a fault estimator."""

from typing import ClassVar

from fsw.stage import Context, Stage, StageSettings
from fsw.values import Estimate
from protocol.vehicle import Vehicle

LONGEST_GAP = 5  # periods; after a longer one an estimator takes up from the next reading


class FaultEstimator(Stage):
    finds_effectiveness: ClassVar[bool] = False  # so that reports plot it

    def __init__(self, settings: StageSettings, context: Context) -> None:
        self.rows = context.actuators.table
        super().__init__(settings, context)

    def step(self, estimate: Estimate) -> None:
        """Set `self.rows["effectiveness"]` and `self.rows["bias"]`."""
        raise NotImplementedError


class NoFaultEstimator(FaultEstimator):
    """Every actuator is taken to be healthy."""

    idle = True

    def step(self, estimate: Estimate) -> None:
        pass


class RotorEstimatorSettings(StageSettings):
    def check(self, vehicle: Vehicle) -> None:
        if not (vehicle.counts["gimbal"] or vehicle.counts["wheel"]):
            raise ValueError(f"the '{self.type}' estimator needs CMGs or wheels, but the vehicle has neither")
