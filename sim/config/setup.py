"""The tables of a scenario that only the plant is told."""

from typing import Annotated

from protocol.core.astro.frames import Site
from protocol.core.astro.orbit import DEFAULT_EPOCH, Orbit
from protocol.core.astro.space import days_from_j2000
from protocol.core.extensible import WRITER
from protocol.core.layout import Layout
from protocol.core.settings import Settings, key, located
from protocol.vehicle import Vehicle
from sim import registry
from sim.config.deviations import Deviations
from sim.config.environment import Environment
from sim.config.faults import Fault
from sim.config.initial import Initial
from sim.config.lab import Lab
from sim.wiring import truth_layout

_IN_A_LAB = {"field": ", or a [lab] with a magnetic_field", "sun": ", or a [lab] with a lamp", "orbit": ""}


class PlantSetup(Settings):
    seed: int = key(0, "", "Seeds every random stream.", ge=0, lt=2**63)
    initial: Annotated[Initial, Initial.reader(), WRITER] = key(Initial.empty, "", "")
    orbit: Orbit | None = key(None, "", "")
    lab: Lab | None = key(None, "", "")
    environment: Annotated[Environment, Environment.reader(), WRITER] = key(Environment.empty, "", "")
    plant: Annotated[Deviations, Deviations.reader(), WRITER] = key(Deviations.empty, "", "")
    faults: list[Fault] = key([], "", "")

    @property
    def site(self) -> Site:
        if self.lab:
            return self.lab.site
        return self.orbit.site() if self.orbit else Site()

    @property
    def start_days(self) -> float:
        return self.orbit.start_days if self.orbit else days_from_j2000(DEFAULT_EPOCH)

    def truth(self, vehicle: Vehicle) -> Layout:
        return truth_layout(vehicle, self.orbit is not None, self.environment.needs_field(vehicle))

    def check_plant(self, vehicle: Vehicle, duration: float) -> None:
        """Refuse what does not fit this vehicle."""
        if self.orbit and self.lab:
            raise ValueError("give [orbit] or [lab], not both")
        with located("initial"):
            if self.initial.frame == "lvlh" and not self.orbit:
                raise ValueError("the lvlh frame needs an [orbit]")
            self.initial.check(vehicle)
        with located("environment"):
            self.environment.check(vehicle, self.orbit is not None)
        with located("plant"):
            self.plant.check(vehicle)
        for number, fault in enumerate(self.faults, 1):
            with located(f"faults.{number}"):
                fault.check(vehicle)
        for reading in vehicle.readings:
            if model := registry.of(reading.kind):
                with located(f"sensors.{reading.kind.table}"):
                    model.check(reading, vehicle)
        if self.lab and any(self.lab.centre_of_mass) and not vehicle.spacecraft.mass:
            raise ValueError("lab.centre_of_mass needs spacecraft.mass")
        if self.orbit:
            if not vehicle.spacecraft.mass and (
                vehicle.spacecraft.thrusters.directions or vehicle.counts["accelerometer"]
            ):
                raise ValueError("in orbit, an accelerometer and thrusters with positions need spacecraft.mass")
            with located("orbit"):
                if self.environment.needs_field(vehicle):
                    self.orbit.check_field_model_covers(duration)

    def check_surroundings(self, vehicle: Vehicle) -> None:
        """Refuse a device that has nothing to act on or to see. Only a plant needs this; a replay does not."""
        has = {"field": any(vehicle.site.field), "sun": any(vehicle.site.lamp), "orbit": False}
        if self.orbit is not None:
            return
        needs = [(name, model, None) for name, model in self.environment.models(vehicle).items()]
        needs += [(r.device, model, r.sheet) for r in vehicle.readings if (model := registry.of(r.kind))]
        for name, model, sheet in needs:
            for what, needy in model.needs(name, sheet).items():
                if not has[what]:
                    raise ValueError(f"a {needy} needs an [orbit]{_IN_A_LAB[what]}")
