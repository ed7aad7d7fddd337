"""Watches each gimbal and wheel with two copies of the local estimator.

One sees the real readings; the other sees those of a device that ignores its commands. When both tell the same story
for long enough, the device is out. Both go by the commands of the moment at which each reading was taken.
"""

import math
from typing import Annotated

from fsw.actuators.table import GIMBAL, SLOW, Rows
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

WATCH = record(
    floor=float,  # a smaller fault than this proves nothing
    persistence=float,
    retry_after=float,
    sensor=int,  # the place of its encoder or tachometer
    excused=bool,  # while its sensor may be frozen
    angle=float,
    fault=float,
    deaf_angle=float,  # the same two for a device that ignores its commands
    deaf_fault=float,
    offset=float,  # the part of its fault that no lack of response explains
    told=float,  # what that was when it was last reported
    jumps=float,  # of its reading, lately
    suspicion=float,  # s
    verdict=int,  # of this cycle
    cause=int,  # for which the monitor isolated it
    trial=float,  # s since then, or since its last trial
)
Watches = Annotated[Table, WATCH]


@kernel
def watch_rotors(rotors: Rows, watches: Watches, gains: Gains, elapsed: float) -> bool:
    """Returns whether there is a verdict on any."""
    found = False
    for i, rotor in enumerate(rotors):
        watch, expected = watches[i], rotor.expected_then
        watch.angle, watch.fault = observe(
            watch.angle, watch.fault, rotor.integral, expected + rotor.friction_then, rotor, gains[i], elapsed
        )
        still = rotor.integral * 0.0  # zero, or NaN when the real one has no reading either
        watch.deaf_angle, watch.deaf_fault = observe(
            watch.deaf_angle, watch.deaf_fault, still, expected, rotor, gains[i], elapsed
        )
        usable = 0.0 < elapsed <= gains[i].longest_gap and rotor.waited <= max(_STALE, MISSED_SAMPLES * rotor.interval)
        watch.verdict = HEALTHY
        if math.isfinite(rotor.integral):
            watch.jumps = _FADING * watch.jumps + rotor.jumped
        if watch.jumps > _ERRATIC:
            watch.verdict, watch.jumps = ERRATIC, 0.0
        elif rotor.failed and watch.cause == UNRESPONSIVE and usable and _is_only_biased(rotor, watch, elapsed):
            watch.verdict = RECOVERED
        elif rotor.failed and watch.cause != HEALTHY:
            watch.verdict = _retry(rotor, watch, abs(elapsed), usable)
        elif usable and not (rotor.failed or watch.excused or watch.jumps > _FADING**10):
            watch.verdict = _judge(rotor, watch, elapsed)
        found |= watch.verdict != HEALTHY
    return found


@kernel
def _judge(rotor: Record, watch: Record, elapsed: float) -> int:
    # Near rest, dry friction can swallow a healthy wheel's command.
    near_rest = abs(rotor.speed) < 2 * SLOW + (abs(rotor.pending) + 3 * rotor.integral_noise) / rotor.inertia
    floor, asked = watch.floor + 2 * rotor.coulomb * near_rest, abs(watch.deaf_fault)
    least, most = min(watch.deaf_fault, 0.0), max(watch.deaf_fault, 0.0)
    unexplained = watch.fault - clip(watch.fault, least, most)
    # A command that cancels a bias seems to be ignored. But the bias came first, when no command explained it.
    watch.offset = clip(watch.offset, watch.fault - most - floor / 4, watch.fault - least + floor / 4)
    verdict = HEALTHY
    if rotor.kind == GIMBAL and rotor.speed < rotor.nominal_speed / 2:
        verdict = SPUN_DOWN
    elif abs(unexplained) > _RUNAWAY * rotor.high + floor:
        verdict = RUNAWAY
    elif asked > floor and max(abs(watch.fault - watch.deaf_fault), abs(watch.offset)) < _LIKENESS * asked:
        verdict = UNRESPONSIVE
    if verdict != HEALTHY:
        watch.suspicion += elapsed
    else:  # a good response clears the record fast, and silence slowly
        watch.suspicion = max(0.0, watch.suspicion - elapsed * (1.0 if asked > floor else 0.1))
    if verdict == HEALTHY and abs(watch.offset) > floor + 2 * abs(watch.told):
        watch.told = watch.offset
        return BIASED
    return verdict if watch.suspicion >= watch.persistence else HEALTHY


@kernel
def _is_only_biased(rotor: Record, watch: Record, elapsed: float) -> bool:
    """One that moves as soon as it is no longer commanded was answering after all, and only a command can hold it."""
    moves = watch.floor + 2 * rotor.coulomb < abs(watch.fault) < _RUNAWAY * rotor.high
    watch.suspicion = (watch.suspicion + elapsed) * (moves and abs(watch.deaf_fault) < abs(watch.fault) / 2)
    watch.offset = watch.fault
    return watch.suspicion >= watch.persistence


@kernel
def _retry(rotor: Record, watch: Record, elapsed: float, usable: bool) -> int:
    """A rotor shows by itself that it is up to speed. Anything else must follow a pulse one way and then the other."""
    before, watch.trial = watch.trial - watch.retry_after, watch.trial + elapsed
    if watch.cause == SPUN_DOWN:
        watch.trial *= rotor.speed > _SPUN_UP * rotor.nominal_speed
        return RECOVERED if watch.trial > _PROBATION * watch.persistence else HEALTHY
    now, length = watch.trial - watch.retry_after, 3 * watch.persistence + rotor.late * elapsed
    if now < 0.0:
        return HEALTHY
    if max(before, 0.0) // length < now // length:
        followed = usable and abs(watch.deaf_fault) > watch.floor and abs(watch.fault) < abs(watch.deaf_fault) / 2
        if not followed:
            watch.trial = 0.0
        if not followed or now >= 2 * length:
            return RECOVERED if followed else HEALTHY
    pulse = min(rotor.high, 2 * watch.floor + 4 * rotor.coulomb + _PULSE * rotor.high)
    rotor.lower = rotor.upper = pulse if now < length else -pulse
    return HEALTHY
