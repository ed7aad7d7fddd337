"""Control moment gyros, with the encoder and the tachometer on each."""

import math
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from protocol.core.jit import Array
from protocol.core.layout import Channel
from protocol.core.settings import (
    UNIT_LENGTH_TOLERANCE,
    Axis,
    EachNonNegative,
    EachPositive,
    key,
    one_each,
)
from protocol.core.units import DEGREE, RPM
from protocol.devices.kind import ActuatorKind, Faults, Form, SensorKind, kinds
from protocol.devices.sheets import DeviceArray, RateSensor, Sensor


class Cmgs(DeviceArray):
    """Single-gimbal control moment gyros. The spin axis at gimbal angle d is cos(d) s + sin(d) (g x s)."""

    counted_by = "gimbal_axes"

    gimbal_axes: list[Axis] = key([], "", "Gimbal axis g of each CMG, in body axes.")
    spin_axes: list[Axis] = key([], "", "Spin axis s of each CMG at zero gimbal angle.")
    pyramid_skew: float | None = key(None, "rad", "In place of the axes: four CMGs in a pyramid of this skew.")
    momentum: EachPositive = key(..., "N m s", "Momentum of a rotor at its nominal speed.")
    max_rate: EachPositive = key(..., "rad/s", "Gimbal rate limit.")
    max_acceleration: EachPositive | None = key(None, "rad/s^2", "Gimbal acceleration limit.")
    servo_lag: EachNonNegative = key(0.0, "s", "Time constant of the gimbal rate servo.")
    gimbal_inertia: EachNonNegative = key(0.0, "kg m^2", "For the energy index only; the dynamics neglect it.")
    rotor_speed: EachPositive = key(6000 * RPM, "rad/s", "Nominal rotor speed.")
    rotor_lag: EachPositive = key(10.0, "s", "Time constant with which a faulty rotor changes speed.")

    @property
    def count(self) -> int:
        return len(self.gimbal_axes) if self.pyramid_skew is None else 4

    def limits(self) -> tuple[Any, Any]:
        return np.negative(self.max_rate), self.max_rate

    def frames(self) -> tuple[Array, Array]:
        """Each CMG's spin axis and transverse axis, g x s, at zero gimbal angle."""
        gimbal, spin = np.reshape(self.gimbal_axes, (-1, 3)), np.reshape(self.spin_axes, (-1, 3))
        if self.pyramid_skew is not None:
            s, c = math.sin(self.pyramid_skew), math.cos(self.pyramid_skew)
            gimbal = np.array([[s, 0, c], [0, s, c], [-s, 0, c], [0, -s, c]])
            spin = np.array([[0.0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0]])
        transverse = np.cross(gimbal, spin)
        transverse /= np.linalg.norm(transverse, axis=1, keepdims=True)
        return np.cross(transverse, gimbal), transverse

    @model_validator(mode="after")
    def _geometry(self) -> Self:
        if self.pyramid_skew is not None and (self.gimbal_axes or self.spin_axes):
            raise ValueError("give either pyramid_skew or gimbal_axes and spin_axes, not both")
        if self.pyramid_skew is None and "gimbal_axes" not in self.model_fields_set:
            raise ValueError("give gimbal_axes and spin_axes, or pyramid_skew_deg")
        one_each(self.spin_axes, len(self.gimbal_axes), "spin_axes")
        for number, (gimbal, spin) in enumerate(zip(self.gimbal_axes, self.spin_axes, strict=True), 1):
            if abs(np.dot(gimbal, spin)) > UNIT_LENGTH_TOLERANCE:
                raise ValueError(f"the spin axis of CMG {number} is not perpendicular to its gimbal axis")
        return self


GIMBAL = kinds.add(
    ActuatorKind(
        "gimbal",
        Cmgs,
        Channel("gimbal_rate", "rad/s"),
        slot=0,
        table="cmgs",
        absent={"gimbal_axes": [], "momentum": 1.0, "max_rate": 1.0},
        parts={"rotor": Faults(("effectiveness", "bias", "dead"), "rad/s")},
        reports=[Channel("estimated_gimbal_angle", "rad")],
    )
)
GIMBAL_ENCODER = kinds.add(
    SensorKind(
        "gimbal_encoder",
        Sensor,
        [Channel("gimbal_angle", "rad")],
        carrier=GIMBAL,
        place=2,
        gross_error=5 * DEGREE,
        form=Form.ANGLE,
        about="One on each CMG. It wraps at half a turn.",
    )
)
ROTOR_TACHOMETER = kinds.add(
    SensorKind(
        "rotor_tachometer",
        RateSensor,
        [Channel("rotor_speed", "rad/s")],
        carrier=GIMBAL,
        place=3,
        gross_error=300 * RPM,
        typical=(1e4,),
        about="One on each CMG.",
    )
)
