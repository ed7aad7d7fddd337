"""Every signal of a run by name: the recorded channels, their columns, and what follows from them."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsw.guidance import targets
from hil.verdict.orders import Orders
from hil.verdict.targets import by_row, can_work_out, nearest, ordered_attitude
from hil.verdict.validity import SENSED, known_attitude, sensed_columns, valid_values
from protocol.core.astro.orbit import Orbit
from protocol.core.jit import Array, kernel
from protocol.core.layout import WXYZ, XYZ, Channel, Layout, numbered
from protocol.core.rotations import quaternion, relative, rotate_back, to_rotation_vector
from protocol.core.spelling import unknown
from protocol.core.vectors import add_outer, determinant, diagonal, norm, put, subtract, turn, vector
from protocol.vehicle import Vehicle
from protocol.wire.messages import MODES

_SURE = 5.0  # times its uncertainty, beyond which flight software does not suspect its own error
_FULL_SWING = 6.0  # rad; the gimbal angle that costs as much as full rate in the drive measure (Noumi et al.)


class Samples(NamedTuple):
    """A signal with a row for each of its columns, and the ticks at which all of them, and any, have a value."""

    values: Array
    whole: NDArray[np.bool_]
    part: NDArray[np.bool_]


class Block:
    """Some rows. `block[name]` has a row for each tick and a column for each label, and is worked out once.
    It is NaN wherever there are no data."""

    def __init__(self, signals: "Signals", rows: Array) -> None:
        self._signals, self.rows = signals, rows
        self._known: dict[str, Array] = {}
        self._samples: dict[str, Samples] = {}
        self.time: Array = rows[:, signals.layout.spans["time"].start].copy()
        self.all = np.ones(len(rows), bool)

    def __getitem__(self, name: str) -> Array:
        if name not in self._known:
            with np.errstate(all="ignore"):
                values = self._signals.formulas[name](self)
            self._known[name] = values if values.ndim == 2 else values[:, None]
        return self._known[name]

    def as_recorded(self, name: str) -> Array:
        """The same, but a recorded channel or column keeps the values that are no data."""
        span = self._signals.recorded.get(name)
        return self[name] if span is None else self.rows[:, span]

    def samples(self, name: str) -> Samples:
        if name not in self._samples:
            known: Any = ~np.isnan(values := np.ascontiguousarray(self[name].T))
            self._samples[name] = Samples(values, known.all(axis=0), known.any(axis=0))
        return self._samples[name]


class Signals:
    """The signals that rows of this layout have. `scenario` is the resolved one, as a log holds it."""

    def __init__(self, layout: Layout, vehicle: Vehicle, scenario: dict[str, Any]) -> None:
        self.layout, self.vehicle, self._fsw = layout, vehicle, scenario["fsw"]
        self.has_truth, self.orders = "true_attitude" in layout.channels, Orders(scenario, vehicle)
        self._start_days = Orbit.model_validate(scenario["orbit"]).start_days if "orbit" in scenario else 0.0
        self._retargeted = any(entry["command"] in ("mode", "target") for entry in scenario["timeline"])
        # With modes to go through or targets to follow in turn, a run has no one moment at which it settles.
        self.is_mission = self._retargeted or self._fsw["mode"] in ("detumble", "sun-safe")
        self.channels: dict[str, Channel] = {}
        self.formulas: dict[str, Callable[[Block], Array]] = {}
        self._columns: dict[str, Channel] = {}
        self.recorded: dict[str, slice] = {}  # the place in a row of each channel and column that it holds
        for channel in layout:
            self._define(channel, "", _slicing(channel, span := layout.spans[channel.name]))
            self.recorded |= {column: slice(i, i + 1) for i, column in enumerate(channel.columns, span.start)}
            self.recorded[channel.name] = span
        self._attitude()
        self._rotors()
        self._effort()
        self._targets()
        if not self.has_truth:
            self._columns[SENSED], self.formulas[SENSED] = Channel(SENSED), self._sensed

    def __contains__(self, name: str) -> bool:
        return name in self.formulas

    def describe(self, name: str) -> Channel:
        """The channel or single column of that name. Raises `ValueError` if this run has none."""
        if name not in self:
            raise ValueError(unknown("signal", name, self.formulas))
        return self.channels.get(name) or self._columns[name]

    def _define(self, channel: Channel, needs: str, formula: Callable[[Block], Array]) -> None:
        if not all(name in self for name in needs.split()):
            return
        self.channels[channel.name], self.formulas[channel.name] = channel, formula
        for i, column in enumerate(channel.columns):
            if column != channel.name:
                self._columns[column], self.formulas[column] = Channel(column, channel.unit), _picking(channel.name, i)

    def _sensed(self, block: Block) -> Array:
        telemetry = self.vehicle.telemetry.columns
        places = [self.recorded[telemetry[column]].start for column in sensed_columns(self.vehicle)]
        counts = np.isfinite(block.rows[:, places]).sum(axis=1)
        return np.where(counts > 0, counts, np.nan)

    def _judged_attitude(self, block: Block) -> Array:
        """The truth, or without it the flight software's estimate."""
        if self.has_truth:
            return block["true_attitude"]
        return known_attitude(block["estimated_attitude"], block["attitude_uncertainty"])

    def _attitude(self) -> None:
        def sun_angle(block: Block) -> Array:
            return np.arccos(np.clip(block["true_sun_direction"] @ self._fsw["modes"]["sun"]["axis"], -1, 1))

        def overconfidence(block: Block) -> Array:
            """Flight software that reports no mode is taken to be pointing, and one with no uncertainty to be sure."""
            error, mode = block["attitude_estimate_error"], block["mode"]
            pointing = np.isnan(mode) | (mode == MODES.index("pointing"))
            return error * (pointing & (error > _SURE * np.nan_to_num(block["attitude_uncertainty"])))

        define = self._define
        attitude = self._judged_attitude
        rate = "true_body_rate" if self.has_truth else "estimated_body_rate"

        def rate_error(block: Block) -> Array:
            reference = block["reference_attitude"], block["reference_body_rate"]
            return by_row(_rate_errors, 1, *reference, attitude(block), block[rate])

        define(Channel("attitude_error", "rad", XYZ), "", lambda b: _rotations(b["ordered_attitude"], attitude(b)))
        define(Channel("pointing_error", "rad"), "", lambda b: _size(b["attitude_error"]))
        define(
            Channel("tracking_error", "rad"),
            "",
            lambda b: _size(_rotations(b["reference_attitude"], attitude(b))),
        )
        define(Channel("rate_error", "rad/s"), "", rate_error)
        define(Channel("body_rate", "rad/s"), "", lambda b: _size(b[rate]))
        define(
            Channel("knowledge_error", "rad", XYZ),
            "true_attitude",
            lambda b: _rotations(b["true_attitude"], b["estimated_attitude"]),
        )
        define(Channel("attitude_estimate_error", "rad"), "knowledge_error", lambda b: _size(b["knowledge_error"]))
        define(Channel("unsuspected_error", "rad"), "attitude_estimate_error", overconfidence)
        define(Channel("sun_angle", "rad"), "true_sun_direction", sun_angle)
        define(
            Channel("torque_error", "N m"),
            "true_control_torque",
            lambda b: _size(b["true_control_torque"] - b["torque_demand"]),
        )

    def _targets(self) -> None:
        def reported(block: Block) -> Array:
            """Flight software that sends no housekeeping is taken to hold the scenario's target, if that is fixed."""
            told, guidance = block["target_attitude"], self._fsw["guidance"]
            if (
                getattr(targets.built_in.get(guidance["type"]), "is_step", False)
                and self._fsw["mode"] == "pointing"
                and not self._retargeted
                and np.isnan(block["mode"]).any()
            ):
                told = np.where(np.isnan(block["mode"]), guidance["attitude"], told)
            if np.array_equal(told, block["ordered_attitude"]):
                return block["pointing_error"]
            attitude, errors = self._judged_attitude(block), np.empty(len(told))
            for target, _, rows in self._in_force(block):
                goal = told[rows]
                if getattr(target, "free_yaw", False):
                    goal = nearest(target, goal, attitude[rows])
                errors[rows] = _size(_rotations(goal, attitude[rows]))
            return errors

        self._define(Channel("ordered_attitude", "", WXYZ), "", self._ordered)
        self._define(Channel("reported_pointing_error", "rad"), "", reported)

    def _ordered(self, block: Block) -> Array:
        """A target that cannot be worked out here is taken from housekeeping, while that shows the ordered mode."""
        ordered = np.empty((len(block.time), len(WXYZ)))
        for target, mode, rows in self._in_force(block):
            part = functools.partial(_part, block, rows)
            if can_work_out(target, self.has_truth):
                ordered[rows] = ordered_attitude(target, part, self._start_days, self.vehicle.site.frame)
            else:
                ordered[rows] = np.where(part("mode") == MODES.index(mode), part("target_attitude"), np.nan)
        return ordered

    def _in_force(self, block: Block) -> Iterator[tuple[Any, str, Any]]:
        """Each target of these rows, with its mode and its rows."""
        stretches = self.orders.stretches()
        in_force = np.searchsorted([stretch.start for stretch in stretches], block.time, side="right") - 1
        for index in (present := np.flatnonzero(np.bincount(in_force))):
            yield stretches[index].target, stretches[index].mode, in_force == index if len(present) > 1 else slice(None)

    def _rotors(self) -> None:
        define, cmgs, wheels = self._define, self.vehicle.spacecraft.cmgs, self.vehicle.spacecraft.wheels
        side = "true" if self.has_truth else "measured"
        angle, rotor, speed = f"{side}_gimbal_angle", f"{side}_rotor_speed", f"{side}_wheel_speed"
        each = numbered(cmgs.count)

        def singularity(block: Block) -> Array:
            shares = block[rotor] / cmgs.rotor_speed * cmgs.momentum / np.max(cmgs.momentum)
            return by_row(_determinants, 1, *cmgs.frames(), block[angle], shares)

        def true_wheel_fault(block: Block) -> Array:
            friction = np.sign(block[speed]) * wheels.coulomb_friction + block[speed] * wheels.viscous_friction
            return block["true_wheel_torque"] + friction - block["wheel_torque_command"]

        def energy(block: Block) -> Array:
            gimbals = (block["true_gimbal_rate"] ** 2 * cmgs.gimbal_inertia).sum(axis=1) if cmgs.count else 0.0
            return ((block[speed] ** 2 * wheels.inertia).sum(axis=1) + gimbals) / 2

        define(Channel("singularity_measure"), angle, singularity)
        define(Channel("singularity_index"), angle, lambda b: b["singularity_measure"] / (cmgs.count / 3) ** 3)
        define(
            Channel("true_gimbal_fault", "rad/s", each),
            "true_gimbal_rate",
            lambda b: b["true_gimbal_rate"] - b["gimbal_rate_command"],
        )
        define(Channel("estimated_gimbal_fault", "rad/s", each), angle, _fault_of("gimbal", "gimbal_rate"))
        define(
            Channel("gimbal_fault_error", "rad/s"),
            "true_gimbal_fault",
            lambda b: _worst(b["true_gimbal_fault"] - b["estimated_gimbal_fault"]),
        )
        define(
            Channel("gimbal_angle_estimate_error", "rad"),
            "true_gimbal_angle",
            lambda b: _worst(np.angle(np.exp(1j * (b[angle] - b["estimated_gimbal_angle"])))),
        )
        nominal = np.broadcast_to(self._fsw["wheel_speeds"], wheels.count)
        held = nominal * wheels.inertia @ np.reshape(wheels.axes, (-1, 3))
        if cmgs.count or wheels.count:
            define(
                Channel("stored_momentum", "N m s"),
                "true_stored_momentum",
                lambda b: _size(b["true_stored_momentum"] - held),
            )
        define(Channel("wheel_speed_error", "rad/s"), speed, lambda b: _size(b[speed] - nominal))
        define(
            Channel("true_wheel_fault", "N m", numbered(wheels.count)),
            "true_wheel_torque wheel_torque_command",
            true_wheel_fault,
        )
        define(
            Channel("estimated_wheel_fault", "N m", numbered(wheels.count)),
            f"{speed} wheel_torque_command",
            _fault_of("wheel", "wheel_torque"),
        )
        define(Channel("energy_index", "J"), "true_wheel_speed", energy)
        if wheels.max_speed is not None:
            limits = np.broadcast_to(wheels.max_speed, wheels.count)
            define(Channel("wheel_speed_use"), speed, lambda b: _worst(b[speed] / limits))
            define(Channel("wheel_saturation_index"), speed, lambda b: _size(b[speed]) / np.linalg.norm(limits))

    def _effort(self) -> None:
        cmgs, modules = self.vehicle.spacecraft.cmgs, self.vehicle.counts["module"]

        def gimbal_effort(block: Block) -> Array:
            effort = (block["true_gimbal_angle"] / _FULL_SWING) ** 2 + (block["true_gimbal_rate"] / cmgs.max_rate) ** 2
            return (effort + (block["true_gimbal_acceleration"] / (cmgs.max_acceleration or np.inf)) ** 2).mean(axis=1)

        for device, bank in self.vehicle.banks.items():
            command = (bank.channel("true_{quantity}") if bank.servoed else bank.command).name
            self._define(Channel(f"{device}_use"), command, _using(command, bank.high))
        self._define(Channel("gimbal_effort"), "true_gimbal_angle", gimbal_effort)
        self._define(
            Channel("module_torque", "N m", numbered(modules)),
            "module_torque_command",
            lambda b: np.linalg.norm(b["module_torque_command"].reshape(-1, modules, 3), axis=2),
        )
        self._define(Channel("module_effort", "N m"), "module_torque", lambda b: b["module_torque"].sum(axis=1))


