"""The faults that apply to a vehicle, and what a flight shows of how one was handled."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.rows import MODE_NAMES, LoggedEvent
from hil.running.listener import Listener
from hil.scenario.model import Scenario
from hil.studies.cases import Outcome, judged
from hil.studies.under_test import UnderTest
from hil.verdict.measures import TIMED
from hil.verdict.signals import Block
from protocol.core.spelling import unknown
from protocol.core.units import DEGREE, split_unit
from protocol.devices.kind import kinds
from protocol.errors import InputError
from protocol.event_text import fields_from_text, without_figures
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


class Sign(NamedTuple):
    """A sign of trouble that the flight software gave: a worrying event, or a fall to a lower mode."""

    time: float
    code: str
    text: str
    device: str | None = None
    number: int | None = None


def faults_of(vehicle: Vehicle, choice: Choice) -> tuple[list[Entry], list[str]]:
    """Each fault at each time, and the names of those that are left out for want of a size."""
    devices = vehicle.devices()
    present = {name: kinds.devices[name].types for name, _ in devices.values()}
    numbered = [f"{device} {number}" for device, number in devices.values()]
    _refuse_unknown("device", choice.devices, [*present, *numbered])
    _refuse_unknown("type of fault", choice.types, [name for types in present.values() for name in types])
    sized = [f"{name}.{kind}" for name, types in present.items() for kind in types if kind not in VALUELESS]
    _refuse_unknown("fault with a size", [split_unit(name)[0] for name in choice.sizes], sized)
    entries, unsized = [], []
    for label, (device, number) in devices.items():
        if choice.devices and not {device, f"{device} {number}"} & set(choice.devices):
            continue
        for kind in (kind for kind in present[device] if kind in (choice.types or [kind])):
            entry: Entry = {"device": device} | ({"number": number} if label != device else {}) | {"type": kind}
            if kind not in VALUELESS:
                size = dict(_given(choice.sizes, f"{device}.{kind}")) or _usual(vehicle, device, number, kind)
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
    elif device == "rotor":
        size = _ACTUATOR_BIAS * np.max(vehicle.spacecraft.cmgs.rotor_speed)
    else:
        return {}
    suffix, unit = {"rad": ("_deg", DEGREE), "rad/s": ("_deg_s", DEGREE)}.get(kinds.devices[device].unit, ("", 1.0))
    return {f"value{suffix}": float(f"{size / unit:.3g}")} if 0 < size < math.inf else {}


def watched(scenario: Scenario, fsw: UnderTest, since: float) -> Outcome:
    """A judged flight, with the signs of trouble that the flight software gave and its pointing `since` a time."""
    checks = [check for check in scenario.checks if check.signals in _POINTING and check.method not in TIMED]
    windows = [(max(c.after, since), end) for c in checks if (end := c.before or math.inf) > since]
    signs: dict[tuple[Any, ...], Sign] = {}
    worst, mode = math.nan, math.nan

    def note(sign: Sign) -> None:
        if sign.time >= since - scenario.vehicle.slack and (len(signs) < _SIGNS_KEPT or sign.code == Code.ISOLATED):
            signs.setdefault((_gist(sign), sign.device, sign.number, int(2 * sign.time / _SAME_TIME)), sign)

    def hear(event: LoggedEvent) -> None:
        worrying = event.severity or event.code in (Code.SENSOR_LOST, Code.ISOLATED)
        if worrying and event.source == "fsw" and event.code not in _NOT_OF_THE_VEHICLE:
            note(Sign(event.time, event.code, event.text, event.device, event.number))

    def see(block: Block) -> None:
        nonlocal worst, mode
        for start, end in windows or [(since, math.inf)]:
            inside = (block.time >= start) & (block.time <= end)
            worst = float(np.fmax.reduce(block["pointing_error"][inside, 0], initial=worst))
        modes = block["mode"][:, 0]
        times, modes = block.time[np.isfinite(modes)], modes[np.isfinite(modes)]
        for i in np.flatnonzero(np.diff(modes, prepend=mode) < 0):
            note(Sign(float(times[i]), Code.MODE, f"falls back to {MODE_NAMES.get(modes[i], 'another mode')}"))
        mode = float(modes[-1]) if len(modes) else mode

    outcome = judged(scenario, fsw, Listener(event=hear, block=see))
    found = [tuple(sign) for sign in sorted(signs.values(), key=lambda sign: sign.time)]
    return outcome | {"signs": found, "worst": worst, "mode": MODE_NAMES.get(mode, ""), "envelope": []}


def _gist(sign: Sign) -> tuple[str, str]:
    return sign.code, without_figures(sign.text)


def _stored_signs(outcome: Outcome) -> Iterator[Sign]:
    """Release 0.2.0 stored only the time, the code and the text of each."""
    for time, code, text, *device in outcome.get("signs", ()):
        if not device:
            fields = fields_from_text(code, text)
            device = [fields.get("device"), fields.get("number")]
        yield Sign(time, code, text, *device)


def new_signs(outcome: Outcome, baseline: Outcome) -> list[Sign]:
    """The signs of a flight that the run without the fault does not give at about the same time."""
    usual: dict[tuple[str, str], list[Sign]] = {}
    for sign in _stored_signs(baseline):
        usual.setdefault(_gist(sign), []).append(sign)
    return [
        sign for sign in _stored_signs(outcome) if not any(_repeats(sign, one) for one in usual.get(_gist(sign), ()))
    ]


def _repeats(sign: Sign, usual: Sign) -> bool:
    """Whether two signs of the same wording are one. A sign from an older folder may lack its device."""
    if sign.device and usual.device and (sign.device, sign.number) != (usual.device, usual.number):
        return False
    return abs(sign.time - usual.time) <= _SAME_TIME


def isolated_devices(vehicle: Vehicle, signs: Sequence[Sign]) -> dict[str, tuple[str, int]]:
    """The kind and the number of each device that was isolated, by its label."""
    labels = {device: label for label, device in vehicle.devices().items()}
    found = {}
    for sign in signs:
        if sign.code == Code.ISOLATED:
            device = sign.device or "", sign.number or 1
            found[labels.get(device) or _foreign_label(sign)] = device
    return found


def _foreign_label(sign: Sign) -> str:
    """The label of a device that the vehicle lacks, as when outside flight software uses names of its own."""
    if sign.device is None:
        return sign.text
    return sign.device if sign.number == 1 else f"{sign.device} {sign.number}"


def isolation(entry: Entry, isolated: Collection[tuple[str, int]]) -> str:
    """`right`, `wrong` if a healthy device is among them, `unit` for another part of the faulty unit, or nothing."""
    device, number = entry["device"], entry.get("number", 1)
    if not isolated:
        return ""
    if any((kinds.unit_of(other), its_number) != (kinds.unit_of(device), number) for other, its_number in isolated):
        return "wrong"
    return "right" if (device, number) in isolated else "unit"
