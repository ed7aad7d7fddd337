"""The interface of a target."""

from typing import ClassVar

from fsw.stage import Stage
from fsw.values import Estimate, Reference


class Target(Stage):
    shaped: ClassVar[bool] = False  # whether a shaped slew leads to it
    is_step: ClassVar[bool] = False  # whether it is one attitude, handed to the controller at once
    needs_attitude: ClassVar[bool] = True
    needs_position: ClassVar[bool] = False

    def step(self, estimate: Estimate, reference: Reference) -> bool | None:
        """Write the reference. Return False while the target's place is not known.

        A plug-in need set only `reference.attitude`: the rate is then zero, and the target is that attitude.
        """
        raise NotImplementedError
