"""What every type of navigation shares."""

from typing import ClassVar

from fsw.sensors.observations import Observation
from fsw.stage import Stage, StageSettings
from fsw.values import Estimate
from protocol.core.arrays import set_plainly
from protocol.core.astro.frames import UNTURNED
from protocol.core.settings import Positive, key
from protocol.core.units import DEGREE
from protocol.events import Code, Severity

_REGAINED = 0.7  # of `lost_beyond`, so that an estimate near the limit does not come and go


class Navigation(Stage):
    needs_attitude_sensor: ClassVar[bool] = False
    smooths: ClassVar[bool] = True  # whether its estimate differs from the readings

    def step(self, estimate: Estimate) -> None:
        """Set `estimate.attitude`, `rate` and `attitude_known`, from `self.observations`."""
        raise NotImplementedError

    def has_started(self, estimate: Estimate) -> bool:
        """Whether `estimate.attitude` rests on a measurement yet. Until it does, it is not reported."""
        return estimate.attitude_known or tuple(estimate.attitude) != UNTURNED

    def refusals(self) -> dict[Observation, int]:
        """How many samples of each sensor it has dropped."""
        return {}

    def rehearse(self, estimate: Estimate) -> None:
        """Run what ordinary cycles seldom do, so that it is compiled before it is needed."""


class FilterSettings(StageSettings):
    model_noise: Positive = key(1e-4, "rad/s", "Error of the modelled rate after a second without the gyro.")
    lost_beyond: Positive = key(10 * DEGREE, "rad", "Uncertainty at which the attitude counts as unknown.")


class Filter(Navigation):
    """Navigation that knows its own uncertainty."""

    _was_lost = False

    def conclude(self, estimate: Estimate, uncertainty: float) -> None:
        """Decide whether the attitude is known, and say when that changes."""
        known = estimate.attitude_known
        if known == (uncertainty < self.settings.lost_beyond * (1.0 if known else _REGAINED)):
            return
        set_plainly(estimate, "attitude_known", not known)
        if known:
            self._was_lost = True
            self.events.tell(Severity.WARNING, Code.NAVIGATION, f"the attitude is lost: {self.why_lost(estimate)}")
        elif self._was_lost:
            self.events.tell(Severity.INFO, Code.NAVIGATION, "the attitude is known again")

    def why_lost(self, estimate: Estimate) -> str:
        return f"its uncertainty has passed {self.settings.lost_beyond / DEGREE:.3g} deg"
