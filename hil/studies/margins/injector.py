"""Breaks the loop at the actuators: adds a torque to each command, and tells what was sent and what was applied."""

from collections.abc import Mapping

import numpy as np

from protocol.core.jit import Array
from protocol.core.servo import servo_share
from protocol.devices.sheets import axes_of
from protocol.errors import InputError
from protocol.vehicle import Bank, Vehicle
from protocol.wire.messages import Command
from sim.plant import Plant

_WEAK = 1e-3  # of the strongest axis; one that the actuators reach less than this is left out


def torquers(vehicle: Vehicle) -> list[Bank]:
    """The actuators that give a steady torque of either sign, about axes that are known."""
    banks = [
        bank
        for name, bank in vehicle.banks.items()
        if bank.count
        and (name in ("gimbal", "module") or (bank.quantity.unit == "N m" and hasattr(bank.sheet, "axes")))
    ]
    if not banks:
        raise InputError(
            "margins need wheels, CMGs or modules. Coils and thrusters make no linear, time-invariant loop; "
            "use `gyrostat limit` with plant.command_delay or an actuator's scale"
        )
    return banks


class Injector:
    """It stands between the flight software and the actuators. Torques are about `axes`, which `aim` sets."""

    def __init__(self, plant: Plant, truth: Mapping[str, Array]) -> None:
        self._plant, self._truth = plant, truth
        vehicle = plant.vehicle
        self._banks, self._period = torquers(vehicle), vehicle.period
        self._places = np.concatenate([np.arange(bank.span.start, bank.span.stop) for bank in self._banks])
        self.limits = np.concatenate([bank.high for bank in self._banks])
        self._frames = vehicle.spacecraft.cmgs.frames() if vehicle.counts["gimbal"] else None
        self._servos = next((bank for bank in self._banks if bank.servoed), None)
        self._setpoints, self._offsets = truth["true_wheel_speed"].copy(), 0.0 * truth["true_wheel_speed"]
        self.from_tachometers = False  # whether speed commands are the measured speed plus a step
        self.wanted = self.sent = self.applied = np.zeros(0)
        self.use = 0.0  # the largest share of a limit
        self.aim()

    @property
    def has_servos(self) -> bool:
        return self._servos is not None

    def aim(self) -> None:
        """Take the axes that the working actuators reach: the body's own, if they span the same space."""
        self._working = np.concatenate([np.repeat(self._shares(bank), bank.kind.width) for bank in self._banks])
        directions, strengths, _ = np.linalg.svd(self._torques() * self.limits, full_matrices=False)
        reached = directions[:, strengths > _WEAK * strengths[0]].T
        own = np.eye(3)[np.linalg.norm(reached, axis=0) > 1 - _WEAK**2]
        self.axes = own if len(own) == len(reached) else reached
        self.wanted = np.zeros(len(self.axes))
        self._linearise()
        self.full = 1 / np.abs(self._sharing.T / self.limits).max(axis=1)  # at which the first actuator saturates

    def inject(self, command: Command) -> Command:
        if self._frames:
            self._linearise()
        values = command.values.copy()
        if self._servos:
            speeds, stiffness = self._as_torques(self._servos, values)
        sent = values[self._places]
        sent[~np.isfinite(sent)] = 0.0
        applied = np.minimum(np.maximum(sent + self._sharing @ self.wanted, -self.limits), self.limits)
        values[self._places] = applied
        if self._servos:
            added = (self._sharing @ self.wanted)[own := np.isin(self._places, np.r_[self._servos.span])]
            self._offsets = added / stiffness + (0.0 if self.from_tachometers else self._offsets)
            values[self._servos.span], applied[own] = speeds + self._offsets, sent[own] + added
        self.sent, self.applied = self._response @ sent, self._response @ applied
        shares = np.maximum(abs(sent), abs(applied)) / self.limits
        self.use = float(shares[self._working > 0].max(initial=0.0))
        return Command(command.tick, values, command.housekeeping, command.events, command.cycle_time, command.blind)

    def _as_torques(self, bank: Bank, values: Array) -> tuple[Array, Array]:
        """Put the torque that each speed command stands for in its place. Returns the speeds, and torque a speed."""
        speeds = np.where(np.isfinite(values[bank.span]), values[bank.span], self._setpoints)
        stiffness, before = np.divide(bank.sheet.inertia, self._period), self._setpoints
        if self.from_tachometers:
            shares = [servo_share(lag, self._period) for lag in np.broadcast_to(bank.sheet.servo_lag, bank.count)]
            stiffness, before = np.multiply(stiffness, shares), self._truth["true_wheel_speed"]
        values[bank.span], self._setpoints = stiffness * (speeds - before), speeds
        return speeds, stiffness

    def _linearise(self) -> None:
        self._response = self.axes @ self._torques()
        self._sharing = self.limits[:, None] * np.linalg.pinv(self._response * self.limits)

    def _torques(self) -> Array:
        """On the body for a unit of each command, a column each."""
        rows = []
        for bank in self._banks:
            if bank.kind.name == "gimbal" and self._frames:
                (spin, transverse), angles = self._frames, self._truth["true_gimbal_angle"][:, None]
                momenta = self._truth["true_rotor_speed"] / bank.sheet.rotor_speed * bank.sheet.momentum
                rows.append(momenta[:, None] * (np.sin(angles) * spin - np.cos(angles) * transverse))
            elif bank.kind.name == "module":
                rows += map(axes_of, bank.sheet.mounts)
            else:
                rows.append(np.multiply(bank.sheet.axes, -1 if bank.kind.name == "wheel" else 1))
        return np.vstack(rows).T * self._working

    def _shares(self, bank: Bank) -> Array:
        """How much of its command each device gives. A speed servo makes up for a weak motor."""
        shares = np.ones(bank.count)
        for fault in self._plant.faults:
            if fault.device == bank.kind.name and fault.type in ("dead", "stuck"):
                shares[fault.index] = 0.0
            elif fault.device == bank.kind.name and fault.type == "effectiveness" and not bank.servoed:
                shares[fault.index] *= fault.value
        return shares
