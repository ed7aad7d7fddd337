"""One plant for every vehicle: actuators, then dynamics, then sensors."""

from collections.abc import Sequence
from typing import Any

from protocol.core.jit import table
from protocol.core.registry import is_plugin
from protocol.devices.kind import Kind
from protocol.errors import InputError
from protocol.events import Code, Event, Severity
from protocol.vehicle import Vehicle
from protocol.wire.messages import Command, Telemetry
from sim import models
from sim.actuators.base import Actuator
from sim.command_path import CommandPath
from sim.config.faults import Fault, FaultSchedule
from sim.config.orders import parse_order
from sim.config.setup import PlantSetup
from sim.dynamics.body import Body
from sim.dynamics.effects import HeldTorques, needed
from sim.dynamics.flexing import flexing
from sim.environment.in_orbit import InOrbit, OrbitalTorques
from sim.environment.lab import BEARING, Bearing, InLab
from sim.environment.plates import Plates, plates_of
from sim.environment.waves import Waves
from sim.registry import disturbances
from sim.sensors.errors import SensorErrors
from sim.wiring import Wiring


class Plant:
    """`telemetry` and `truth` are those of the present tick; `response` tells of the step that led to it.

    A `trial` plant serves only to compile the kernels, so it leaves every plug-in alone.
    """

    def __init__(self, vehicle: Vehicle, setup: PlantSetup, trial: bool = False) -> None:
        self.vehicle, self.tick, self.time = vehicle, 0, 0.0
        self._wiring = wiring = Wiring(vehicle, setup.truth(vehicle))
        self.truth, self.response = wiring.truth, wiring.response
        self.events: list[Event] = []  # such as faults that began or ended, until the caller takes them
        self._path = CommandPath(vehicle, setup)
        self._errors, self._trial = SensorErrors(vehicle, setup.seed, setup.plant, wiring), trial
        try:
            setup.check_surroundings(vehicle)
            self._surroundings = self._surround(setup)
            self._assemble(models.Context(vehicle, setup, wiring))
        except ValueError as error:
            raise InputError(str(error)) from None
        self.telemetry = self._sense(0)

    def _assemble(self, context: models.Context) -> None:
        vehicle, setup, wiring = context
        banks = [model(bank, context) for bank in vehicle.banks.values() if (model := self._model(bank.kind))]
        first_heads = (reading for reading in vehicle.readings if not reading.head)
        sensors = [model(reading, context) for reading in first_heads if (model := self._model(reading.kind))]
        others = [
            model(name, context)
            for name, model in disturbances.members.items()
            if not self._trial and getattr(setup.environment, name, None) is not None
        ]
        fitted = [actuator for actuator in banks if actuator.bank.count]
        self._actuators: dict[str, Actuator] = {name: one for one in fitted for name in one.bank.kind.devices}
        self._drives = [model.drive for model in fitted + others]
        self._senses = [model.sense for model in sensors + fitted if model.sense]

        self._faults = FaultSchedule([] if self._trial else setup.faults, vehicle.slack, self._apply_faults)
        self._update_faults()
        for actuator in fitted:
            actuator.start(setup.initial)
        craft, around = vehicle.spacecraft, self._surroundings
        # A kind that the vehicle lacks keeps its empty effect, so that the integrator need not be compiled again.
        effects = [effect for actuator in banks for effect in actuator.effects]
        effects += [
            HeldTorques(wiring.held),
            Waves(setup.environment.disturbance.terms()),
            OrbitalTorques(wiring.world),
            Plates(plates_of(craft.surfaces if setup.orbit else None), wiring.world),
            Bearing(around.bearing if isinstance(around, InLab) else table(BEARING, 0)),
            flexing(craft.flexible_modes, wiring),
        ]
        self._body = Body(
            setup.plant.true_inertia(vehicle), vehicle.period, setup.plant.max_step, needed(effects), wiring
        )
        self._body.place(*setup.initial.motion(setup.orbit))

    def _surround(self, setup: PlantSetup) -> InOrbit | InLab | None:
        vehicle, environment = self.vehicle, setup.environment
        if setup.lab:
            dipole = [part * environment.residual_dipole for part in vehicle.spacecraft.residual_dipole]
            step = min(setup.plant.max_step, vehicle.period)
            return InLab(setup.lab, vehicle, dipole, step, self._wiring, lambda event: self.events.append(event))
        return InOrbit(setup.orbit, vehicle, environment, self._wiring) if setup.orbit else None

    def _model(self, kind: Kind) -> Any:
        model = models.of(kind)
        if model is None and kind.slot is not None:
            raise ValueError(f"the plant has no model of a {kind.name}; register one with sim.models.register")
        return None if self._trial and model and is_plugin(model) else model

    def step(self, command: Command) -> Telemetry:
        """Apply a command for one period, and read the sensors at the next tick."""
        self._wiring.command[...] = command.values if self._path.is_perfect else self._path.carry(command.values)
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

    @property
    def faults(self) -> Sequence[Fault]:
        """The faults that are in force."""
        return self._faults.active

    def execute(self, body: dict[str, Any]) -> None:
        """Inject a fault or clear a device, from this tick on. Raises `ValueError` with the reason for a refusal."""
        order = parse_order(body, self.vehicle, self.time)
        if isinstance(order, Fault):
            self._faults.add(order)
        elif not self._faults.clear(order, self.time):
            raise ValueError(f"{order.label} has no fault")
        self._update_faults()

    obey = execute  # its name in release 0.2.0

    def _sense(self, time_ns: int) -> Telemetry:
        if self._surroundings:
            self._surroundings.update(self.tick, self.time)
        for sense in self._senses:
            sense(self.time)
        return Telemetry(self.tick, time_ns, self._errors.read(self.tick))

    def _update_faults(self) -> None:
        began, ended = self._faults.update(self.time)
        self.events += [self._fault_event(Code.FAULT, fault) for fault in began]
        self.events += [self._fault_event(Code.FAULT_CLEARED, fault) for fault in ended]

    def _fault_event(self, code: Code, fault: Fault) -> Event:
        text = fault.describe(self.vehicle)
        return Event(Severity.INFO, code, text, device=fault.device, number=fault.index + 1, fault=fault.type)

    def _apply_faults(self, device: str, index: int, faults: Sequence[Fault]) -> None:
        if device in self._actuators:
            self._actuators[device].afflict(device, index, faults)
        else:
            self._errors.apply_faults(device, index, faults)
