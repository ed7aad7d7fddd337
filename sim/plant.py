"""One plant for every vehicle: actuators, then dynamics, then sensors."""

from collections.abc import Callable, Sequence
from typing import Any

from protocol.errors import InputError
from protocol.events import Code, Event, Severity
from protocol.vehicle import Vehicle
from protocol.wire.messages import Command, Telemetry
from sim.actuators.base import Actuator
from sim.actuators.cmgs import Cmgs
from sim.actuators.magnetorquers import Magnetorquers
from sim.actuators.modules import Modules
from sim.actuators.thrusters import Thrusters
from sim.actuators.wheels import Wheels
from sim.dynamics import RigidBody
from sim.environment import Surroundings
from sim.faults import Fault, FaultSchedule
from sim.orders import parse_order
from sim.sensors.errors import SensorErrors
from sim.sensors.gnss import Gnss
from sim.sensors.star_tracker import StarTracker
from sim.sensors.sun_sensor import SunSensor
from sim.sensors.vector_sensor import VectorSensor
from sim.setup import PlantSetup
from sim.wiring import Wiring


class Plant:
    """`telemetry` and `truth` are those of the present tick; `response` tells of the step that led to it."""

    def __init__(self, vehicle: Vehicle, setup: PlantSetup) -> None:
        self.vehicle, self.tick, self.time = vehicle, 0, 0.0
        self.events: list[Event] = []  # faults that began or ended, until the caller takes them
        self._wiring = wiring = Wiring(vehicle, setup.truth(vehicle))
        self.truth, self.response = wiring.truth, wiring.response
        truly = setup.plant

        self._cmgs, wheels = Cmgs(vehicle, truly.cmgs, wiring), Wheels(vehicle, truly.wheels, wiring)
        modules = Modules(vehicle, truly.modules, wiring)
        self._actuators: dict[str, Actuator] = {
            "gimbal": self._cmgs,
            "wheel": wheels,
            "magnetorquer": Magnetorquers(vehicle, truly.magnetorquers, wiring),
            "thruster": Thrusters(vehicle, truly.thrusters, wiring),
            "module": modules,
        }
        self._drives = [actuator.drive for actuator in self._actuators.values() if len(actuator.table)]
        self._senses = _ideal_sensors(vehicle, setup, wiring) + [modules.sense] * bool(len(modules.table))
        self._errors = SensorErrors(vehicle, setup.seed, wiring)
        self._surroundings = Surroundings(vehicle, setup.environment, setup.orbit, wiring)
        self._in_orbit = setup.orbit is not None

        self._faults = FaultSchedule(setup.faults, vehicle.slack, self._afflict)
        self._update_faults()
        try:
            self._cmgs.start(setup.initial)
        except ValueError as error:
            raise InputError(str(error)) from None
        wheels.table["speed"] = setup.initial.wheel_speeds
        inertia, rotors = truly.true_inertia(vehicle), (self._cmgs.table, wheels.table)
        self._body = RigidBody(
            inertia, setup.initial, vehicle.period, truly.max_step, rotors, self._surroundings, wiring
        )
        self.telemetry = self._sense(0)

    def step(self, command: Command) -> Telemetry:
        """Apply a command for one period, and read the sensors at the next tick."""
        self._wiring.command[...] = command.values
        for drive in self._drives:
            drive(self.time)
        self._body.advance(self.time)

        self.tick += 1
        time_ns = self.vehicle.time_ns(self.tick)
        self.time = time_ns / 1e9
        if self.time >= self._faults.next_change:
            self._update_faults()
        self.telemetry = self._sense(time_ns)
        return self.telemetry

    def obey(self, body: dict[str, Any]) -> None:
        """Inject a fault or clear a device, from this tick on. Raises `ValueError` with the reason for a refusal."""
        order = parse_order(body, self.vehicle, self.time)
        if isinstance(order, Fault):
            self._faults.add(order)
        elif not self._faults.clear(order, self.time):
            raise ValueError(f"{order.label} has no fault")
        self._update_faults()

    def _sense(self, time_ns: int) -> Telemetry:
        if self._in_orbit:
            self._surroundings.update(self.tick, self.time)
        self._wiring.refresh()
        for sense in self._senses:
            sense(self.time)
        return Telemetry(self.tick, time_ns, self._errors.read(self.tick))

    def _update_faults(self) -> None:
        began, ended = self._faults.update(self.time)
        self.events += [Event(Severity.INFO, Code.FAULT, fault.describe()) for fault in began]
        self.events += [Event(Severity.INFO, Code.FAULT_CLEARED, fault.describe()) for fault in ended]

    def _afflict(self, device: str, index: int, faults: Sequence[Fault]) -> None:
        if device == "rotor":
            self._cmgs.afflict_rotor(index, faults)
        elif device in self._actuators:
            self._actuators[device].afflict(index, faults)
        else:
            self._errors.afflict(device, index, faults)


def _ideal_sensors(vehicle: Vehicle, setup: PlantSetup, wiring: Wiring) -> list[Callable[[float], None]]:
    sheets, truly, fitted = vehicle.sensors, setup.plant, vehicle.counts
    senses: list[Callable[[float], None]] = []
    if fitted["star_tracker"]:
        senses.append(StarTracker(sheets.star_tracker, truly.star_tracker, wiring).sense)
    if fitted["gyro"]:
        senses.append(VectorSensor("body_rate", sheets.gyro, truly.gyro, wiring).sense)
    if fitted["magnetometer"] and sheets.magnetometer:
        senses.append(VectorSensor("magnetic_field", sheets.magnetometer, truly.magnetometer, wiring).sense)
    if fitted["sun_sensor"] and sheets.sun_sensor:
        senses.append(SunSensor(sheets.sun_sensor, truly.sun_sensor, wiring).sense)
    if fitted["gnss"] and setup.orbit:
        senses.append(Gnss(setup.orbit.start_days, wiring).sense)
    return senses
