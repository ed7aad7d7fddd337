"""The rotor monitor. It follows each gimbal and wheel with two copies of the local estimator.

One sees the real readings; the other sees those of a device that ignores its commands. When both tell the same story
for long enough, the device is out. Both go by the commands of the moment at which each reading was taken.
"""

import math
from typing import Annotated

from fsw.actuators.table import GIMBAL, SLOW, ActuatorTable
from fsw.fault_estimation.local import Gains, observe
from fsw.sensors.observations import MISSED_SAMPLES
from protocol.core.jit import Record, Table, kernel, record
from protocol.core.vectors import clip

HEALTHY, UNRESPONSIVE, RUNAWAY, SPUN_DOWN, RECOVERED, BIASED, ERRATIC = range(7)
REASONS = {
    UNRESPONSIVE: "it does not respond to its commands",
    RUNAWAY: "it moves in a way that its commands do not explain",
    SPUN_DOWN: "its speed is below half of nominal",
}
_LIKENESS = 0.3  # how near the two estimates must be, as a share of their size
_RUNAWAY = 0.3  # share of the limit
_STALE = 0.5  # s without a reading, or a few samples if that is longer, after which the evidence is set aside
_ERRATIC, _FADING = 2.5, 0.98  # jumps of a reading that condemn its sensor, and what is left of each a sample later
_SPUN_UP = 0.9  # of nominal
_PROBATION = 10  # times the persistence
_PULSE = 0.05  # of the limit, beyond the floor

ROTOR_MONITOR = record(
    floor=float,  # a smaller fault than this proves nothing
    persistence=float,
    retry_after=float,
    sensor=int,  # the place of its encoder or tachometer
    excused=bool,  # while its sensor may be frozen
    angle=float,
    fault=float,
    unresponsive_angle=float,  # the same two for a device that ignores its commands
    unresponsive_fault=float,
    offset=float,  # the part of its fault that no lack of response explains
    told=float,  # what that was when it was last reported
    jumps=float,  # of its reading, lately
    suspicion=float,  # s
    verdict=int,  # of this cycle
    cause=int,  # for which the monitor isolated it
    trial=float,  # s since then, or since its last trial
)
RotorMonitors = Annotated[Table, ROTOR_MONITOR]


@kernel
def monitor_rotors(rotors: ActuatorTable, rotor_monitors: RotorMonitors, gains: Gains, elapsed: float) -> bool:
    """Update both estimators of each rotor and judge it. Returns whether any has a verdict."""
    found = False
    for i, rotor in enumerate(rotors):
        monitor = rotor_monitors[i]
        expected = rotor.expected_then
        monitor.angle, monitor.fault = observe(
            monitor.angle, monitor.fault, rotor.integral, expected + rotor.friction_then, rotor, gains[i], elapsed
        )
        still = rotor.integral * 0.0  # zero, or NaN when the real one has no reading either
        monitor.unresponsive_angle, monitor.unresponsive_fault = observe(
            monitor.unresponsive_angle, monitor.unresponsive_fault, still, expected, rotor, gains[i], elapsed
        )
        usable = 0.0 < elapsed <= gains[i].longest_gap and rotor.waited <= max(_STALE, MISSED_SAMPLES * rotor.interval)
        monitor.verdict = HEALTHY
        if math.isfinite(rotor.integral):
            monitor.jumps = _FADING * monitor.jumps + (1.0 if rotor.jumped else 0.0)
        if monitor.jumps > _ERRATIC:
            monitor.verdict = ERRATIC
            monitor.jumps = 0.0
        elif rotor.failed and monitor.cause == UNRESPONSIVE and usable and _is_only_biased(rotor, monitor, elapsed):
            monitor.verdict = RECOVERED
        elif rotor.failed and monitor.cause != HEALTHY:
            monitor.verdict = _retry(rotor, monitor, abs(elapsed), usable)
        elif usable and not (rotor.failed or monitor.excused or monitor.jumps > _FADING**10):
            monitor.verdict = _judge(rotor, monitor, elapsed)
        found |= monitor.verdict != HEALTHY
    return found