def _slicing(channel: Channel, span: slice) -> Callable[[Block], Array]:
    return lambda block: valid_values(channel, block.rows[:, span])


def _part(block: Block, rows: Any, name: str) -> Array:
    return block[name][rows]


def _picking(name: str, column: int) -> Callable[[Block], Array]:
    return lambda block: block[name][:, column]


def _fault_of(device: str, quantity: str) -> Callable[[Block], Array]:
    return lambda b: (
        (b[f"estimated_{device}_effectiveness"] - 1) * b[f"{quantity}_command"] + b[f"estimated_{device}_bias"]
    )


def _using(name: str, limits: Array) -> Callable[[Block], Array]:
    return lambda block: _worst(block[name] / limits)


def _size(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def _worst(values: Array) -> Array:
    return np.abs(values.T, order="C").max(axis=0)


def _rotations(bases: Array, attitudes: Array) -> Array:
    return by_row(_relative_rotations, 3, bases, attitudes)


@kernel
def _relative_rotations(bases: Array, attitudes: Array, out: Array) -> None:
    for i in range(len(out)):
        put(out[i], to_rotation_vector(relative(quaternion(bases[i]), quaternion(attitudes[i]))))


@kernel
def _rate_errors(references: Array, wanted: Array, attitudes: Array, rates: Array, out: Array) -> None:
    for i in range(len(out)):
        error = relative(quaternion(references[i]), quaternion(attitudes[i]))
        out[i, 0] = norm(subtract(vector(rates[i]), rotate_back(error, vector(wanted[i]))))


@kernel
def _determinants(spin: Array, transverse: Array, angles: Array, shares: Array, out: Array) -> None:
    for i in range(len(out)):
        gram = diagonal(0.0)
        for j in range(len(spin)):
            gram = add_outer(gram, turn(vector(spin[j]), vector(transverse[j]), angles[i, j])[1], shares[i, j] ** 2)
        out[i, 0] = determinant(gram)
