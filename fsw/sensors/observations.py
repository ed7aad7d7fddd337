"""What navigation is told: attitudes, directions, rates, positions and times, whichever sensors made them."""

import math
from collections.abc import Sequence
from enum import Enum
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from fsw.values import Estimate
from protocol.core.arrays import InPlace
from protocol.core.jit import Array, Table, entry, record, table
from protocol.core.vectors import Vector, Xyz, norm, put, scale
from protocol.devices.sheets import Sensor

SUN, FIELD = "the Sun", "the field"  # directions that guidance and control need, too
NOISE_FLOOR = 1e-7  # rad or rad/s, so that an ideal sensor can still be weighed
MISSED_SAMPLES = 3  # in a row, before a sensor counts as lost

# As a filter takes it. A direction is a unit vector, in body and in inertial axes; a field also has its two strengths.
SAMPLE = record(value=4, inertial=3, variance=float, measured=float, modelled=float, early=float, share=float)
Samples = Annotated[Table, SAMPLE]


class Observed(Enum):
    """The sorts of observation, each with what it is called and the number of its values."""

    ATTITUDE = "an attitude", 4  # a quaternion, from body to inertial axes
    DIRECTION = "a direction", 3  # in body axes
    RATE = "the body rate", 3
    POSITION = "a position", 8  # as GNSS gives it: Earth-fixed position and velocity, the day and the second
    TIME = "the time", 2  # UTC, as the second of a day and that day

    def __init__(self, words: str, width: int) -> None:
        self.words, self.width = words, width


class Sighting(NamedTuple):
    """A unit vector as measured in body axes, and the same in inertial axes."""

    body: Vector
    inertial: Vector
    variance: float
    age: float
    measured: float  # the strength of a field, and what it should be
    modelled: float


class Observation(InPlace):
    """One sensor's sample of this cycle. It was taken `age` seconds ago, and `value` is NaN if there is none."""

    toward: ClassVar[str] = ""  # what a direction points at
    precedence: ClassVar[int] = 1  # among directions, lowest first: which is taken as exact in a start from two
    arrays = "value", "excess"

    def __init__(
        self, value: Array, sheet: Sensor, period: float, device: str = "", number: int = 1, label: str = ""
    ) -> None:
        self.value = value
        self.device = device
        self.number = number
        self.label = label
        self._numbers = value.data  # the same memory, and quicker to read
        self.age = sheet.ticks_late(period) * period
        self.interval = sheet.ticks_between_samples(period) * period
        self.variance = sheet.least_noise(period) ** 2 + sheet.resolution**2 / 12 + NOISE_FLOOR**2  # on each axis
        self.alike = 1.0  # how many samples in a row share one error, so that together they are worth only one
        self.excess = np.zeros((3, 3))  # the covariance of an attitude beyond that, in body axes
        self.bias, self.bias_walk = sheet.drift()  # which `variance` includes, except for a rate
        self.scale_error = 0.0
        self.start = -1  # the place of its value among the readings, if it is a reading as it came
        self.outvoted = ""  # why, if the others have outvoted it. Navigation then only watches whether it agrees again
        self.lost = not device  # several samples in a row have not come

    @property
    def fresh(self) -> bool:
        return math.isfinite(self._numbers[0])

    def sight(self, estimate: Estimate, sample: Samples) -> None:
        """For a direction: fill the one row of `sample`, if there is a reading and its inertial place is known."""


class Observations:
    """The vehicle's observations by sort, the finest sensor first. `rate` is the gyro in use, or else a lost one."""

    def __init__(self, made: Sequence[tuple[Observed, Observation]], readings: Array, period: float) -> None:
        def listed(what: Observed) -> list[Observation]:
            return sorted((one for its, one in made if its is what), key=lambda one: (one.precedence, one.variance))

        self.attitudes = listed(Observed.ATTITUDE)
        self.directions = listed(Observed.DIRECTION)
        self.rates = listed(Observed.RATE)
        self.positions = listed(Observed.POSITION)
        self.clocks = listed(Observed.TIME)
        self.readings = readings
        self.suns, self.fields = ([one for one in self.directions if one.toward == what] for what in (SUN, FIELD))
        self._no_gyro = Observation(np.full(Observed.RATE.width, np.nan), Sensor(), period)
        self.choose_rate()

    def choose_rate(self) -> None:
        self.rate = next((one for one in self.rates if not one.lost), self.rates[0] if self.rates else self._no_gyro)

    def sightings(self, estimate: Estimate) -> dict[Observation, Sighting]:
        """The directions that can be used in this cycle."""
        found = {}
        samples = table(SAMPLE, len(self.directions), value=math.nan)
        for i, one in enumerate(self.directions):
            one.sight(estimate, samples[i : i + 1])
            body, inertial, variance, measured, modelled, *_ = samples[i].item()
            if math.isfinite(body[0]):
                found[one] = Sighting(tuple(body[:3]), tuple(inertial), variance, one.age, measured, modelled)
        return found


def freshest(observations: Sequence[Observation]) -> Observation:
    """The first observation that has a sample. If none has, the value of the one returned is NaN."""
    if len(observations) == 1:
        return observations[0]
    return next((one for one in observations if one.fresh), observations[0] if observations else _NONE)


@entry
def put_direction(
    sample: Samples, direction_body: Array, direction_inertial: Xyz, variance: float, field_variance: float
) -> None:
    """Fill a sample from a direction in body and in inertial axes, unless either is zero or not finite. A field's error
    is given in its own unit, and the angle that it makes adds to `variance`. For any other direction, `field_variance`
    is NaN."""
    row = sample[0]
    measured, modelled = norm(direction_body), norm(direction_inertial)
    if 0.0 < measured * modelled < math.inf:
        put(row.value, scale(direction_body, 1 / measured))
        put(row.inertial, scale(direction_inertial, 1 / modelled))
        if math.isnan(field_variance):
            row.variance, row.measured, row.modelled = variance, 1.0, 1.0
        else:
            row.variance, row.measured, row.modelled = variance + field_variance / modelled**2, measured, modelled


_NONE = Observation(np.full(Observed.ATTITUDE.width, np.nan), Sensor(), 1.0)