@kernel
def _judge(rotor: Record, monitor: Record, elapsed: float) -> int:
    # Near rest, dry friction can swallow a healthy wheel's command.
    """The verdict on a rotor that is in use."""
    near_rest = abs(rotor.speed) < 2 * SLOW + (abs(rotor.pending) + 3 * rotor.integral_noise) / rotor.inertia
    floor = monitor.floor + 2 * rotor.coulomb if near_rest else monitor.floor
    asked = abs(monitor.unresponsive_fault)
    least, most = min(monitor.unresponsive_fault, 0.0), max(monitor.unresponsive_fault, 0.0)
    unexplained = monitor.fault - clip(monitor.fault, least, most)
    # A command that cancels a bias seems to be ignored. But the bias came first, when no command explained it.
    monitor.offset = clip(monitor.offset, monitor.fault - most - floor / 4, monitor.fault - least + floor / 4)
    verdict = HEALTHY
    if rotor.kind == GIMBAL and rotor.speed < rotor.nominal_speed / 2:
        verdict = SPUN_DOWN
    elif abs(unexplained) > _RUNAWAY * rotor.high + floor:
        verdict = RUNAWAY
    elif (
        asked > floor and max(abs(monitor.fault - monitor.unresponsive_fault), abs(monitor.offset)) < _LIKENESS * asked
    ):
        verdict = UNRESPONSIVE
    if verdict != HEALTHY:
        monitor.suspicion += elapsed
    else:  # a good response clears the record fast, and silence slowly
        monitor.suspicion = max(0.0, monitor.suspicion - elapsed * (1.0 if asked > floor else 0.1))
    if verdict == HEALTHY and abs(monitor.offset) > floor + 2 * abs(monitor.told):
        monitor.told = monitor.offset
        return BIASED
    return verdict if monitor.suspicion >= monitor.persistence else HEALTHY


@kernel
def _is_only_biased(rotor: Record, monitor: Record, elapsed: float) -> bool:
    """Whether an isolated rotor has only a bias. One that moves as soon as it is no longer commanded was answering
    after all, and only a command can hold it."""
    moves = monitor.floor + 2 * rotor.coulomb < abs(monitor.fault) < _RUNAWAY * rotor.high
    if moves and abs(monitor.unresponsive_fault) < abs(monitor.fault) / 2:
        monitor.suspicion += elapsed
    else:
        monitor.suspicion = 0.0
    monitor.offset = monitor.fault
    return monitor.suspicion >= monitor.persistence


@kernel
def _retry(rotor: Record, monitor: Record, elapsed: float, usable: bool) -> int:
    """The verdict on an isolated rotor. A CMG's rotor shows by itself that it is up to speed. Anything else must follow
    a pulse one way and then the other."""
    before = monitor.trial - monitor.retry_after
    monitor.trial += elapsed
    if monitor.cause == SPUN_DOWN:
        is_up_to_speed = rotor.speed > _SPUN_UP * rotor.nominal_speed
        if not is_up_to_speed:
            monitor.trial = 0.0
        return RECOVERED if monitor.trial > _PROBATION * monitor.persistence else HEALTHY
    now = monitor.trial - monitor.retry_after
    length = 3 * monitor.persistence + rotor.late * elapsed  # of a pulse
    if now < 0.0:
        return HEALTHY
    if max(before, 0.0) // length < now // length:
        followed = (
            usable
            and abs(monitor.unresponsive_fault) > monitor.floor
            and abs(monitor.fault) < abs(monitor.unresponsive_fault) / 2
        )
        if not followed:
            monitor.trial = 0.0
        if not followed or now >= 2 * length:
            return RECOVERED if followed else HEALTHY
    pulse = min(rotor.high, 2 * monitor.floor + 4 * rotor.coulomb + _PULSE * rotor.high)
    rotor.lower = rotor.upper = pulse if now < length else -pulse
    return HEALTHY
