"""The body's balance of momentum over each step of a recording, for any inertia and any axes of its actuators."""

import copy
from typing import Any, Self

import numpy as np

from hil.fitting.drives import motions
from hil.fitting.evidence import Evidence
from hil.fitting.gyro import Rates
from hil.fitting.solver import Values
from hil.importers.samples import Series
from protocol.core.astro.frames import UP
from protocol.core.jit import Array
from protocol.devices.accelerometer import ACCELEROMETER
from protocol.devices.cmg import GIMBAL_ENCODER, ROTOR_TACHOMETER
from protocol.devices.wheel import WHEEL_TACHOMETER

_MOST_TURN = 0.3  # rad in a step, beyond which its mean says little
_KNOWN = "wheel", "gimbal", "magnetorquer", "thruster"


class Balance:
    """Raises `ValueError`, with the reason, for a recording that lacks what moved the body."""

    def __init__(self, evidence: Evidence, rates: Rates, fields: Series | None) -> None:
        self.times, self.rates = rates.series
        self._evidence = evidence
        vehicle = evidence.vehicle
        times = self.times
        self.steps = np.diff(times)[:, None]
        self.rate_noise = rates.noise
        self.notes = list[str]()
        wheels = vehicle.spacecraft.wheels
        coils = vehicle.spacecraft.magnetorquers
        speeds, noises = self._carried(WHEEL_TACHOMETER, wheels.count)
        self.momenta = speeds * wheels.inertia
        self.momentum_noises = noises * wheels.inertia
        self.stored, self.stored_noise = self._of_cmgs()
        self.dipoles, self.thrusts = self._commands("magnetorquer") * coils.duty_cycle, self._commands("thruster")
        self.fields = _mean(fields.at(times)) if fields else np.full((len(self.steps), 3), np.nan)
        self.up, self.up_noise, self.up_bias = self._up()
        others = [
            self._commands(device) for device, bank in vehicle.banks.items() if bank.count and device not in _KNOWN
        ]
        known = np.isfinite(
            np.hstack([_mean(self.momenta), _mean(self.stored), self.dipoles, self.thrusts, self.up])
        ).all(axis=1)
        known &= np.isfinite(self.fields[:, 0]) | ~self.dipoles.any(axis=1)
        slow = np.linalg.norm(_mean(self.rates) * self.steps, axis=1) < _MOST_TURN
        self.good = (
            known
            & slow
            & rates.series.covers(times[:-1], times[1:])
            & ~np.hstack([0 * self.steps, *others]).any(axis=1)
        )
        for name in ("momenta", "stored", "dipoles", "thrusts", "fields", "up"):
            setattr(self, name, np.nan_to_num(getattr(self, name)))

    def excess(self, inertia: Array, values: Values) -> Array:
        """The momentum that the body gains in each step beyond what the model explains."""
        rates = (self.rates - values["gyro_bias"]) / values["gyro_scale"]
        total = rates @ inertia + self.momenta @ values["wheel"] + self.stored
        torques = (
            values["torque"]
            + self.thrusts @ values["thruster"]
            - _mean(np.cross(rates, total) + values["drag"] * rates)
        )
        if self.dipoles.any():
            torques += np.cross(self.dipoles @ values["magnetorquer"], self.fields)
        if self.up.any():
            torques += np.cross(self.up - values["level"], values["weight_arm"])
        return np.diff(total, axis=0) - torques * self.steps

    def whitener(self, inertia: Array, wheels: Array) -> Array:
        """Sensors' noise is in both the rates and the speeds. Weighing by it keeps that from shrinking the inertia."""
        covariance = self.rate_noise**2 * inertia @ inertia + wheels.T * self.momentum_noises**2 @ wheels
        sizes, axes = np.linalg.eigh(covariance + self.stored_noise**2 * np.eye(3))
        return axes / np.sqrt(sizes.clip(1e-300)) @ axes.T

    def shaken(self) -> Self:
        other = copy.copy(self)
        noises = {
            "rates": self.rate_noise,
            "momenta": self.momentum_noises,
            "stored": self.stored_noise,
            "up": self.up_noise,
        }
        for name, noise in noises.items():
            setattr(other, name, self._evidence.shake(getattr(self, name), noise))
        return other

    def _carried(self, kind: Any, count: int) -> tuple[Array, Array]:
        found = motions(self._evidence, kind)
        if lacking := [str(i + 1) for i in range(count) if i not in found]:
            raise ValueError(f"nothing was recorded of {kind.name.replace('_', ' ')} {', '.join(lacking)}")
        values = np.hstack([np.zeros((len(self.times), 0)), *(series.at(self.times) for _, series in found.values())])
        return values, np.array([self._evidence.noise(*one) for one in found.values()])

    def _of_cmgs(self) -> tuple[Array, float]:
        """Their momentum, as described. Rotors whose speed was not recorded are taken to be at their own."""
        cmgs = self._evidence.vehicle.spacecraft.cmgs
        (angles, noises), (spin, transverse) = self._carried(GIMBAL_ENCODER, cmgs.count), cmgs.frames()
        sizes = np.ones(angles.shape) * cmgs.momentum
        for i, (_, series) in motions(self._evidence, ROTOR_TACHOMETER).items():
            sizes[:, i] *= series.at(self.times)[:, 0] / np.broadcast_to(cmgs.rotor_speed, cmgs.count)[i]
        momenta = sizes * np.cos(angles) @ spin + sizes * np.sin(angles) @ transverse
        return momenta, float(np.linalg.norm(noises * cmgs.momentum) / 3**0.5)

    def _commands(self, device: str) -> Array:
        found = self._evidence.commanded(device, self.times[:-1], self.times[1:])
        if (absent := np.isnan(found).all(axis=0)).any():
            self.notes.append(f"Some {device} commands were not recorded, and are taken to be zero.")
        return np.where(absent, 0.0, found)

    def _up(self) -> tuple[Array, float, float]:
        """The vertical of an air bearing in body axes, its noise, and the prior sigma of its bias."""
        evidence = self._evidence
        lab = self._evidence.scenario.lab
        if lab and evidence.attitude:
            series = Series(evidence.attitude[0], evidence.attitude[1].inv().apply(UP))
            return _mean(series.at(self.times)), float(series.noise().max()), 0.0
        for reading, (times, values) in evidence.samples.each(ACCELEROMETER) if lab else ():
            series = Series(times, values @ reading.axes / np.linalg.norm(values, axis=1, keepdims=True))
            return (
                _mean(series.at(self.times)),
                float(series.noise().max()),
                reading.sheet.bias / np.linalg.norm(values[0]),
            )
        if lab:
            self.notes.append(
                "The centre of mass is left alone: neither an attitude nor an accelerometer shows the vertical."
            )
        return np.zeros((len(self.steps), 3)), 0.0, 0.0


def _mean(values: Array) -> Array:
    """Over each step."""
    return (values[1:] + values[:-1]) / 2
