"""A throw-away run of every mode and target, so that nothing is compiled or imported during a real cycle."""

from typing import Any

import numpy as np

from fsw.flight import FlightSoftware
from fsw.least_norm import least_norm
from fsw.settings import FlightSettings
from protocol.core.space import EARTH_RADIUS
from protocol.errors import InputError, describe_failure
from protocol.events import Code
from protocol.vehicle import Form, Vehicle
from protocol.wire.messages import MODES, Telecommand, Telemetry

_ORDERS: list[dict[str, Any]] = [
    {"command": "mode", "mode": "pointing"},
    {"command": "set", "controller": {}},
    {"command": "target", "type": "slew"},
    {"command": "target", "type": "rate-profile", "axis": [1.0, 0.0, 0.0], "times": [0.0], "rates": [0.0]},
    {"command": "target", "type": "ground-site", "latitude": 0.0, "longitude": 0.0},
    {"command": "target", "type": "nadir"},
    *({"command": "mode", "mode": mode} for mode in MODES),
    *({"command": "mark", "device": device, "number": 1, "health": "healthy"} for device in ("gimbal", "wheel")),
]


def rehearse(vehicle: Vehicle, settings: FlightSettings) -> None:
    """Raises `InputError` if a stage raises, which is how a mistake in a plug-in shows at once."""
    try:
        flight = FlightSoftware(vehicle, settings)
    except Exception as error:
        raise InputError(f"the flight software failed to start: {describe_failure(error)}") from None
    for tick, body in enumerate([None, None, *_ORDERS]):
        orders = [Telecommand(tick, body)] if body else []
        for event in flight.step(Telemetry(tick, vehicle.time_ns(tick), _plausible(vehicle, tick), orders)).events:
            if event.code == Code.STAGE_FAILED:
                raise InputError(f"the flight software failed in a trial cycle: {event.text}")
    flight.navigation.rehearse(flight.estimate)
    least_norm(flight.actuators.table, flight.demand.torque)  # what stands in for a solver that fails


def _plausible(vehicle: Vehicle, tick: int) -> Any:
    values = np.full(vehicle.telemetry.size, 1e-5 * (1 + 1e-3 * tick))
    for reading in vehicle.readings:
        if reading.form >= Form.DIRECTION:
            values[reading.start + 1] = 1.0
        elif reading.device == "gnss":
            values[reading.span] = 1.1 * EARTH_RADIUS, 0.0, 0.0, 0.0, 7e3, 0.0, 9000.0, tick * vehicle.period
        elif reading.device == "rotor_tachometer":
            values[reading.start] += np.resize(vehicle.spacecraft.cmgs.rotor_speed, reading.number)[-1]
    return values
