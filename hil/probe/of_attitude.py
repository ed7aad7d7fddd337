"""Whether a flight software has the conventions right: stimuli on a rate table, then a short closed-loop trial.

A mistake is named by undoing it: if the loop is sound only when it is sent scalar-last quaternions, it reads them so.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fsw.control import controllers
from fsw.guidance.earth import Nadir
from fsw.guidance.inertial import Hold, RateProfile
from hil.probe.examiner import Examiner
from hil.probe.response import Response, Slopes, leg_ticks, measure
from hil.probe.stimulus import Stimulus
from protocol.core.jit import Array
from protocol.core.units import DEGREE
from protocol.devices.kind import Form
from protocol.wire.messages import Command

# How to send a quaternion so that a peer with each mistake reads it rightly: the order of its parts, and their signs.
_MISREADINGS = {
    "scalar-last; it is scalar first: w, x, y, z": ([1, 2, 3, 0], [1, 1, 1, 1]),
    "conjugated; it rotates body vectors into the inertial frame": ([0, 1, 2, 3], [1, -1, -1, -1]),
    "scalar-last and conjugated; it is w, x, y, z, from body to inertial": ([1, 2, 3, 0], [-1, -1, -1, 1]),
    "with its last part taken for w; it is scalar first, not scalar-last": ([3, 0, 1, 2], [1, 1, 1, 1]),
}
_SIGNS = {
    "wheel": "a command is the motor torque on the rotor, and the body feels the opposite",
    "magnetorquer": "a command is the dipole m along the coil's axis, and the torque is m x B",
}
_RATES = 0.05 * DEGREE, 1.0 * DEGREE, 0.003 * DEGREE  # rad/s: as a rule; past a dead band; below a limit
_SPIN = 3 * DEGREE  # rad/s, for a detumbling law
_SHARE, _COIL_SHARE = 0.1, 1e-3  # of the strongest response, below which a sign is not judged
_ON_TARGET = 3 * DEGREE
_RELEASE = 3 * DEGREE
_TRIAL = 60.0, 2000  # seconds and ticks, at most
# Loops are designed for a damping ratio of 0.4 to 2, which a factor of 57.3 on the rate takes beyond these.
_DAMPING = 0.045, 15.0
_USUAL_DAMPING = 0.15, 6.0
_CAUSES = (
    "Check the quaternion (scalar first, body to inertial), radians in place of degrees, each actuator's sign, "
    "and that its target is that of [fsw.guidance]"
)
_CONVENTIONS = "Quaternion convention", "Rate in rad/s", "Closed loop"


class AttitudeExam:
    """`exchange` sends the stimulus's telemetry and returns the answer. `order` says if a telecommand was accepted."""

    def __init__(
        self,
        examiner: Examiner,
        stimulus: Stimulus,
        exchange: Callable[[], Command],
        order: Callable[[dict[str, Any]], bool],
    ) -> None:
        self._examiner, self._stimulus, self._exchange, self._order = examiner, stimulus, exchange, order
        self._vehicle = vehicle = stimulus.vehicle
        self._devices = np.array([device for device, bank in vehicle.banks.items() for _ in bank.labels])
        self._limits = np.concatenate([bank.high for bank in vehicle.banks.values()])
        self._coils, self._ticks = self._devices == "magnetorquer", leg_ticks(vehicle)
        self._signs = np.zeros(len(self._devices))  # 1 right, -1 reversed, 0 not shown
        self._saturated = 0  # ticks
        self._strains = False  # whether it saturates while at rest on the target

    def examine(self) -> None:
        fsw = self._examiner.scenario.fsw
        if fsw.mode in ("standby", "open-loop") or controllers.of(fsw.controller).open_loop:
            self._skip((*_CONVENTIONS, "Actuator signs"), "the scenario closes no attitude loop")
            return
        pointing = self._order({"command": "mode", "mode": "pointing"}) or fsw.mode == "pointing"
        if self._coils.all():
            self._skip(_CONVENTIONS, "coils alone do not hold an attitude for a short trial")
        elif not pointing:
            self._skip(_CONVENTIONS, f"it starts in {fsw.mode} mode, and did not accept an order to point")
        elif not isinstance(self._stimulus.target, Hold.Settings | Nadir.Settings):
            self._skip(_CONVENTIONS, f"the '{fsw.guidance.type}' target gives no attitude to try them at")
            self._best_response()
        else:
            self._try_pointing()
        if self._coils.any():
            self._try_coils(detumbles=fsw.mode == "detumble")
        self._judge_signs()

    def _try_pointing(self) -> None:
        judge, inertia = self._examiner.judge, self._vehicle.inertia
        has_quaternions = any(reading.form == Form.QUATERNION for reading in self._vehicle.readings)
        mistake, (response, angle) = "", self._best_response()
        signs, strains = self._signs, self._strains
        for wrong, (order, factors) in _MISREADINGS.items() if has_quaternions and angle > _ON_TARGET else ():
            self._stimulus.alter = self._resender(order, factors)
            if (undone := self._best_response())[1] < _ON_TARGET:
                mistake, (response, angle), signs = wrong, undone, self._signs
                break
        self._stimulus.alter, self._signs = lambda readings: None, signs
        moving = isinstance(self._stimulus.target, RateProfile.Settings | Nadir.Settings)
        settled = self._trial(may_lag=moving and angle < math.inf and not mistake)

        if angle < _ON_TARGET and has_quaternions:
            or_gyro = (
                ". If its actuators are right after all, the gyro's sign is reversed" if (signs <= 0).all() else ""
            )
            judge(_CONVENTIONS[0], not mistake, f"it reads the quaternion {mistake}{or_gyro}")
        elif angle > _ON_TARGET:
            self._skip(_CONVENTIONS[: 1 if response else 2], "its torque did not draw the vehicle to the target")
        if strains and not (mistake or settled):
            judge("At rest on the target", False, f"it drives an actuator to its limit there. {_CAUSES}")
        elif _ON_TARGET < angle < math.inf and not settled:
            fix = f"it would come to rest about {angle / DEGREE:.2g} deg off. {_CAUSES}"
            judge("At rest on the target", False, fix, failing="warn" if moving else "fail")
        if response:
            self._judge_damping(response.damping_ratio(self._weights(), inertia), settled)

    def _judge_damping(self, ratio: float, settled: bool) -> None:
        """A slow filter on the rate also gives an odd ratio, so a loop that settled in its trial is only warned."""
        name, seen = _CONVENTIONS[1], f"damping ratio {ratio:.2g}"
        if _DAMPING[0] < ratio < _DAMPING[1] or settled:
            fix = f"{seen}, which is unusual; check for degrees in place of radians"
            self._examiner.judge(name, _USUAL_DAMPING[0] < ratio < _USUAL_DAMPING[1], fix, seen, "warn")
        else:
            slip = "takes the gyro's rad/s for degrees a second" if ratio < 1 else "uses degrees where radians are due"
            self._examiner.judge(name, False, f"{seen}, so its rate term is far off; most likely it {slip}")

    def _best_response(self) -> tuple[Response | None, float]:
        """One that draws the vehicle back, once any reversed actuator is allowed for, and where it would rest."""
        self._signs = np.zeros(len(self._signs))
        for rate in _RATES:
            if response := self._response(rate):
                self._signs = response.damping.signs(~self._coils, _SHARE)
                if (angle := response.resting_angle(self._weights(), self._vehicle.inertia)) < math.inf:
                    return response, angle
        return None, math.inf

    def _response(self, rate: float) -> Response | None:
        """None if an actuator was at its limit for much of the time, since that hides the gains."""
        for _ in range(2):  # the first turn lets it come to rest
            self._saturated = 0
            for _ in range(self._ticks // 2):
                self._tick(np.zeros(3))
        self._strains = self._saturated == self._ticks // 2
        response = None if self._strains else measure(self._tick, rate, self._ticks)
        return response if self._saturated < self._ticks else None

    def _tick(self, rate: Array) -> tuple[Array, Array]:
        stimulus, command = self._stimulus, self._exchange()
        offset, values = stimulus.offset, stimulus.efforts(command)
        self._saturated += bool(np.any(np.abs(values) > 0.99 * self._limits, where=~self._coils))
        torques = stimulus.authority() * values[:, None]
        stimulus.step(command, rate)
        return offset, torques

    def _trial(self, may_lag: bool) -> bool:
        """A slow peer passes as long as it closes on the target. Returns whether it got there and stayed."""
        stimulus, period = self._stimulus, self._vehicle.period
        for rate in [np.full(3, _RELEASE / math.sqrt(3) / (2 * self._ticks * period))] * (2 * self._ticks):
            self._tick(rate)
        self._tick(np.zeros(3))
        stimulus.release()
        errors, near_since = [stimulus.error / _RELEASE], math.inf
        while len(errors) < min(_TRIAL[0] / period, _TRIAL[1]) and len(errors) < 2 * near_since and errors[-1] < 2:
            stimulus.step(self._exchange())
            errors.append(stimulus.error / _RELEASE)
            near_since = min(near_since, len(errors)) if errors[-1] < 1 / 3 else math.inf
        stimulus.grip()

        start, seconds = f"released {_RELEASE / DEGREE:g} deg off", len(errors) * period
        seen = f"{start}, it was {errors[-1] * _RELEASE / DEGREE:.3g} deg off after {seconds:.3g} s"
        crossed = next((i for i, error in enumerate(errors) if error < 0.5), len(errors))
        swings = max(errors[crossed:], default=0.0) > 0.9 and near_since > len(errors) / 2
        if errors[-1] >= 2 or swings:
            what = f"{start}, it swings about the target without dying away" if swings else seen
            self._examiner.judge(
                "Closed loop", False, f"{what}. {_CAUSES}", failing="warn" if may_lag and not swings else "fail"
            )
        elif errors[-1] < 0.999:
            self._examiner.judge("Closed loop", True, "", seen)
        else:
            self._examiner.judge("Closed loop", False, f"{seen}: it did not close on its target", failing="warn")
        return len(errors) - near_since > near_since / 2 and not swings

    def _try_coils(self, detumbles: bool) -> None:
        """Coils must damp a spin, or unload the wheels, or both."""
        spin = unloading = np.zeros(len(self._coils))
        if detumbles:
            self._order({"command": "mode", "mode": "detumble"})
            spin = self._spinning()
            self._order({"command": "mode", "mode": "pointing"})
        errors = self._examiner.errors
        if self._vehicle.counts["wheel"]:
            unloading = self._unloading().signs(self._coils, _COIL_SHARE)
        if self._examiner.errors > errors:  # its fault detection saw through the readings, and it gave up its wheels
            unloading = np.zeros(len(self._coils))
        elif not (detumbles or unloading.any()):
            spin = self._spinning()
        self._signs += np.where(np.minimum(spin, unloading) < 0, -1, np.maximum(spin, unloading))

    def _spinning(self) -> Array:
        return measure(self._tick, _SPIN, self._ticks).damping.signs(self._coils, _COIL_SHARE)

    def _unloading(self) -> Slopes:
        """The tachometers are made to show much momentum along each axis in turn."""
        wheels, span = self._vehicle.spacecraft.wheels, self._vehicle.telemetry.spans["measured_wheel_speed"]
        speeds = np.linalg.pinv(np.transpose(wheels.axes) * wheels.inertia).T
        momentum = 0.7 * np.min(wheels.max_speed or 300.0) / np.abs(speeds).max()

        def torques(shown: Array) -> Array:
            def alter(readings: Array) -> None:
                readings[span] = shown + readings[span] * 1e-6  # which leaves a trace of noise

            self._stimulus.alter = alter
            return np.array([self._tick(np.zeros(3))[1] for _ in range(self._ticks)][self._ticks // 2 :])

        sides = [(torques(momentum * unit), torques(-momentum * unit)) for unit in speeds]
        self._stimulus.alter = lambda readings: None
        return Slopes.between(sides, 2 * momentum)

    def _weights(self) -> Array:
        return np.where(self._signs < 0, -1.0, 1.0)

    def _judge_signs(self) -> None:
        layout = self._vehicle.command
        labels = [label.replace("_", " ") for channel in layout for label in channel.labels]
        names = np.array([f"{device} {label}" for device, label in zip(self._devices, labels, strict=True)])
        wrong, right = self._signs < 0, self._signs > 0
        advice = "".join(f"; {text}" for device, text in _SIGNS.items() if device in self._devices[wrong])
        fix = f"the sign is reversed on {', '.join(names[wrong])}{advice}".replace("magnetorquer", "magnetorquer coil")
        if self._signs.any():
            self._examiner.judge("Actuator signs", not wrong.any(), fix, ", ".join(names[right]))
        if not self._signs.all():
            self._skip([f"The sign of {', '.join(names[self._signs == 0])}"], "no stimulus drew a clear command")

    def _resender(self, order: list[int], signs: list[int]) -> Callable[[Array], None]:
        spans = [reading.span for reading in self._vehicle.readings if reading.form == Form.QUATERNION]

        def resend(readings: Array) -> None:
            for span in spans:
                readings[span] = readings[span][order] * signs

        return resend

    def _skip(self, names: Any, reason: str) -> None:
        self._examiner.not_tested += [(name, reason) for name in names]
