"""The least-squares share of a torque among wheels or modules."""

from fsw.allocation.base import Allocator
from fsw.math.least_norm import least_norm
from fsw.stage import StageSettings
from fsw.values import Estimate, Reference
from protocol.core.arrays import as_torque
from protocol.core.jit import Array, entry
from protocol.vehicle import Vehicle

_share = entry(least_norm)


class PseudoInverse(Allocator):
    """Each actuator is weighed by its limit, and all are scaled alike when one would exceed it."""

    class Settings(StageSettings):
        def check(self, vehicle: Vehicle) -> None:
            if not vehicle.command_limits()[0].all():
                raise ValueError("the pseudo-inverse cannot command one-way actuators; use type = 'qp'")

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        _share(self.actuators.allocated, as_torque(torque))
