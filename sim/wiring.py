"""The plant's flat vectors, and the named views through which its parts read and write them."""

from types import MappingProxyType
from typing import Any

import numpy as np

from protocol.core.jit import Array, Table, record, table
from protocol.core.layout import WXYZ, XYZ, Channel, Layout, numbered
from protocol.errors import InputError
from protocol.vehicle import Vehicle
from sim import registry
from sim.world import SURROUNDINGS

MOTION = record(attitude=4, rate=3, stored_momentum=3)  # how the truth starts
TORQUES = record(control=3, disturbance=3)  # in body axes; how the response starts
STATE = record(value=float, trial=float, slope=float, next=float)  # one more number for the integrator
_ROOM = 1024  # for held torques, and for states


def truth_layout(vehicle: Vehicle, in_orbit: bool, in_field: bool) -> Layout:
    """The true state at a tick. Position and velocity are in inertial axes, other vectors in body axes."""
    devices: list[Any] = [*vehicle.banks.values(), *vehicle.readings]
    orbital, modes = XYZ if in_orbit else (), numbered(len(vehicle.spacecraft.flexible_modes))
    lit = in_orbit or any(vehicle.site.lamp)
    return Layout(
        [
            Channel("true_attitude", "", WXYZ),
            Channel("true_body_rate", "rad/s", XYZ),
            Channel("true_stored_momentum", "N m s", XYZ),
            *(channel for each in devices if (model := registry.of(each.kind)) for channel in model.truth(each)),
            Channel("true_position", "m", orbital),
            Channel("true_velocity", "m/s", orbital),
            Channel("true_magnetic_field", "T", XYZ if in_field else ()),
            Channel("true_sun_direction", "", XYZ if lit else ()),
            Channel("true_sunlit", "", [""] * lit),
            Channel("true_tilt", "rad", [""] * vehicle.site.in_lab),
            Channel("true_modal_displacement", "kg^0.5 m", modes),
            Channel("true_modal_rate", "kg^0.5 m/s", modes),
        ]
    )


def response_layout(vehicle: Vehicle) -> Layout:
    """What acted between a tick and the next, as means over that time."""
    channels = [Channel("true_control_torque", "N m", XYZ), Channel("true_disturbance_torque", "N m", XYZ)]
    for bank in vehicle.banks.values():
        channels += [
            bank.channel("true_{quantity}"),
            *(model.response(bank) if (model := registry.of(bank.kind)) else ()),
        ]
    return Layout(channels)


class Wiring:
    """`wiring["true_attitude"]` is that channel's part of whichever vector holds it."""

    def __init__(self, vehicle: Vehicle, truth: Layout) -> None:
        self._views: dict[str, Array] = {}
        response = response_layout(vehicle)
        self.command, self.truth, self.response = (self._vector(each) for each in (vehicle.command, truth, response))
        self.ideal = self._vector(vehicle.telemetry)  # what perfect sensors would report
        self.bias = np.zeros(vehicle.telemetry.size)  # of each, in the same order
        self.motion: Table = self.truth[truth.stretch("true_attitude", "true_stored_momentum")].view(MOTION)
        self.torques: Table = self.response[response.stretch("true_control_torque", "true_disturbance_torque")].view(
            TORQUES
        )
        self.world = table(SURROUNDINGS, 1)
        self.thrust = np.zeros(3)  # the mean force of the thrusters through this tick, in body axes
        self.dipoles = np.zeros(vehicle.counts["magnetorquer"])  # at the end of this tick
        self.held, self.states = table(TORQUES, _ROOM)[:0], table(STATE, _ROOM)[:0]

        frozen = self.truth.view()
        frozen.flags.writeable = False
        self.read_only = MappingProxyType({name: view for name, view in truth.views(frozen).items() if view.size})

    def hold(self) -> Table:
        """A row for torques that stay as they are set until the next tick."""
        self.held = _longer(self.held, 1)
        return self.held[-1:]

    def add_states(self, count: int) -> Table:
        """Rows for the integrator to carry. An effect reads each `trial`, and sets each `slope` when it exerts."""
        self.states = _longer(self.states, count)
        return self.states[len(self.states) - count :]

    def __getitem__(self, name: str) -> Array:
        return self._views[name]

    def _vector(self, layout: Layout) -> Array:
        values = np.zeros(layout.size)
        self._views |= layout.views(values)
        return values


def _longer(rows: Table, more: int) -> Table:
    """The same memory, so that the rows handed out before stay part of it."""
    if len(rows) + more > _ROOM:
        raise InputError(f"the plant has room for {_ROOM} held torques and as many extra states")
    return np.asarray(rows.base)[: len(rows) + more]
