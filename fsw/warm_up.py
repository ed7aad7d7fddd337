"""A throw-away run of every mode and target, so that nothing is compiled or imported during a real cycle."""

import contextlib
from typing import Any

import numpy as np

from fsw.flight import FlightSoftware
from fsw.guidance import targets
from fsw.math import bounded
from fsw.math.least_norm import least_norm
from fsw.sensors.directions import propagate_direction
from fsw.sensors.observations import SAMPLE, put_direction
from fsw.settings import FlightSettings
from protocol.core.jit import table
from protocol.core.vectors import ZERO
from protocol.devices.kind import Form
from protocol.telecommands import Telecommand
from protocol.vehicle import Vehicle
from protocol.wire.messages import MODES, Telemetry

_ORDERS: list[dict[str, Any]] = [
    {"command": "mode", "mode": "pointing"},
    {"command": "set", "controller": {}},
    {"command": "target", "type": "slew"},
    {"command": "target", "type": "rate-profile", "axis": [1.0, 0.0, 0.0], "times": [0.0], "rates": [0.0]},
    {"command": "target", "type": "ground-site", "latitude": 0.0, "longitude": 0.0},
    {"command": "target", "type": "nadir", "free_yaw": True},
    *({"command": "mode", "mode": mode} for mode in MODES),
    *({"command": "mark", "device": device, "number": 1, "health": "healthy"} for device in ("gimbal", "wheel")),
]


def warm_up(vehicle: Vehicle, settings: FlightSettings) -> None:
    """No plug-in's code runs here, since it may wrap something that has only one state."""
    with contextlib.suppress(Exception):  # a stand-in may not suit a plug-in's settings; the real run will tell
        flight = FlightSoftware(vehicle, settings, trial=True)
        for tick, body in enumerate([None, None, *_ORDERS]):
            orders = [Telecommand(tick, body)] if body else []
            flight.step(Telemetry(tick, vehicle.time_ns(tick), _plausible(vehicle, tick), orders))
        flight.estimate.attitude_known = True  # so that a slew is planned, even if navigation is slow to start
        flight.guidance.aim(targets.built_in["slew"](targets.parse({"type": "slew"}), flight.context))
        flight.guidance.step(flight.estimate, flight.reference)
        flight.navigation.warm_up(flight.estimate)
        flight.estimate.observations.sightings(flight.estimate)  # which a plug-in's navigation may ask for
        propagate_direction(flight.estimate.magnetic_field, flight.estimate.rate, 0.0)
        put_direction(table(SAMPLE, 1), np.zeros(3), ZERO, 0.0, 0.0)  # as a plug-in's driver will
        bounded.warm_up()
        least_norm(flight.actuators.table, flight.demand.torque)  # what stands in for a solver that fails


def _plausible(vehicle: Vehicle, tick: int) -> Any:
    values = np.full(vehicle.telemetry.size, 1e-5 * (1 + 1e-3 * tick))
    for reading in vehicle.readings:
        unit = np.eye(reading.width)[1] if reading.form >= Form.DIRECTION else 0.0
        values[reading.span] += reading.kind.typical or unit
    return values
