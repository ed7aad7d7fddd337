"""Cellular modules: each torques and senses in its own axes, on a mount that may wobble.

The wobble turns a module's axes but is too slow to show in its gyro. A stuck module keeps its last torque.
"""

from typing import Annotated

from protocol.core.jit import Array, Grid, Record, Table, bind, entry, kernel, record, table
from protocol.core.layout import WXYZ, XYZ
from protocol.core.rotations import Quaternion, from_rotation_vector, multiply, rotate, rotate_back
from protocol.core.settings import Each, EachTriple, key
from protocol.core.vectors import ZERO, add, put
from protocol.core.waveform import sinusoid
from protocol.devices.module import MODULE
from sim import models
from sim.actuators.base import Actuator, accepted
from sim.config.deviations import Scaled

CELL = record(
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


class ModuleDeviations(Scaled):
    """Each mount also turns by wobble * sin(wobble_frequency * time + wobble_phase) about each body axis."""

    wobble: EachTriple = key([0.0, 0.0, 0.0], "rad", "Amplitude about each body axis.")
    wobble_frequency: Each = key(0.0, "rad/s", "Angular frequency.")
    wobble_phase: EachTriple = key([0.0, 0.0, 0.0], "rad", "Phase on each axis.")


@models.register(MODULE)
class Modules(Actuator):
    Deviations = ModuleDeviations

    def setup(self) -> None:
        modules, true_parameters, wiring = self.sheet, self.true_parameters, self.wiring
        self.table = table(
            CELL,
            modules.count,
            mount=true_parameters.mounts(modules.mounts),
            wobble=true_parameters.wobble,
            frequency=true_parameters.wobble_frequency,
            phase=true_parameters.wobble_phase,
            max_torque=modules.max_torque,
            scale=true_parameters.scale,
            effectiveness=1.0,
        )
        commands, outputs = self.commands.reshape(-1, len(XYZ)), self.outputs.reshape(-1, len(XYZ))
        self.drive = bind(_drive, self.table, self.vehicle.period, commands, outputs, self.held)
        self.sense = bind(
            _sense,
            self.table,
            wiring["true_attitude"],
            wiring["true_body_rate"],
            wiring["measured_module_attitude"].reshape(-1, len(WXYZ)),
            wiring["measured_module_rate"].reshape(-1, len(XYZ)),
        )


@kernel
def _mount(module: Record, time: float) -> Quaternion:
    wobble = sinusoid(module.wobble, (module.frequency, module.frequency, module.frequency), module.phase, time)
    return multiply(from_rotation_vector(wobble), module.mount)


@entry
def _drive(
    modules: Annotated[Table, CELL], period: float, commands: Grid, torques: Grid, load: Array, time: float
) -> None:
    total = ZERO
    for i, module in enumerate(modules):
        torque = torques[i]
        for axis in range(0 if module.stuck else 3):
            command = accepted(commands[i, axis], -module.max_torque, module.max_torque)
            torque[axis] = module.scale * module.effectiveness * command + module.bias[axis]
        total = add(total, rotate(_mount(module, time + period / 2), torque))
    put(load, total)


@entry
def _sense(
    modules: Annotated[Table, CELL], attitude: Array, rate: Array, attitudes: Grid, rates: Grid, time: float
) -> None:
    for i, module in enumerate(modules):
        mount = _mount(module, time)
        put(attitudes[i], multiply(attitude, mount))
        put(rates[i], rotate_back(mount, rate))
