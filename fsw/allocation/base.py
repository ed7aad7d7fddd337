"""The interface of an allocator."""

from typing import ClassVar

import numpy as np

from fsw.stage import Context, Stage, StageSettings
from fsw.values import Estimate, Reference
from protocol.core.arrays import InPlace
from protocol.core.jit import Array


class Allocator(Stage, InPlace):
    offered: Array  # torque that it wants to exert anyway, which CMGs then cancel next cycle
    dumping: Array  # the size of the torque that it wants for dumping, and of what is unmet
    turns_by_coils: ClassVar[bool] = False  # whether the vehicle then turns too slowly for a slew to be planned
    arrays = "offered", "dumping"

    def __init__(self, settings: StageSettings, context: Context) -> None:
        self.rows = context.actuators.allocated
        self.offered, self.dumping = np.zeros(3), np.zeros(2)
        super().__init__(settings, context)

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        """Set `self.rows["request"]` so that they exert `torque` on the body. Limits are applied afterwards."""
        raise NotImplementedError


class NoAllocation(Allocator):
    """Wheels, coils, thrusters and modules are left to the steering law and the controller, or stay idle."""

    idle = True
