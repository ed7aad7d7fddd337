"""One message of each kind, whose every value is made from its column's name. So the bytes also pin the layouts."""

import zlib

import numpy as np

VEHICLES = "all-actuators", "cubesat-mission", "takeover-static"


def named(layout):
    return np.array([zlib.crc32(column.encode()) % 4096 / 64 for column in layout.columns])


def conversation(vehicle, codec, messages, event):
    codec.session, readings = 300, named(vehicle.telemetry)
    readings[vehicle.readings[1].span] = np.nan
    order = messages.Telecommand(9, {"command": "mode", "mode": "standby"})
    command = messages.Command(70_000, named(vehicle.command), named(vehicle.housekeeping), [event], 50e-6, True)
    return [
        codec.control(messages.Hello(7, codec.period_ns, codec.counts, True)),
        codec.control(messages.Welcome(300, 7, codec.period_ns, codec.counts)),
        codec.telemetry(messages.Telemetry(70_000, vehicle.time_ns(70_000), readings, [order])),
        *codec.command(command),
        codec.control(messages.Goodbye()),
    ]
