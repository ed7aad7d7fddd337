"""Targets given in the inertial frame."""

import itertools
from typing import Self

from pydantic import model_validator

from fsw.guidance.base import Target
from fsw.guidance.profile import add_turn
from fsw.stage import StageSettings
from fsw.values import REFERENCE, Estimate, Reference
from protocol.core.jit import table
from protocol.core.profile import knots
from protocol.core.settings import Attitude, Axis, key


class Hold(Target):
    """A fixed attitude, handed to the controller as a step."""

    is_step = True

    class Settings(StageSettings):
        attitude: Attitude = key([1.0, 0.0, 0.0, 0.0], "", "Quaternion, scalar first, from body to inertial axes.")

    def setup(self) -> None:
        self._still = table(REFERENCE, 1, attitude=self.settings.attitude, target=self.settings.attitude).view(float)

    def step(self, estimate: Estimate, reference: Reference) -> bool:
        reference.values[...] = self._still
        return True


class Slew(Hold):
    """A fixed attitude, reached by a shaped slew."""

    shaped, is_step = True, False


class RateProfile(Hold):
    """A turn from `attitude` about one axis. The rate moves between the given values along half cosines."""

    is_step = False

    class Settings(Hold.Settings):
        axis: Axis = key(..., "", "In body axes.")
        times: list[float] = key(..., "s", "Rising, from the start of the run.", min_length=1)
        rates: list[float] = key(..., "rad/s", "The rate at each time. The last one holds.")

        @model_validator(mode="after")
        def _ordered(self) -> Self:
            if len(self.rates) != len(self.times):
                raise ValueError(f"rates has {len(self.rates)} values, but times has {len(self.times)}")
            if any(later <= earlier for earlier, later in itertools.pairwise(self.times)):
                raise ValueError("times must rise")
            return self

    def setup(self) -> None:
        super().setup()
        self._turn = knots(self.settings.times, self.settings.rates), tuple(self.settings.axis), 0.0

    def step(self, estimate: Estimate, reference: Reference) -> bool:
        super().step(estimate, reference)
        add_turn(*self._turn, estimate.time, reference.attitude, reference.rate, reference.acceleration)
        reference.target[...] = reference.attitude
        return True
