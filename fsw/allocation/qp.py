"""Constrained allocation over wheels, coils and thrusters, with momentum dumping (Grøtte et al. 2023).

    minimise torque_weight |B x - torque|^2 + dumping_weight |D x - dumping|^2 + sum w_i (x_i - preferred_i)^2

D holds the coils where the field is strong enough, and the thrusters where it is not or where they are told
to share. With dynamic weights, coils and thrusters grow cheaper as pointing error and wheel speed error grow.
"""

import math
from typing import Annotated, Literal

import numpy as np

from fsw.actuators.table import (
    COIL,
    GIMBAL,
    THRUSTER,
    WHEEL,
    ActuatorTable,
    authority,
    beyond_idle,
    granted,
    request_for,
)
from fsw.allocation.base import Allocator
from fsw.control.base import tracking_error
from fsw.math.bounded import BoundedProblem, add_effort_cost, add_torque_cost, begin, scale_problem
from fsw.stage import StageSettings
from fsw.values import Estimate, Reference, References
from protocol.core.arrays import as_torque
from protocol.core.jit import Array, Grid, Record, Table, bind, entry, kernel, record, table
from protocol.core.rotations import imaginary
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.vectors import (
    ZERO,
    Vector,
    add,
    add_outer,
    determinant,
    diagonal,
    dot,
    norm,
    put,
    scale,
    solve,
    subtract,
    unit,
    vector,
)
from protocol.vehicle import Vehicle

_LEFT = 0.1  # of the surplus, when thrusters end a dump
TUNING = record(
    dynamic=bool,
    torque_weight=float,
    dumping_weight=float,
    coil_weight=float,
    thruster_weight=float,
    coil_dumping=float,
    thruster_dumping=float,
    thruster_sharing=float,
    along_field=bool,
    weak_field=float,
    null_space_gain=float,
    wheel_return=float,
    thrusters_above=float,
    dump_to=float,  # the surplus at which the thrusters shut again; zero while they are shut
    dumping=3,  # this cycle's
    wheel_surplus=3,
)


class QpAllocator(Allocator):
    """Attitude torque and momentum dumping in one bounded problem. The default weights suit a 6U CubeSat."""

    class Settings(StageSettings):
        weights: Literal["dynamic", "static"] = key(
            "dynamic", "", "Whether coil and thruster weights follow the errors."
        )
        torque_weight: Positive = key(2e7, "", "Cost of attitude torque error, where a wheel's torque costs 1.")
        dumping_weight: NonNegative = key(1e7, "", "Cost of dumping torque error.")
        coil_weight: Positive = key(0.1, "", "Static cost of a coil's dipole.")
        thruster_weight: Positive = key(1e5, "", "Static cost of a thruster's torque.")
        coil_dumping: NonNegative = key(0.002, "1/s", "Rate at which coils dump momentum.")
        thruster_dumping: NonNegative = key(0.5, "1/s", "Rate at which thrusters do, when they take part.")
        thruster_sharing: float = key(1.0, "", "At 1 thrusters dump only in a weak field; at 2, always.", ge=1, le=2)
        thrusters_above: float = key(
            0.0, "", "Thrusters stay shut until a wheel passes this share of its top speed, and then dump.", ge=0, lt=1
        )
        along_field: bool = key(False, "", "Let thrusters also dump the momentum that lies along the field.")
        weak_field: Positive = key(1e-7, "T", "Below this field the coils are not used.")
        null_space_gain: NonNegative = key(0.0, "1/s", "Rate at which speed error with no net momentum is removed.")
        wheel_return: NonNegative = key(0.05, "1/s", "Rate at which wheels hand their surplus to CMGs, if any.")

        def check(self, vehicle: Vehicle) -> None:
            if self.thrusters_above and not (vehicle.counts["wheel"] and vehicle.spacecraft.wheels.max_speed):
                raise ValueError("thrusters_above needs wheels that have a max_speed")

    def setup(self) -> None:
        values = {name: getattr(self.settings, name) for name in TUNING.names or () if hasattr(self.settings, name)}
        tuning = table(TUNING, 1, dynamic=self.settings.weights == "dynamic", **values)
        self._problem = BoundedProblem(len(self.rows), self.events)
        acting, dumpers = np.zeros((2, len(self.rows), 3))  # the columns of B and of D
        self._pose = bind(_pose, tuning, self.rows, self.actuators.rotors, acting, dumpers, self._problem.terms)
        self._review = bind(_review, tuning, self.rows, dumpers, self.offered, self.dumping)

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        torque, field = as_torque(torque), estimate.magnetic_field
        is_finite = self._pose(torque, estimate.attitude, estimate.rate, reference.table, reference.slewing, field)
        self._problem.solve(is_finite, self.rows, torque)
        self._review()


@kernel
def _surplus(rotors: ActuatorTable) -> tuple[Vector, float]:
    """The momentum stored beyond the nominal, and the size of the speed error that holds it."""
    wheels = cmgs = ZERO
    squares, rotor_inertia = 0.0, math.inf
    for rotor in rotors:
        if rotor.kind == GIMBAL:
            cmgs, rotor_inertia = add(cmgs, vector(rotor.momentum)), rotor.inertia
        else:
            wheels = add(wheels, vector(rotor.axis), _excess(rotor))
            squares += (rotor.speed - rotor.nominal_speed) ** 2 * (not rotor.failed)
    return add(wheels, cmgs), math.sqrt(squares + (norm(cmgs) / rotor_inertia) ** 2)


