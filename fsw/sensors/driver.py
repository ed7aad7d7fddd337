"""What all sensors' drivers share."""

import math
from typing import Any, ClassVar

import numpy as np

from fsw.driver_registry import of
from fsw.sensors.observations import FIELD, SUN, Observation, Observed, Samples, put_direction
from fsw.sensors.reference_models import ReferenceModels
from fsw.values import Estimate
from protocol.core.arrays import checked
from protocol.core.jit import Array
from protocol.devices.kind import Form, kinds
from protocol.vehicle import Reading, Vehicle


class Driver(Observation):
    """Makes one sensor's readings an observation. It says what it `gives`; the rest is optional.

    `variance` comes from the data sheet. A driver may set it in `setup`, or for each sample in `convert`.
    """

    gives: ClassVar[Observed]
    actuators: Any = None  # as a stage has them, once `setup` is over and if there is flight software around it

    def __init__(self, reading: Reading, trusted: Array, vehicle: Vehicle) -> None:
        self.sheet = reading.sheet
        self.vehicle = vehicle
        self.trusted = trusted
        self.reference_models = ReferenceModels(vehicle.site)
        self.sky = self.reference_models  # its name in release 0.2.0
        must_convert = self.must_convert()
        if not must_convert and len(trusted) != self.gives.width:
            raise ValueError(
                f"a {reading.device} has {len(trusted)} values, so its driver must convert them to {self.gives.words}"
            )
        self._is_unit = self.gives in (Observed.ATTITUDE, Observed.DIRECTION) and self.toward != FIELD
        self.converts = must_convert or (self._is_unit and reading.form == Form.PLAIN)
        label = reading.kind.table if reading.kind.has_heads else reading.label
        value = np.full(self.gives.width, np.nan) if self.converts else trusted
        super().__init__(value, reading.sheet, vehicle.period, reading.device, reading.number, label)
        self.start = -1 if self.converts else reading.start
        self.scale_error = getattr(reading.sheet, "scale_error", 0.0)
        if self.gives is not Observed.RATE:
            self.variance += self.bias**2
        self.setup()

    @classmethod
    def serves(cls, vehicle: Vehicle) -> bool:
        """Whether its sensor observes anything on this vehicle."""
        return True

    def must_convert(self) -> bool:
        return type(self).convert is not Driver.convert

    def setup(self) -> None:
        """Do whatever needs doing once, before the first cycle."""

    def convert(self, reading: Array, estimate: Estimate) -> Any:
        """The observation that a valid reading makes, or None. One from a mounted sensor is already in body axes."""
        return reading

    def inertial(self, estimate: Estimate) -> Any:
        """The observed direction in inertial axes, of any length. None or NaN while that is not known."""
        if self.toward == SUN:
            return self.reference_models.sun(estimate)
        if self.toward == FIELD:
            return self.reference_models.field(estimate, self.age)
        raise NotImplementedError("a driver that gives a direction needs a method inertial(self, estimate)")

    def step(self, estimate: Estimate) -> None:
        """Convert this cycle's reading into `value`. It is called only for a driver that `converts`."""
        self.value[...] = np.nan
        if not np.isfinite(self.trusted).all():
            return
        made = self.convert(self.trusted.copy(), estimate)
        if made is not None:
            made = checked(made, self.value.shape, "what convert returns")
            size = np.linalg.norm(made) if self._is_unit else 1.0
            if np.isfinite(made).all() and size:
                self.value[...] = made / size

    def sight(self, estimate: Estimate, sample: Samples) -> None:
        if self.fresh:
            with estimate.earlier_by(self.age):
                if (inertial := self.inertial(estimate)) is None:
                    return
                inertial = tuple(checked(inertial, self.value.shape, "what inertial returns").tolist())
            put_direction(sample, self.value, inertial, self.variance, 0.0 if self.toward == FIELD else math.nan)


def observed(vehicle: Vehicle, what: Observed, toward: str = "") -> list[str]:
    """What each of the vehicle's sensors of this sort looks at, or else its name."""
    found = [(reading, of(reading.kind)) for reading in vehicle.readings]
    return [
        driver.toward or reading.device
        for reading, driver in found
        if _gives(driver, what, toward) and driver.serves(vehicle)
    ]


def knows_the_sun(vehicle: Vehicle) -> bool:
    """Whether the Sun's place in inertial axes can be worked out on board."""
    return bool(any(vehicle.site.lamp) or knows_its_position(vehicle) or observed(vehicle, Observed.TIME))


def knows_its_position(vehicle: Vehicle) -> bool:
    return bool(vehicle.site.uplink or observed(vehicle, Observed.POSITION))


def require_position(vehicle: Vehicle, who: str) -> None:
    if not knows_its_position(vehicle):
        raise ValueError(f"{who} needs a gnss or an uplinked [fsw.orbit], but the vehicle has neither")


def require(vehicle: Vehicle, who: str, what: Observed, toward: str = "") -> None:
    if not observed(vehicle, what, toward):
        names = " or a ".join(kind.name for kind in kinds.sensors if _gives(of(kind), what, toward))
        raise ValueError(f"{who} needs a {names}, but the vehicle has none")


def _gives(driver: Any, what: Observed, toward: str) -> bool:
    return driver is not None and driver.gives is what and toward in ("", driver.toward)
