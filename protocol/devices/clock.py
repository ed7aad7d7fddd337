"""The on-board clock."""

from protocol.core.layout import Channel
from protocol.core.settings import NonNegative, key
from protocol.devices.kind import SensorKind, kinds
from protocol.devices.sheets import Fitted, measuring


class Clock(measuring("s", linear=False), Fitted):  # type: ignore[misc]
    """Reports UTC, for flight software that has no GNSS to tell it."""

    drift_rate: NonNegative = key(0.0, "", "Standard deviation of its rate, in seconds a second.")


CLOCK = kinds.add(
    SensorKind(
        "clock",
        Clock,
        [Channel("utc_second", "s"), Channel("utc_day", "d")],
        slot=12,
        never_repeats=True,
        gross_error=10.0,
        plotted=True,
    )
)
