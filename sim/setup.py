"""The tables of a scenario that only the plant is told."""

from protocol.layout import Layout
from protocol.settings import Settings, key, located
from protocol.vehicle import Vehicle
from sim.deviations import Deviations
from sim.environment import Environment
from sim.faults import Fault
from sim.initial import Initial
from sim.orbit import Orbit
from sim.wiring import truth_layout


class PlantSetup(Settings):
    seed: int = key(0, "", "Seeds every random stream.", ge=0, lt=2**63)
    initial: Initial = key(Initial, "", "")
    orbit: Orbit | None = key(None, "", "")
    environment: Environment = key(Environment, "", "")
    plant: Deviations = key(Deviations, "", "")
    faults: list[Fault] = key([], "", "")

    def truth(self, vehicle: Vehicle) -> Layout:
        return truth_layout(vehicle, self.orbit is not None, self.environment.needs_field(vehicle))

    def check_plant(self, vehicle: Vehicle, duration: float) -> None:
        """Refuse what does not fit this vehicle."""
        with located("initial"):
            self.initial.check(vehicle)
        with located("environment"):
            self.environment.check(vehicle, self.orbit)
        with located("plant"):
            self.plant.check(vehicle)
        for number, fault in enumerate(self.faults, 1):
            with located(f"faults.{number}"):
                fault.check(vehicle)
        if self.orbit is None:
            needy = [name for name in ("magnetorquer", "magnetometer", "sun_sensor", "gnss") if vehicle.counts[name]]
            needy += ["star tracker's sun_exclusion"] * bool(vehicle.sensors.star_tracker.sun_exclusion)
            if needy:
                raise ValueError(f"a {needy[0]} needs an [orbit]")
        elif self.environment.needs_field(vehicle):
            with located("orbit"):
                self.orbit.check_field_model_covers(duration)
