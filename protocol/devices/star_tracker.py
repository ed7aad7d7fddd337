"""The star tracker."""

from protocol.core.layout import WXYZ, Channel
from protocol.core.settings import NonNegative, PerAxisNonNegative, Positive, key
from protocol.core.units import DEGREE
from protocol.devices.kind import Form, SensorKind, kinds
from protocol.devices.sheets import Mounted


class StarTracker(Mounted):
    """Reports the attitude of its own axes, and looks along its +z."""

    noise: PerAxisNonNegative = key(  # type: ignore[assignment]
        0.0, "rad", "Standard deviation of each sample: one number, or about its x, its y and its boresight."
    )
    earth_exclusion: NonNegative | None = key(
        None, "rad", "Blind while the Earth's limb is within this angle of the boresight; by default never."
    )
    sun_exclusion: NonNegative = key(0.0, "rad", "Blind while the Sun is within this angle of the boresight.")
    max_rate: Positive | None = key(None, "rad/s", "Blind while the body turns faster than this.")


STAR_TRACKER = kinds.add(
    SensorKind(
        "star_tracker",
        StarTracker,
        [Channel("attitude", "", WXYZ)],
        slot=5,
        place=0,
        form=Form.QUATERNION,
        standard=True,
        gross_error=2 * DEGREE,
        may_be_blind=True,
        often_blind=True,
    )
)
