"""The interface of a target."""

from typing import ClassVar

from fsw.stage import Stage
from fsw.values import Estimate, Reference


class Target(Stage):
    shaped: ClassVar[bool] = False  # whether a shaped slew leads to it
    needs_attitude: ClassVar[bool] = True

    def step(self, estimate: Estimate, reference: Reference) -> bool:
        """Write the reference. False, with nothing written, while the target's place is not known."""
        raise NotImplementedError
