"""The telecommands that the plant takes: inject a fault, or clear a device's faults."""

from typing import Any

from protocol.vehicle import Device, Vehicle
from sim.config.faults import Fault

PLANT_COMMANDS = ("inject", "clear")


def parse_order(body: dict[str, Any], vehicle: Vehicle, time: float) -> Fault | Device:
    """The fault to add or the device to clear. Raises `ValueError` with the reason for a refusal."""
    arguments = {name: value for name, value in body.items() if name != "command"}
    order = (
        Fault.model_validate({"at": time} | arguments)
        if body["command"] == "inject"
        else Device.model_validate(arguments)
    )
    order.check(vehicle)
    return order
