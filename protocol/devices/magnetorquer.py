"""Magnetorquers."""

from typing import Any

import numpy as np

from protocol.core.layout import Channel
from protocol.core.settings import Axis, EachNonNegative, EachPositive, Positive, Triple, key
from protocol.devices.kind import ActuatorKind, kinds
from protocol.devices.sheets import DeviceArray

QUIET = 0.01  # the share of its limit below which a coil counts as off


class Magnetorquers(DeviceArray):
    """Coils. A command is the dipole along the coil's axis."""

    counted_by = "axes"

    axes: list[Axis] = key(..., "", "Axis of each coil, in body axes.")
    max_dipole: EachPositive = key(..., "A m^2", "Dipole limit.")
    one_way: bool = key(False, "", "Whether the coils carry current in one direction only.")
    positions: list[Triple] | None = key(
        None, "m", "Centre of each, in body axes, so that magnetometers see its field."
    )
    lag: EachNonNegative = key(0.0, "s", "Time constant of the current: inductance over resistance.")
    duty_cycle: float = key(1.0, "", "They are driven for this first share of each `duty_period`.", gt=0, le=1)
    duty_period: Positive | None = key(
        None, "s", "Rounded to whole ticks and counted from time 0; by default one tick."
    )

    def duty(self, period: float) -> tuple[int, float]:
        """The ticks in a duty period, and the seconds of it for which they are driven."""
        ticks = max(1, round((self.duty_period or 0.0) / period))
        return ticks, self.duty_cycle * ticks * period

    def limits(self) -> tuple[Any, Any]:
        return 0.0 if self.one_way else np.negative(self.max_dipole), self.max_dipole


MAGNETORQUER = kinds.add(
    ActuatorKind(
        "magnetorquer",
        Magnetorquers,
        Channel("dipole", "A m^2"),
        slot=2,
        absent={"axes": [], "max_dipole": 1.0},
        unloads=True,
    )
)
