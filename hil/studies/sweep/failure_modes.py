"""The faults that apply to a vehicle, and what a flight shows of how one was handled."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.rows import MODE_NAMES, LoggedEvent
from hil.running.listener import Listener
from hil.scenario.model import Scenario
from hil.studies.cases import Outcome, judged
from hil.studies.under_test import UnderTest
from hil.verdict.gauge import named_device
from hil.verdict.measures import TIMED
from hil.verdict.signals import Block
from protocol.core.spelling import unknown
from protocol.core.units import DEGREE, split_unit
from protocol.devices.kind import kinds
from protocol.errors import InputError
from protocol.events import Code
from protocol.vehicle import Vehicle
from sim.config.faults import SHARES, VALUELESS

_HALF = 0.5  # the effectiveness that is left, and the share of samples that is lost
_ACTUATOR_BIAS = 0.1  # of its limit
_OVER_NOISE = {"bias": (1.0, 20.0), "noisy": (0.2, 10.0)}  # times a kind's gross error, or its noise if that is more
_SAME_TIME = 10.0  # s within which a sign repeats one of the run without the fault
_SIGNS_KEPT = 2000
_NOT_OF_THE_VEHICLE = Code.ACCEPTED, Code.REFUSED, Code.LATE, Code.STAGE_FAILED
_POINTING = ["pointing_error"], ["attitude_error"]

Entry = dict[str, Any]  # of [[faults]]


class Choice(NamedTuple):
    """Which faults to inject. Without devices or types, all are."""

    times: Sequence[float]
    devices: Sequence[str] = ()  # kinds, or single devices such as "wheel 2"
    types: Sequence[str] = ()
    sizes: Mapping[str, Any] = {}  # by DEVICE.TYPE, which may end in a unit


def faults_of(vehicle: Vehicle, choice: Choice) -> tuple[list[Entry], list[str]]:
    """Each fault at each time, and the names of those that are left out for want of a size."""
    labels = vehicle.labels()
    present = {name: kinds.devices[name].types for name, _ in map(named_device, labels)}
    numbered = [" ".join(named_device(label)) for label in labels]
    _refuse_unknown("device", choice.devices, [*present, *numbered])
    _refuse_unknown("type of fault", choice.types, [name for types in present.values() for name in types])
    sized = [f"{name}.{kind}" for name, types in present.items() for kind in types if kind not in VALUELESS]
    _refuse_unknown("fault with a size", [split_unit(name)[0] for name in choice.sizes], sized)
    entries, unsized = [], []
    for label, full in zip(labels, numbered, strict=True):
        device, number = named_device(label)
        if choice.devices and not {device, full} & set(choice.devices):
            continue
        for kind in (kind for kind in present[device] if kind in (choice.types or [kind])):
            entry: Entry = {"device": device} | ({"number": int(number)} if label != device else {}) | {"type": kind}
            if kind not in VALUELESS:
                size = dict(_given(choice.sizes, f"{device}.{kind}")) or _usual(vehicle, device, int(number), kind)
                if not size:
                    unsized.append(f"{label} {kind}")
                    continue
                entry |= size
            entries += [entry | {"at": time} for time in choice.times]
    return entries, unsized


def _refuse_unknown(what: str, given: Sequence[str], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"on this vehicle: {unknown(what, name, dict.fromkeys(known))}")


def _given(sizes: Mapping[str, Any], fault: str) -> Iterator[tuple[str, Any]]:
    return (("value" + name[len(fault) :], size) for name, size in sizes.items() if split_unit(name)[0] == fault)


def _usual(vehicle: Vehicle, device: str, number: int, kind: str) -> Entry:
    if kind in SHARES:
        return {"value": _HALF}
    if bank := vehicle.banks.get(device):
        size = _ACTUATOR_BIAS * bank.high[(number - 1) * bank.kind.width]
    elif reading := next((r for r in vehicle.readings if (r.device, r.number) == (device, number)), None):
        of_gross, of_noise = _OVER_NOISE[kind]
        size = max(of_gross * reading.kind.gross_error, of_noise * np.max(reading.sheet.noises(vehicle.period)[0]))
    else:
        size = (device == "rotor") * _ACTUATOR_BIAS * np.max(vehicle.spacecraft.cmgs.rotor_speed)
    suffix, unit = {"rad": ("_deg", DEGREE), "rad/s": ("_deg_s", DEGREE)}.get(kinds.devices[device].unit, ("", 1.0))
    return {f"value{suffix}": float(f"{size / unit:.3g}")} if 0 < size < math.inf else {}


def watched(scenario: Scenario, fsw: UnderTest, since: float) -> Outcome:
    """A judged flight, with the signs of trouble that the flight software gave and its pointing `since` a time."""
    checks = [check for check in scenario.checks if check.signals in _POINTING and check.method not in TIMED]
    windows = [(max(c.after, since), end) for c in checks if (end := c.before or math.inf) > since]
    signs: dict[tuple[str, int], tuple[float, str, str]] = {}
    worst, mode = math.nan, math.nan

    def note(time: float, code: str, text: str) -> None:
        if time >= since - scenario.vehicle.slack and (len(signs) < _SIGNS_KEPT or code == Code.ISOLATED):
            signs.setdefault((_gist(code, text), int(2 * time / _SAME_TIME)), (time, code, text))

    def hear(event: LoggedEvent) -> None:
        worrying = event.severity or event.code in (Code.SENSOR_LOST, Code.ISOLATED)
        if worrying and event.source == "fsw" and event.code not in _NOT_OF_THE_VEHICLE:
            note(event.time, event.code, event.text)

    def see(block: Block) -> None:
        nonlocal worst, mode
        for start, end in windows or [(since, math.inf)]:
            inside = (block.time >= start) & (block.time <= end)
            worst = float(np.fmax.reduce(block["pointing_error"][inside, 0], initial=worst))
        modes = block["mode"][:, 0]
        times, modes = block.time[np.isfinite(modes)], modes[np.isfinite(modes)]
        for i in np.flatnonzero(np.diff(modes, prepend=mode) < 0):
            note(float(times[i]), Code.MODE, f"falls back to {MODE_NAMES.get(modes[i], 'another mode')}")
        mode = float(modes[-1]) if len(modes) else mode

    outcome = judged(scenario, fsw, Listener(event=hear, block=see))
    found = sorted(signs.values(), key=lambda sign: sign[0])
    return outcome | {"signs": found, "worst": worst, "mode": MODE_NAMES.get(mode, ""), "envelope": []}


def _gist(code: str, text: str) -> str:
    """A sign without its figures, but for the number of a device that it begins with."""
    return f"{code} {' '.join(named_device(text))} {re.sub(r'[-+.0-9]+', '', text.partition(' (')[0])}"


def new_signs(outcome: Outcome, baseline: Outcome) -> list[tuple[float, str, str]]:
    """Those that the run without the fault does not give at about the same time."""
    usual: dict[str, list[float]] = {}
    for time, code, text in baseline.get("signs", ()):
        usual.setdefault(_gist(code, text), []).append(time)
    return [
        (time, code, text)
        for time, code, text in outcome.get("signs", ())
        if not any(abs(time - then) <= _SAME_TIME for then in usual.get(_gist(code, text), ()))
    ]


def isolation(entry: Entry, isolated: Sequence[str]) -> str:
    """`right`, `wrong` if a healthy device is among them, `unit` for another part of the faulty unit, or nothing."""
    faulty, named = (entry["device"], str(entry.get("number", 1))), set(map(named_device, isolated))
    if any((kinds.unit_of(device), number) != (kinds.unit_of(faulty[0]), faulty[1]) for device, number in named):
        return "wrong"
    return "right" if faulty in named else "unit" if named else ""
