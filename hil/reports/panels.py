"""Which plots a run gets, chosen by the signals that it has."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hil.record.log import Description
from protocol.vehicle import COMMANDED


class Line(NamedTuple):
    column: str
    label: str
    pale: bool = False  # drawn behind: a command under its response, or the truth under its estimate


class Panel(NamedTuple):
    section: str
    title: str
    lines: Sequence[Line]
    suffix: str = ""  # of the unit to show; by default degrees for radians, and otherwise SI
    limits: Sequence[float] = ()
    log: bool = False
    wide: bool = False
    least: float = 0.0  # the axis spans at least this either way, so that round-off does not look like a fault


def panels(run: Description, parted: bool) -> list[Panel]:
    """`parted` says that the flight software reported another target than the one ordered."""
    found = []
    for panel in (*_attitude(run, parted), *_actuators(run), *_faults(run), *_momentum(run), *_timing()):
        if lines := [line for line in panel.lines if line.column in run.signals]:
            found.append(panel._replace(lines=lines))
    return found


def _each(run: Description, name: str) -> list[Line]:
    channel = run.signals.channels.get(name)
    return (
        [Line(column, label) for column, label in zip(channel.columns, channel.labels, strict=True)] if channel else []
    )


def _side(run: Description, otherwise: str) -> str:
    return "true" if "true_attitude" in run.signals else otherwise


def _attitude(run: Description, parted: bool) -> Iterator[Panel]:
    errors = [Line("pointing_error", "from the ordered target")]
    if parted:
        errors.append(Line("reported_pointing_error", "from the target that the FSW reports"))
    guidance = [run.scenario["fsw"]["guidance"], *run.scenario["timeline"]]
    if any(entry.get("type") in ("slew", "nadir", "ground-site") for entry in guidance):
        errors.append(Line("tracking_error", "from the shaped reference", pale=True))
    yield Panel("Attitude", "Pointing error", errors, log=True, wide=True)
    yield Panel("Attitude", "Body rate", _each(run, f"{_side(run, 'estimated')}_body_rate"), wide=True)
    sheet = run.vehicle.sensors.star_tracker
    if run.scenario["fsw"]["navigation"]["type"] != "direct" or sheet.noise:
        knowledge = [
            Line("attitude_estimate_error", "error"),
            Line("attitude_uncertainty", "expected by the filter", pale=True),
        ]
        yield Panel("Attitude", "Attitude knowledge", knowledge, log=True, wide=True)
    if run.vehicle.counts["sun_sensor"]:
        yield Panel("Attitude", "Angle of the Sun axis from the Sun", [Line("sun_angle", "")], wide=True)


def _actuators(run: Description) -> Iterator[Panel]:
    for device, (quantity, _) in COMMANDED.items():
        one_way = device == "thruster" or (device == "magnetorquer" and run.vehicle.spacecraft.magnetorquers.one_way)
        for (column, label, _), limit in zip(
            _each(run, f"{quantity}_command"), run.vehicle.limits(device), strict=True
        ):
            lines = [Line(column, "command", pale=run.side == "plant"), Line(f"true_{quantity}_{label}", "response")]
            title = (
                f"{device.capitalize()} {label.replace('_', ' ')} "
                f"{'torque' if device == 'thruster' else quantity.split('_')[-1]}"
            )
            yield Panel("Actuators", title, lines, limits=(0.0 if one_way else -limit, limit))


def _faults(run: Description) -> Iterator[Panel]:
    estimating = run.scenario["fsw"]["fault_estimator"]["type"] != "none"
    for device, less in (("gimbal", "command"), ("wheel", "command and friction")):
        if estimating or any(fault["device"] == device for fault in run.scenario["faults"]):
            for column, number, _ in _each(run, f"estimated_{device}_fault"):
                lines = [Line(f"true_{device}_fault_{number}", "true", pale=True), Line(column, "estimated")]
                title = f"{device.capitalize()} {number} fault: response less {less}"
                yield Panel("Faults", title, lines, least=run.vehicle.limits(device).max() / 100)
    if run.scenario["fsw"]["fault_estimator"]["type"] == "rls" or "monitor" in run.scenario["fsw"]:
        for device in ("gimbal", "wheel"):
            yield Panel("Faults", f"Estimated {device} effectiveness", _each(run, f"estimated_{device}_effectiveness"))


def _momentum(run: Description) -> Iterator[Panel]:
    section, side, counts = "Steering and momentum", _side(run, "measured"), run.vehicle.counts
    errors = [Line("torque_error", "delivered"), Line("steering_residual", "the law's own residual", pale=True)]
    if run.scenario["fsw"]["mode"] != "open-loop":
        yield Panel(section, "Torque error", errors, log=True)
    yield Panel(section, "Singularity measure, det(A A')", [Line("singularity_measure", "")])
    if counts["gimbal"] or counts["wheel"]:
        yield Panel(section, "Stored momentum", _each(run, "true_stored_momentum"))
    yield Panel(section, "Gimbal angles", _each(run, f"{side}_gimbal_angle"))
    top = run.vehicle.spacecraft.wheels.max_speed
    limits = [sign * float(np.max(top)) for sign in (-1, 1)] if top else []
    yield Panel(section, "Wheel speeds", _each(run, f"{side}_wheel_speed"), "rpm", limits)
    if any(fault["device"] == "rotor" for fault in run.scenario["faults"]):
        yield Panel(section, "Rotor speeds", _each(run, f"{side}_rotor_speed"), "rpm")
    yield Panel(section, "Propellant used", [Line("true_propellant_used", "")])


def _timing() -> Iterator[Panel]:
    lines = [Line("cycle_time", "FSW cycle"), Line("round_trip", "round trip"), Line("lateness", "lateness")]
    yield Panel("Loop timing", "Time a tick", lines, "us", log=True, wide=True)
