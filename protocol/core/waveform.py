"""A vector that varies as a constant plus sinusoids: disturbance torques, prescribed torques, wobble."""

import math

from protocol.core.jit import Table, kernel, record, table
from protocol.core.settings import PerAxis, Settings, Triple, key
from protocol.core.vectors import ZERO, Vector, add

TERM = record(amplitude=3, frequency=3, phase=3)


class Sinusoid(Settings):
    """amplitude * sin(frequency * time + phase), on each axis."""

    amplitude: Triple = key(..., "N m", "Amplitude on each body axis.")
    frequency: PerAxis = key(..., "rad/s", "Angular frequency: one for all axes, or one each.")
    phase: PerAxis = key(0.0, "rad", "Phase at time zero: one for all axes, or one each.")


class Waveform(Settings):
    """A torque in body axes: a constant plus sinusoids."""

    constant: Triple = key([0.0, 0.0, 0.0], "N m", "The constant part.")
    sinusoids: list[Sinusoid] = key([], "", "The varying parts.")

    def terms(self) -> Table:
        waves = list(self.sinusoids)
        if any(self.constant):
            waves.append(Sinusoid(amplitude=self.constant, frequency=0.0, phase=math.pi / 2))
        terms = table(TERM, len(waves))
        for i, wave in enumerate(waves):
            terms[i] = wave.amplitude, wave.frequency, wave.phase
        return terms


@kernel
def sinusoid(amplitude: Vector, frequency: Vector, phase: Vector, time: float) -> Vector:
    x, y, z = add(phase, frequency, time)
    return amplitude[0] * math.sin(x), amplitude[1] * math.sin(y), amplitude[2] * math.sin(z)


@kernel
def waveform(terms: Table, time: float) -> Vector:
    total = ZERO
    for term in terms:
        total = add(total, sinusoid(term.amplitude, term.frequency, term.phase, time))
    return total
