"""What `gyrostat interface` shows and writes."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from hil.outputs import check_writable, replacing
from hil.scenario.model import Scenario
from protocol.errors import InputError
from protocol.wire.interface import layouts
from protocol.wire.interface.deframing import Request, framed
from protocol.wire.interface.translator import Translator
from protocol.wire.messages import Command, Telemetry
from sim.plant import Plant


def preview(translator: Translator, scenario: Scenario) -> list[dict[str, Any]]:
    """Each message with a sample: the scenario's first readings, and each command at half its limit."""
    vehicle = scenario.vehicle
    telemetry = Telemetry(0, 0, np.zeros(vehicle.telemetry.size))
    with contextlib.suppress(ValueError):  # a bench's scenario may have no surroundings for a plant
        scenario.check_surroundings(vehicle)
        plant = Plant(vehicle, scenario)
        telemetry.values = np.nan_to_num(plant.telemetry.values)
    translator.post_telemetry(telemetry)
    translator.post_command(Command(0, np.nan_to_num(vehicle.command_limits()[1] / 2, posinf=1.0)), 0.0)
    found = []
    for packet in translator.packets:
        message, is_struct = packet.message, packet.message.encoding == "binary"
        data = (
            translator.write_telemetry(packet, telemetry)
            if packet.is_telemetry
            else translator.write_command(packet, 0)
        )
        data = framed(data, message.framing)
        facts = [
            f"{packet.size} bytes, {message.byte_order}-endian" if is_struct else message.encoding,
            f"framed by {message.framing.upper()}" if message.framing != "none" else "",
            f"{message.rate_hz or vehicle.rate_hz:g} Hz",
            f"in answer to {Request.of(packet).data!r}" if message.when else "",
            f"on port {message.port}" if message.port else "",
        ]
        found.append(
            {
                "name": packet.name,
                "summary": f"{packet.name}: {', '.join(filter(None, facts))}",
                "encoding": message.encoding,
                "size": packet.size,
                "fields": list(layouts.rows(packet)),
                "sample": data.hex(" ").upper() if is_struct or message.framing != "none" else repr(data)[2:-1],
            }
        )
    return found


def write_header(translator: Translator, path: Path, force: bool) -> None:
    """It replaces one that was written before, but no other file."""
    try:
        text = layouts.c_header(translator, path.stem)
    except ValueError as error:
        raise InputError(f"{translator.source}: {error}") from None
    check_writable(path, force, text[:32].encode())
    with replacing(path) as file:
        file.write(text)
