"""How anything acts on the body. An effect is a part, as `protocol.core.jit.hook` has them, with any of these methods.

| Method | Is called | And |
|---|---|---|
| `begin(inertia, step)` | At the start of each step | Takes away the inertia that does not turn with the body |
| `carry(momentum, ahead)` | At each stage of a step, and at its end | Adds the momentum that does not turn with it |
| `exert(torques, now)` | At each stage | Adds its torques from outside, and sets the slopes of its own states |
| `end(reaction, step)` | At the end of each step | Adds its torque on the body through that step |
| `react(control, step)` | At the end of a tick | Or adds that torque here, summed over the steps |
| `store(momentum, nothing)` | At the end of a tick | Adds the momentum that it stores, and publishes its state |
| `place(momentum, rate)` | When the body is set in motion | Follows suit, and adds momentum that it does not store |
"""

from typing import Annotated, NamedTuple

from protocol.core.jit import Table
from protocol.core.rotations import Quaternion
from protocol.core.vectors import Matrix, Vector, add, vector
from sim.wiring import TORQUES


class Step(NamedTuple):
    length: float
    count_a_tick: int
    rate: Vector  # now
    acceleration: Vector  # through the last step that has ended


class Ahead(NamedTuple):
    """How far into a step."""

    seconds: float
    halves: int


class Instant(NamedTuple):
    time: float
    attitude: Quaternion
    rate: Vector
    inertia: Matrix


class Torques(NamedTuple):
    """In body axes."""

    control: Vector
    disturbance: Vector


class HeldTorques(NamedTuple):
    """Those that are set once a tick."""

    rows: Annotated[Table, TORQUES]

    def exert(self, torques: Torques, now: Instant) -> Torques:
        control, disturbance = torques
        for row in self.rows:
            control, disturbance = add(control, vector(row.control)), add(disturbance, vector(row.disturbance))
        return Torques(control, disturbance)
