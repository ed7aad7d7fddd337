"""One vocabulary of faults for every device: `[[faults]]`, and the schedule that applies them.

An actuator delivers `effectiveness * command + bias`. Faults on one device combine.
"""

import math
from collections.abc import Callable, Sequence
from typing import Literal, Self

from pydantic import model_validator

from protocol.core.settings import Each, NonNegative, key
from protocol.core.units import ANY, SUFFIXES
from protocol.devices.kind import kinds
from protocol.vehicle import Device, Vehicle

SHARES = "effectiveness", "intermittent"  # the types whose value is a share
VALUELESS = "stuck", "dead", "off"


class Fault(Device):
    """A fault of one device."""

    type: Literal["effectiveness", "bias", "stuck", "dead", "off", "noisy", "intermittent"] = key(
        ..., "", "Actuators: effectiveness, bias, stuck, dead. Sensors: off, stuck, bias, noisy, intermittent."
    )
    value: Each | None = key(
        None, ANY, "The effectiveness, the bias, the added noise, or the share of samples that is lost."
    )
    unit: str = key("", "", "Set from the suffix of `value`, as in `value_deg_s`; never needed by hand.")
    at: NonNegative = key(0.0, "s", "When it starts. A rotor that is faulty from 0 starts at its faulty speed.")
    until: NonNegative | None = key(None, "s", "When it clears; by default never.")

    def describe(self, vehicle: Vehicle) -> str:
        if self.value is None:
            return f"{self.label} {self.type}"
        unit = self._unit(vehicle) if self.type in ("bias", "noisy") else ""
        size, unit = SUFFIXES[self.unit][1:] if self.unit else (1.0, unit)
        values = self.value if isinstance(self.value, list) else [self.value]
        return f"{self.label} {self.type} {', '.join(f'{value / size:.4g}' for value in values)} {unit}".strip()

    def check(self, vehicle: Vehicle) -> None:
        super().check(vehicle)
        unit = "a share" if self.type in SHARES else self._unit(vehicle)
        if self.unit and SUFFIXES.get(self.unit, ("",))[0] != unit:
            raise ValueError(f"value_{self.unit} does not suit this fault, whose value is {unit or 'a plain number'}")

    def _unit(self, vehicle: Vehicle) -> str:
        return bank.quantity.unit if (bank := vehicle.banks.get(self.device)) else kinds.devices[self.device].unit

    @model_validator(mode="after")
    def _applies(self) -> Self:
        types, _, axes = kinds.devices[self.device]
        if self.type not in types:
            raise ValueError(f"'{self.type}' does not apply to a {self.device}; its faults are: {', '.join(types)}")
        if (self.value is None) != (self.type in VALUELESS):
            raise ValueError(f"a fault of type '{self.type}' {'needs a' if self.value is None else 'takes no'} value")
        if isinstance(self.value, list) and not (axes > 1 and self.type == "bias"):
            raise ValueError(f"the value of '{self.type}' on a {self.device} is one number")
        if isinstance(self.value, list) and len(self.value) != axes:
            raise ValueError(f"value has {len(self.value)} values, but {axes} are needed")
        most, allowed = (1, "from 0 to 1") if self.type in SHARES else (math.inf, "zero or more")
        if isinstance(self.value, float) and self.type != "bias" and not 0 <= self.value <= most:
            raise ValueError(f"the value of '{self.type}' must be {allowed}")
        if self.until is not None and self.until <= self.at:
            raise ValueError("until must be later than at")
        return self


def combined(faults: Sequence[Fault], kind: str) -> list[Each]:
    """The values of the faults of one type. A fault that takes no value counts as 1."""
    return [1.0 if fault.value is None else fault.value for fault in faults if fault.type == kind]


# Sets a device's condition from all the faults that it has now: (device, index, faults).
ApplyFaults = Callable[[str, int, Sequence[Fault]], None]


class FaultSchedule:
    """Keeps each device's condition in step with the faults in force. A change takes effect at a tick."""

    def __init__(self, faults: Sequence[Fault], slack: float, apply_faults: ApplyFaults) -> None:
        self._faults = list(faults)
        self._slack = slack
        self._apply_faults = apply_faults
        self.active: list[Fault] = []
        self.next_change = 0.0

    def add(self, fault: Fault) -> None:
        self._faults.append(fault)

    def clear(self, device: Device, time: float) -> bool:
        """End the faults that a device has now, and say whether it had any."""
        ended = [f for f in self._in_force(time) if (f.device, f.index) == (device.device, device.index)]
        self._faults = [fault for fault in self._faults if fault not in ended]
        return bool(ended)

    def update(self, time: float) -> tuple[list[Fault], list[Fault]]:
        """Apply what is in force at `time`. Returns the faults that began and those that ended."""
        active = self._in_force(time)
        began = [fault for fault in active if fault not in self.active]
        ended = [fault for fault in self.active if fault not in active]
        for changed in began + ended:
            place = changed.device, changed.index
            self._apply_faults(*place, [fault for fault in active if (fault.device, fault.index) == place])
        self.active = active
        moments = [moment - self._slack for f in self._faults for moment in (f.at, f.until or 0.0)]
        self.next_change = min((moment for moment in moments if moment > time), default=math.inf)
        return began, ended

    def _in_force(self, time: float) -> list[Fault]:
        return [f for f in self._faults if f.at - self._slack <= time < (f.until or math.inf) - self._slack]
