"""Cellular modules: each torques and senses in its own axes, on a mount that may wobble.

The wobble turns a module's axes but is too slow to show in its gyro. A stuck module keeps its last torque.
"""

from protocol.core.jit import Array, Record, Table, entry, kernel, record, table
from protocol.core.rotations import Quaternion, from_rotation_vector, multiply, rotate, rotate_back
from protocol.core.vectors import ZERO, add, put
from protocol.core.waveform import sinusoid
from protocol.vehicle import Vehicle
from sim.actuators.base import Actuator, accepted
from sim.deviations import ModuleDeviations
from sim.wiring import Wiring

MODULE = record(
    mount=4,
    wobble=3,
    frequency=float,
    phase=3,
    max_torque=float,
    scale=float,
    effectiveness=float,
    bias=3,
    stuck=bool,
)


class Modules(Actuator):
    def __init__(self, vehicle: Vehicle, truly: ModuleDeviations, wiring: Wiring) -> None:
        modules = vehicle.spacecraft.modules
        self.table = table(
            MODULE,
            modules.count,
            mount=truly.mounts(modules.mounts),
            wobble=truly.wobble,
            frequency=truly.wobble_frequency,
            phase=truly.wobble_phase,
            max_torque=modules.max_torque,
            scale=truly.scale,
            effectiveness=1.0,
        )
        self._half_period = vehicle.period / 2
        self._wires = wiring["module_torque_command"], wiring["true_module_torque"], wiring["module_load"]
        names = "true_attitude", "true_body_rate", "measured_module_attitude", "measured_module_rate"
        self._sensed = [wiring[name] for name in names]

    def drive(self, time: float) -> None:
        _drive(self.table, time + self._half_period, *self._wires)

    def sense(self, time: float) -> None:
        _sense(self.table, time, *self._sensed)


@kernel
def _mount(module: Record, time: float) -> Quaternion:
    wobble = sinusoid(module.wobble, (module.frequency, module.frequency, module.frequency), module.phase, time)
    return multiply(from_rotation_vector(wobble), module.mount)


@entry
def _drive(modules: Table, time: float, commands: Array, torques: Array, load: Array) -> None:
    total = ZERO
    for i, module in enumerate(modules):
        torque = torques[3 * i : 3 * i + 3]
        for axis in range(0 if module.stuck else 3):
            command = accepted(commands[3 * i + axis], -module.max_torque, module.max_torque)
            torque[axis] = module.scale * module.effectiveness * command + module.bias[axis]
        total = add(total, rotate(_mount(module, time), torque))
    put(load, total)


@entry
def _sense(modules: Table, time: float, attitude: Array, rate: Array, attitudes: Array, rates: Array) -> None:
    for i, module in enumerate(modules):
        mount = _mount(module, time)
        put(attitudes[4 * i :], multiply(attitude, mount))
        put(rates[3 * i :], rotate_back(mount, rate))
