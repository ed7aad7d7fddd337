"""The disturbance torque that a scenario gives as a waveform: `[environment.disturbance]`."""

from typing import Annotated, NamedTuple

from protocol.core.jit import Table
from protocol.core.vectors import add
from protocol.core.waveform import TERM, waveform
from sim.dynamics.effects import Instant, Torques


class Waves(NamedTuple):
    terms: Annotated[Table, TERM]

    def exert(self, torques: Torques, now: Instant) -> Torques:
        return Torques(torques.control, add(torques.disturbance, waveform(self.terms, now.time)))
