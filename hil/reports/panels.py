"""Which plots a run gets, chosen by the signals that it has."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fsw import fault_estimators, navigators, targets
from fsw.stage import Family
from hil.record.log import Description
from hil.verdict.checks import Check
from hil.verdict.result import labelled
from protocol.devices.kind import Form
from protocol.devices.magnetometer import MAGNETOMETER

CHECKS = "Checks"
_MOST_LINES = 8
_FROM_THE_TARGET = "pointing_error", "attitude_error"
_BOUND = 3.0  # times the uncertainty that the filter reports


class Line(NamedTuple):
    column: str
    label: str
    pale: bool = False  # drawn behind: a command under its response, or the truth under its estimate
    factor: float = 1.0
    colour: int | None = None  # by default each line has the next


class Panel(NamedTuple):
    section: str
    title: str
    lines: Sequence[Line]
    suffix: str = ""  # of the unit to show; by default degrees for radians, and otherwise SI
    limits: Sequence[float] = ()
    log: bool = False
    wide: bool = False
    least: float = 0.0  # the axis spans at least this either way, so that round-off does not look like a fault
    zoom: bool = False  # to the size that it has late in the run
    check: Check | None = None  # whose limits and window it shows
    unit: str = ""  # of a line that is no signal, such as an index


def check_panels(run: Description) -> list[Panel]:
    """One for each check. The line of an index or of a count of events is named for its check."""
    found, standard = [], run.metrics.standard(run.signals)
    for i, given in enumerate(run.checks):
        check = given
        if given.metric in standard:
            check = standard[given.metric].model_copy(update={"min": given.min, "max": given.max})
        if check.metric or not all(name in run.signals for name in check.signals):
            continue
        lines = [Line(f"check {i}", "")]
        if check.signal:
            lines = [line for name in check.signals for line in _each(run, name) or [Line(name, name)]]
        what = check.index or check.signal or f"count of {check.event} events"
        title, unit = f"{i + 1}. {labelled(given.requirement, given.title)}", "rad" if check.index else ""
        if what not in given.title:
            title += f" ({what})"
        found.append(Panel(CHECKS, title, lines[:_MOST_LINES], given.unit, check=check, unit=unit))
    return found


def panels(run: Description, parted: bool, has_target: bool) -> list[Panel]:
    """`parted` says that the flight software reported another target than the one ordered.

    A run that was given no target, as one that only detumbles, gets no plot of a pointing error.
    """
    found = []
    for panel in (
        *_attitude(run, parted),
        *_by_axis(run),
        *_actuators(run),
        *_sensors(run),
        *_faults(run),
        *_momentum(run),
        *_timing(),
    ):
        lines = [line for line in panel.lines if line.column in run.signals]
        if lines and (has_target or not lines[0].column.startswith(_FROM_THE_TARGET)):
            found.append(panel._replace(lines=lines))
    return found


def _each(run: Description, name: str) -> list[Line]:
    channel = run.signals.channels.get(name)
    return (
        [Line(column, label) for column, label in zip(channel.columns, channel.labels, strict=True)] if channel else []
    )


def _has(family: Family[Any], table: dict[str, Any], trait: str, otherwise: bool = False) -> bool:
    """Whether the algorithm that a table names has a trait. A report must not depend on a plug-in being loaded."""
    return getattr(family.built_in.get(table.get("type", "")), trait, otherwise)


def _side(run: Description, otherwise: str) -> str:
    return "true" if run.signals.has_truth else otherwise


def _is_estimated(run: Description) -> bool:
    trackers = [one for one in run.vehicle.readings if one.form == Form.QUATERNION and not one.kind.carrier]
    smooths = _has(navigators, run.scenario["fsw"]["navigation"], "smooths", otherwise=True)
    return smooths or any(one.sheet.noise for one in trackers)


def _attitude(run: Description, parted: bool) -> Iterator[Panel]:
    errors = [Line("pointing_error", "from the ordered target")]
    if parted:
        errors.append(Line("reported_pointing_error", "from the target that the FSW reports"))
    guidance = [run.scenario["fsw"]["guidance"], *run.scenario["timeline"]]
    if any(_has(targets, entry, "shaped") for entry in guidance):
        errors.append(Line("tracking_error", "from the shaped reference", pale=True))
    yield Panel("Attitude", "Pointing error", errors, log=True, wide=True)
    yield Panel("Attitude", "Body rate", _each(run, f"{_side(run, 'estimated')}_body_rate"), wide=True)
    if _is_estimated(run):
        knowledge = [
            Line("attitude_estimate_error", "error"),
            Line("attitude_uncertainty", "expected by the filter", pale=True),
        ]
        yield Panel("Attitude", "Attitude knowledge", knowledge, log=True, wide=True)
    yield Panel("Attitude", "Tilt of the table", [Line("true_tilt", "")], wide=True)
    yield Panel("Attitude", "Flexible modes", _each(run, "true_modal_displacement"), wide=True)
    if run.vehicle.counts["sun_sensor"] or run.vehicle.counts["photodiode"]:
        yield Panel("Attitude", "Angle of the Sun axis from the Sun", [Line("sun_angle", "")], wide=True)


def _by_axis(run: Description) -> Iterator[Panel]:
    section = "Errors by body axis"
    bounds = [Line("attitude_uncertainty", "3 times the filter's uncertainty", True, _BOUND)]
    bounds += [bounds[0]._replace(label="", factor=-_BOUND)]
    for axis in "xyz":
        knows = _is_estimated(run) and run.signals.has_truth
        lines = [Line(f"attitude_error_{axis}", "")]
        yield Panel(section, f"Pointing about {axis}", lines, zoom=knows or run.signals.is_mission, wide=not knows)
        if knows:
            yield Panel(
                section, f"Knowledge about {axis}", [Line(f"knowledge_error_{axis}", "error"), *bounds], zoom=True
            )


def _actuators(run: Description) -> Iterator[Panel]:
    for device, bank in run.vehicle.banks.items():
        quantity = bank.way.command.name
        what = ("thrust" if bank.quantity.unit == "N" else "torque") if quantity == device else quantity.split("_")[-1]
        for (column, label, *_), *limits in zip(_each(run, bank.command.name), bank.least, bank.most, strict=True):
            lines = [Line(column, "command", pale=run.side == "plant"), Line(f"true_{quantity}_{label}", "response")]
            title = f"{device.capitalize()} {label} {what}".replace("_", " ")
            yield Panel(
                "Actuators", title, lines, "rpm" if bank.servoed else "", [x for x in limits if math.isfinite(x)]
            )


def _sensors(run: Description) -> Iterator[Panel]:
    """What no other panel shows: the less usual sensors, and each of several of a kind."""
    vehicle = run.vehicle
    for gyro in (reading for reading in vehicle.readings if reading.device == "gyro"):
        estimate, truth = _each(run, "estimated_gyro_bias"), _each(run, gyro.own("true_gyro_bias"))
        if gyro.number == 1 and gyro.sheet.mount[0] == 1:  # so that both are in the same axes
            estimate += [Line(line.column, f"true {line.label}", True, colour=i) for i, line in enumerate(truth)]
            truth = []
        if gyro.number == 1:
            yield Panel("Sensors", "Gyro bias, as estimated in body axes", estimate, "deg_h", wide=True, zoom=True)
        yield Panel("Sensors", f"True bias of {gyro.label}, in its own axes", truth, "deg_h")
    for reading in vehicle.readings:
        kind, several = reading.kind, vehicle.counts[reading.device] > 1 and not reading.kind.carrier
        bent = kind is MAGNETOMETER and reading.sheet.coupling(vehicle.spacecraft.magnetorquers).any()
        if (kind.plotted or kind.is_plugin or several or bent) and not (kind.has_heads and reading.number > 1):
            for name, _, _ in kind.channels if kind.is_plugin else kind.channels[:1]:
                lines = _each(run, reading.own(f"measured_{name}"))
                title = kind.table if kind.has_heads else f"{reading.label}: {name}"
                yield Panel("Sensors", title.replace("_", " ").capitalize().replace("Gnss", "GNSS"), lines)


def _faults(run: Description) -> Iterator[Panel]:
    estimator = run.scenario["fsw"]["fault_estimator"]
    estimating = not _has(fault_estimators, estimator, "idle")
    for device, less in (("gimbal", "command"), ("wheel", "command and friction")):
        if estimating or any(fault["device"] == device for fault in run.scenario["faults"]):
            for column, number, *_ in _each(run, f"estimated_{device}_fault"):
                lines = [Line(f"true_{device}_fault_{number}", "true", pale=True), Line(column, "estimated")]
                title = f"{device.capitalize()} {number} fault: response less {less}"
                yield Panel("Faults", title, lines, least=run.vehicle.limits(device).max() / 100)
    if _has(fault_estimators, estimator, "finds_effectiveness", otherwise=True) or "monitor" in run.scenario["fsw"]:
        for device in ("gimbal", "wheel"):
            yield Panel("Faults", f"Estimated {device} effectiveness", _each(run, f"estimated_{device}_effectiveness"))


def _momentum(run: Description) -> Iterator[Panel]:
    section, side, counts = "Steering and momentum", _side(run, "measured"), run.vehicle.counts
    errors = [Line("torque_error", "delivered"), Line("steering_residual", "the law's own residual", pale=True)]
    if run.scenario["fsw"]["mode"] != "open-loop":
        yield Panel(section, "Torque error", errors, log=True)
    yield Panel(section, "Disturbance torque", _each(run, "true_disturbance_torque"))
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
