"""The accelerometer."""

from protocol.core.layout import XYZ, Channel
from protocol.core.settings import NonNegative, Triple, key
from protocol.devices.kind import SensorKind, kinds
from protocol.devices.sheets import Mounted, measuring


class Accelerometer(measuring("m/s^2"), Mounted):  # type: ignore[misc]
    """Reports specific force: gravity's upward reaction in a laboratory, and thrust and drag in orbit."""

    noise_density: NonNegative | None = key(None, "m/s^1.5", "Velocity random walk, which adds to `noise`.")
    position: Triple = key([0.0, 0.0, 0.0], "m", "From the centre of mass or the pivot, in body axes.")


ACCELEROMETER = kinds.add(
    SensorKind(
        "accelerometer",
        Accelerometer,
        [Channel("acceleration", "m/s^2", XYZ)],
        slot=11,
        plausible=1e4,
        gross_error=0.5,
        typical=(0.0, 0.0, 10.0),
        plotted=True,
    )
)
