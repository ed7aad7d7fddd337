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

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, TypeVar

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
    """The control and disturbance torques on the body, in body axes."""

    control: Vector
    disturbance: Vector


_rare: set[type] = set()
Effect = TypeVar("Effect", bound=type)


def rare(effect: Effect) -> Effect:
    """Marks one that few vehicles have. Its first field is a table, which is empty if the vehicle lacks it."""
    _rare.add(effect)
    return effect


def needed(effects: Sequence[Any]) -> list[Any]:
    """The rare ones go in together or not at all. So a plain vehicle pays nothing for them, and two compiled
    integrators serve all vehicles."""
    wanted = any(len(effect[0]) for effect in effects if type(effect) in _rare)
    return [effect for effect in effects if wanted or type(effect) not in _rare]


class HeldTorques(NamedTuple):
    """The effect of the torques that are set once a tick, and held until the next."""

    rows: Annotated[Table, TORQUES]

    def exert(self, torques: Torques, now: Instant) -> Torques:
        control, disturbance = torques
        for row in self.rows:
            control, disturbance = add(control, vector(row.control)), add(disturbance, vector(row.disturbance))
        return Torques(control, disturbance)
