"""A plug-in's devices in a log's header, so that the log opens without the plug-in."""

from typing import Any

from protocol.core.astro.frames import Site
from protocol.core.layout import Channel
from protocol.devices.kind import ActuatorKind, Form, Kind, SensorKind
from protocol.devices.sheets import DeviceArray, Sensor
from protocol.devices.tables import Sensors, Spacecraft
from protocol.vehicle import Vehicle
from sim.config.lab import Lab


class _Limits(DeviceArray):
    counted_by = "high"

    low: list[float]
    high: list[float]

    def limits(self) -> tuple[Any, Any]:
        return self.low, self.high


def describe_devices(vehicle: Vehicle) -> list[dict[str, Any]]:
    described = []
    for kind, _ in vehicle.fitted:
        entry = {"name": kind.name, "slot": kind.slot, "channels": [[*c[:-1], list(c.labels)] for c in kind.channels]}
        if isinstance(kind, ActuatorKind):
            bank = vehicle.banks[kind.name]
            entry |= {"low": bank.low[:: kind.width].tolist(), "high": bank.high[:: kind.width].tolist()}
        else:
            entry |= {"form": int(kind.form), "count": vehicle.counts[kind.name]}
        if kind.is_plugin:
            described.append(entry)
    return described


def logged_vehicle(scenario: dict[str, Any], devices: list[dict[str, Any]]) -> Vehicle:
    """Stand-ins take the place of a plug-in's devices, whether or not it is loaded."""
    others: list[tuple[Kind, Any]] = []
    for entry in devices:
        name, slot, channels = entry["name"], entry["slot"], [Channel(*channel) for channel in entry["channels"]]
        if "form" in entry:
            sensor = SensorKind(name, Sensor, channels, slot=slot, form=Form(entry["form"]))
            others.append((sensor, [Sensor()] * entry.get("count", 1)))
        else:
            actuator = ActuatorKind(name, _Limits, *channels, slot=slot)
            others.append((actuator, _Limits(low=entry["low"], high=entry["high"])))
    lab, frame = scenario.get("lab"), scenario.get("orbit", {}).get("frame", "TEME")
    site = Lab.model_validate(lab).site if lab is not None else Site(frame)
    craft, sensors = Spacecraft.built_in(scenario["spacecraft"]), Sensors.built_in(scenario["sensors"])
    return Vehicle(craft, sensors, scenario["rate_hz"], others, site)
