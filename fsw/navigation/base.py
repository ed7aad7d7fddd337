"""What every type of navigation shares."""

from collections.abc import Sequence
from typing import ClassVar

from fsw.navigation.status import STATUS_FIELDS
from fsw.sensors.observations import Observation
from fsw.stage import Stage, StageSettings
from fsw.values import Estimate
from protocol.core.arrays import set_plainly
from protocol.core.astro.frames import UNTURNED
from protocol.core.jit import Table, record, table
from protocol.core.settings import Positive, key
from protocol.core.units import DEGREE
from protocol.events import Code, Severity

_REGAINED = 0.7  # of `lost_beyond`, so that an estimate near the limit does not come and go


class Navigation(Stage):
    """The stage that estimates the attitude and the body rate."""

    needs_attitude_sensor: ClassVar[bool] = False
    smooths: ClassVar[bool] = True  # whether its estimate differs from the readings
    tests_innovations: ClassVar[bool] = False  # whether `status_table` has any rows

    def step(self, estimate: Estimate) -> None:
        """Set `estimate.attitude`, `rate` and `attitude_known`, from `self.observations`."""
        raise NotImplementedError

    def has_started(self, estimate: Estimate) -> bool:
        """Whether `estimate.attitude` rests on a measurement yet. Until it does, it is not reported."""
        return estimate.attitude_known or tuple(estimate.attitude) != UNTURNED

    def refusals(self) -> dict[Observation, int]:
        """How many samples of each sensor it has rejected."""
        return {}

    def status_table(self) -> tuple[Sequence[Observation], Table]:
        """The sensors whose innovations it tests, and a table with a row for each that has the `STATUS_FIELDS`.

        Every cycle updates that table in place.
        """
        return (), table(record(**STATUS_FIELDS), 0)

    def warm_up(self, estimate: Estimate) -> None:
        """Run what ordinary cycles seldom do, so that it is compiled before it is needed."""
        self.rehearse(estimate)

    def rehearse(self, estimate: Estimate) -> None:
        """The earlier name of `warm_up`, which a subclass may still override."""


class FilterSettings(StageSettings):
    model_noise: Positive = key(1e-4, "rad/s", "Error of the modelled rate after a second without the gyro.")
    lost_beyond: Positive = key(10 * DEGREE, "rad", "Uncertainty at which the attitude counts as unknown.")


class Filter(Navigation):
    """Navigation that knows its own uncertainty."""

    _was_lost = False

    def update_attitude_known(self, estimate: Estimate, uncertainty: float) -> None:
        """Decide from the uncertainty whether the attitude is known, and raise an event when that changes."""
        was_known = estimate.attitude_known
        limit = self.settings.lost_beyond
        if not was_known:
            limit *= _REGAINED
        if (uncertainty < limit) == was_known:
            return
        set_plainly(estimate, "attitude_known", not was_known)
        if was_known:
            self._was_lost = True
            self.events.tell(Severity.WARNING, Code.NAVIGATION, f"the attitude is lost: {self.why_lost(estimate)}")
        elif self._was_lost:
            self.events.tell(Severity.INFO, Code.NAVIGATION, "the attitude is known again")

    def why_lost(self, estimate: Estimate) -> str:
        """The reason that the event gives when the attitude is lost."""
        return f"its uncertainty has passed {self.settings.lost_beyond / DEGREE:.3g} deg"
