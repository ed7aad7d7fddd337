"""How servos, coils and thruster valves answer a command. The plant runs these; flight software predicts by them."""

import math

from protocol.core.jit import kernel
from protocol.core.vectors import clip


@kernel
def servo_share(lag: float, period: float) -> float:
    """The part of a rate error that a first-order servo removes in one period."""
    return -math.expm1(-period / lag) if lag > 0.0 else 1.0


@kernel
def servo(rate: float, target: float, lag: float, max_acceleration: float, period: float) -> tuple[float, float]:
    """The rate at the start of the period and the acceleration held through it. An ideal servo jumps."""
    if lag == 0.0 and max_acceleration == math.inf:
        return target, 0.0
    return rate, clip((target - rate) * servo_share(lag, period) / period, -max_acceleration, max_acceleration)


@kernel
def coil_current(dipole: float, command: float, lag: float, driven: float, period: float) -> tuple[float, float]:
    """A coil's mean dipole through the period and its dipole at the end, if it is `driven` for the first seconds."""
    if lag == 0.0:
        return (command, command) if driven >= period else (command * driven / period, 0.0)
    peak = dipole + (command - dipole) * servo_share(lag, driven)
    end = peak * (1 - servo_share(lag, period - driven))
    return (command * driven - lag * (end - dipole)) / period, end


@kernel
def driven_for(time: float, duty_ticks: int, duty_seconds: float, period: float) -> float:
    """How long the coils are driven in the tick that starts at `time`."""
    left = duty_seconds - round(time / period) % duty_ticks * period
    return period if left > period * (1 - 1e-9) else left if left > period * 1e-9 else 0.0


@kernel
def valve(command: float, pulse_left: float, min_impulse: float, full: float, period: float) -> tuple[float, float]:
    """A thruster's mean output through the period, and the impulse of its pulse that is left after it."""
    if pulse_left <= 0.0 and command > 0.0:
        pulse_left = min_impulse
    torque = max(command, min(full, pulse_left / period))
    return torque, pulse_left - full * period if pulse_left > full * period else 0.0
