"""The magnetometer."""

from protocol.core.layout import XYZ, Channel
from protocol.core.settings import NonNegative, key
from protocol.devices.kind import SensorKind, kinds
from protocol.devices.sheets import Mounted


class Magnetometer(Mounted):
    """Reports the geomagnetic field. A vehicle with magnetorquers has one by default."""

    noise: NonNegative = key(0.0, "T", "Standard deviation of each sample, on each axis.")
    resolution: NonNegative = key(0.0, "T", "Quantisation step; zero is continuous.")


MAGNETOMETER = kinds.add(
    SensorKind(
        "magnetometer",
        Magnetometer,
        [Channel("magnetic_field", "T", XYZ)],
        slot=7,
        comes_with="magnetorquer",
        plausible=1.0,
    )
)
