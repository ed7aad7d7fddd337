"""The telecommands that the plant takes: inject a fault, or clear a device's faults."""

from typing import Any

from protocol.telecommands import arguments_of
from protocol.vehicle import Device, Vehicle
from sim.config.faults import Fault


def parse_order(body: dict[str, Any], vehicle: Vehicle, time: float) -> Fault | Device:
    """The fault to add or the device to clear. Raises `ValueError` with the reason for a refusal."""
    order: Device
    if body["command"] == "inject":
        order = Fault.model_validate({"at": time} | arguments_of(body))
    else:
        order = Device.model_validate(arguments_of(body))
    order.check(vehicle)
    return order