@kernel
def _excess(wheel: Record) -> float:
    return wheel.inertia * (wheel.speed - wheel.nominal_speed) if wheel.kind == WHEEL and not wheel.failed else 0.0


@kernel
def _weights(
    tuning: Record, field: float, speed_error: float, pointing_error: float, by_thrusters: float
) -> tuple[float, float]:
    if not tuning.dynamic:
        return tuning.coil_weight, tuning.thruster_weight
    coils = 100.0
    if field > tuning.weak_field:
        coils = (1 + math.exp(2.45e-5 / (field + 1e-7))) / (0.01 + 20 * speed_error + 1e5 * pointing_error)
    return coils, 1 / (1e-6 + 1e-5 * by_thrusters * speed_error + 1e-5 * pointing_error)


@kernel
def _open_or_shut(tuning: Record, actuators: ActuatorTable, surplus: float, slewing: bool) -> float:
    """Returns 1 while thrusters are to dump. They also act while the wheels cannot, about some axis."""
    spread, full = diagonal(0.0), False
    for actuator in actuators:
        if actuator.kind == WHEEL and not actuator.failed:
            spread = add_outer(spread, vector(actuator.axis), 1.0)
            full |= abs(actuator.speed) > tuning.thrusters_above * actuator.max_speed
    if surplus <= tuning.dump_to:
        tuning.dump_to = 0.0
    elif full and not (slewing or tuning.dump_to):
        tuning.dump_to = _LEFT * surplus
    for actuator in actuators:
        if actuator.kind == THRUSTER and not tuning.dump_to and determinant(spread) > 1e-3:
            actuator.upper = 0.0
    return 1.0 if tuning.dump_to else 0.0


@entry
def _pose(
    tunings: Annotated[Table, TUNING],
    actuators: ActuatorTable,
    rotors: ActuatorTable,
    acting: Grid,
    dumpers: Grid,
    terms: Grid,
    torque: Array,
    attitude: Array,
    rate: Array,
    reference: References,
    slewing: bool,
    field: Array,
) -> bool:
    tuning = tunings[0]
    by_coils = 1.0 if norm(field) > tuning.weak_field else 0.0
    by_thrusters = min(1.0, tuning.thruster_sharing - by_coils)
    surplus, speed_error = _surplus(rotors)
    if tuning.thrusters_above > 0.0:
        by_thrusters = _open_or_shut(tuning, actuators, norm(surplus), slewing)
    if slewing:  # a shaped slew gives back the momentum that it borrows
        surplus = ZERO
    across = add(surplus, unit(field), -by_coils * dot(unit(field), surplus))
    dumping = scale(surplus if tuning.along_field else across, -by_thrusters * tuning.thruster_dumping)
    dumping = add(dumping, across, -by_coils * tuning.coil_dumping)
    put(tuning.dumping, dumping)

    error, rate_error, _ = tracking_error(attitude, rate, reference)
    pointing_error = norm(add(imaginary(error), rate_error, 0.1))
    coil_weight, thruster_weight = _weights(tuning, norm(field), speed_error, pointing_error, by_thrusters)

    spread, held = diagonal(1e-12), ZERO  # to split the wheels' surplus into its net part and its null-space part
    for actuator in actuators:
        if actuator.kind == WHEEL and not actuator.failed:
            spread = add_outer(spread, vector(actuator.axis), 1.0)
            held = add(held, vector(actuator.axis), _excess(actuator))
    net = solve(spread, held)
    put(tuning.wheel_surplus, held)

    begin(terms)
    for i, actuator in enumerate(actuators):
        weight, preferred, acts, dumps = 1.0, 0.0, 1.0, 0.0
        if actuator.kind == WHEEL:
            idle = _excess(actuator) - dot(vector(actuator.axis), net)
            preferred = request_for(actuator, -tuning.null_space_gain * idle)
        elif actuator.kind == COIL:
            weight, acts, dumps = coil_weight, by_coils, by_coils
        elif actuator.kind == THRUSTER:
            weight, dumps = thruster_weight, by_thrusters
        put(acting[i], scale(authority(actuator), acts))
        put(dumpers[i], scale(authority(actuator), dumps))
        add_effort_cost(terms, i, weight, preferred)
    add_torque_cost(terms, acting, diagonal(tuning.torque_weight), beyond_idle(actuators, torque))
    add_torque_cost(terms, dumpers, diagonal(tuning.dumping_weight), dumping)
    return scale_problem(terms, actuators)


@entry
def _review(
    tunings: Annotated[Table, TUNING], actuators: ActuatorTable, dumping_columns: Grid, offered: Array, report: Array
) -> None:
    tuning = tunings[0]
    dumped = ZERO
    for i, actuator in enumerate(actuators):
        dumped = add(dumped, vector(dumping_columns[i]), granted(actuator))
    put(offered, add(dumped, vector(tuning.wheel_surplus), tuning.wheel_return))
    put(report, (norm(tuning.dumping), norm(subtract(vector(tuning.dumping), dumped))))
