"""Flexible modes: `[[spacecraft.flexible_modes]]`.

With coupling c, a mode obeys  x'' + 2 z W x' + W^2 x + c . w' = 0,  and adds c x' to the momentum. Its states are
x and p = x' + c . w, which no acceleration of the body changes. The body then turns with the inertia J - c c'.
"""

import math
from typing import Annotated, NamedTuple

from protocol.core.jit import Array, Table, record, table
from protocol.core.vectors import Matrix, Vector, add, add_outer, dot, vector
from protocol.devices.tables import FlexibleMode
from sim.dynamics.effects import Ahead, Instant, Step, Torques, rare
from sim.wiring import STATE, Wiring

MODE = record(coupling=3, frequency=float, damping=float)


@rare
class Flexing(NamedTuple):
    modes: Annotated[Table, MODE]
    bends: Annotated[Table, STATE]  # x
    swings: Annotated[Table, STATE]  # p
    true_bends: Array
    true_rates: Array

    def place(self, momentum: Array, rate: Vector) -> Array:
        for mode, swing, own_rate in zip(self.modes, self.swings, self.true_rates, strict=True):
            swing.value = swing.trial = own_rate + mode.coupling @ rate
        return momentum + self.true_rates @ self.modes["coupling"]

    def begin(self, inertia: Matrix, step: Step) -> Matrix:
        for mode in self.modes:
            inertia = add_outer(inertia, mode.coupling, -1.0)
        return inertia

    def carry(self, momentum: Vector, ahead: Ahead) -> Vector:
        for i, mode in enumerate(self.modes):
            momentum = add(momentum, vector(mode.coupling), self.swings[i].trial)
        return momentum

    def exert(self, torques: Torques, now: Instant) -> Torques:
        for i, mode in enumerate(self.modes):
            bend, swing = self.bends[i], self.swings[i]
            bend.slope = swing.trial - dot(mode.coupling, now.rate)
            swing.slope = -mode.frequency * (2 * mode.damping * bend.slope + mode.frequency * bend.trial)
        return torques

    def end(self, reaction: Vector, step: Step) -> Vector:
        for i, mode in enumerate(self.modes):
            self.true_bends[i] = self.bends[i].value
            self.true_rates[i] = self.swings[i].value - dot(mode.coupling, step.rate)
        return reaction


def flexing(modes: list[FlexibleMode], wiring: Wiring) -> Flexing:
    rows = table(
        MODE,
        len(modes),
        coupling=[mode.coupling for mode in modes],
        frequency=[math.tau * mode.frequency_hz for mode in modes],
        damping=[mode.damping for mode in modes],
    )
    states = wiring.add_states(len(modes)), wiring.add_states(len(modes))
    return Flexing(rows, *states, wiring["true_modal_displacement"], wiring["true_modal_rate"])
