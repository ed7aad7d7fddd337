"""The GNSS receiver."""

from collections.abc import Sequence

from protocol.core.astro.space import EARTH_RADIUS
from protocol.core.jit import record
from protocol.core.layout import XYZ, Channel
from protocol.core.settings import NonNegative, key
from protocol.devices.kind import SensorKind, kinds
from protocol.devices.sheets import Fitted, measuring

FIX = record(position=3, velocity=3, day=float, second=float)  # its reading


class Gnss(measuring("m", linear=False), Fitted):  # type: ignore[misc]
    """Reports Earth-fixed position and velocity, and the time of the fix. Its errors are those of position."""

    velocity_noise: NonNegative = key(0.0, "m/s", "Standard deviation of velocity, on each axis.")

    def noises(self, period: float) -> Sequence[float]:
        return [self.noise, self.velocity_noise]


GNSS = kinds.add(
    SensorKind(
        "gnss",
        Gnss,
        [Channel("position", "m", XYZ), Channel("velocity", "m/s", XYZ), Channel("day", "d"), Channel("second", "s")],
        slot=9,
        may_be_blind=True,
        never_repeats=True,
        plausible=1e10,
        gross_error=1e5,
        typical=(1.1 * EARTH_RADIUS, 0.0, 0.0, 0.0, 7e3, 0.0, 9000.0, 0.0),
    )
)
