"""Whether a serial line can carry a real-time run, and what its round trip says of the adapter."""

import dataclasses
import math

import numpy as np

from hil.options import Options
from protocol.errors import InputError
from protocol.links.impaired import BITS_PER_BYTE
from protocol.vehicle import Vehicle
from protocol.wire.codec import Codec
from protocol.wire.framing import framed_size
from protocol.wire.interface.deframing import Request
from protocol.wire.interface.packets import Packet
from protocol.wire.messages import Command, Telemetry

_BAUDS = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 1_000_000, 2_000_000, 3_000_000, 12_000_000)
_LATENCY_TIMER = (0.012, 0.020)  # s; an FTDI adapter holds data for up to 16 ms


def bytes_a_tick(vehicle: Vehicle, options: Options) -> dict[str, float]:
    """The most that each side sends in a tick, with housekeeping spread over the ticks between."""
    codec, tick = Codec(vehicle, options.float32), 2**31
    codec.session = 2**31
    telemetry = codec.telemetry(Telemetry(tick, 2**62, np.ones(vehicle.telemetry.size)))
    answer = Command(tick, np.ones(vehicle.command.size), np.ones(vehicle.housekeeping.size), cycle_time=1.0)
    command, housekeeping = (framed_size(len(message)) for message in codec.command(answer))
    return {"plant": framed_size(len(telemetry)), "fsw": command + housekeeping / (options.housekeeping or math.inf)}


def check_fits(vehicle: Vehicle, options: Options, baud: int, sides: tuple[str, ...], tick: float) -> None:
    """Refuse a run whose messages from these sides would pile up. `tick` is in wall time."""

    def load(options: Options) -> float:
        return max(bytes_a_tick(vehicle, options)[side] for side in sides)

    needed, room = load(options), baud / BITS_PER_BYTE * tick
    if needed <= room:
        return
    ways = [f"--baud {fast}" for fast in _BAUDS if fast / BITS_PER_BYTE * tick >= needed][:1]
    slower = vehicle.rate_hz * room / needed
    ways.append(f"a rate_hz of at most {math.floor(slower) if slower >= 1 else round(slower * 0.99, 3):g}")
    for every in (options.housekeeping, 5, 10, 20, 50, 0):
        if load(dataclasses.replace(options, float32=True, housekeeping=every)) <= room:
            ways.append("--float32" + (f" --housekeeping {every}" if every != options.housekeeping else ""))
            break
    raise InputError(
        f"a tick needs {math.ceil(needed)} bytes, but {baud} baud carries {math.floor(room)} at {1 / tick:g} Hz. "
        f"Use {', or '.join(ways)}"
    )


def check_messages_fit(outgoing: list[Packet], incoming: list[Packet], baud: int, tick: float, port: str) -> None:
    """Refuse a run whose messages would pile up on one port of an interface, in either direction."""

    def load(sent: list[Packet], asked_for: list[Packet]) -> float:
        """The bytes of a tick in one direction: its messages, and its requests for those of the other."""
        messages = sum(_size_on_the_line(packet) * packet.per_tick for packet in sent)
        return messages + sum(len(Request.of(p).data) * p.per_tick for p in asked_for if p.message.when)

    needed, room = max(load(outgoing, incoming), load(incoming, outgoing)), baud / BITS_PER_BYTE * tick
    if needed > room:
        ways = [f"--baud {fast}, or " for fast in _BAUDS if fast / BITS_PER_BYTE * tick >= needed][:1]
        raise InputError(
            f"a tick needs {math.ceil(needed)} bytes{f' on port {port}' if port else ''}, but {baud} baud carries "
            f"{math.floor(room)} at {1 / tick:g} Hz. Use {''.join(ways)}narrower types, or slower messages"
        )


def _size_on_the_line(packet: Packet) -> int:
    """Framing adds a delimiter, and at most one byte in 254."""
    return packet.size if packet.message.framing == "none" else packet.size + 2 + packet.size // 254


def latency_hint(round_trip: float, line_time: float) -> str:
    """Advice if the median round trip, with or without the time on the line, looks like a latency timer."""
    low, high = _LATENCY_TIMER
    if round_trip - line_time < low / 2 or not any(
        low <= wait <= high for wait in (round_trip, round_trip - line_time)
    ):
        return ""
    return (
        f"the round trip is {round_trip * 1e3:.1f} ms, which suggests a USB adapter's 16 ms latency timer. On Linux: "
        "echo 1 | sudo tee /sys/bus/usb-serial/devices/ttyUSB0/latency_timer. "
        "On Windows it is in the port's advanced settings"
    )
