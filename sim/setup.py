"""The tables of a scenario that only the plant is told."""

import math
import warnings
from typing import Annotated

import numpy as np

from protocol.core.extensible import WRITER
from protocol.core.layout import Layout
from protocol.core.settings import Settings, key, located
from protocol.errors import GyrostatWarning
from protocol.vehicle import Vehicle
from sim.deviations import Deviations
from sim.environment import Environment
from sim.faults import Fault
from sim.initial import Initial
from sim.orbit import Orbit
from sim.wiring import truth_layout

_COARSE = 0.5  # rad of spin or nutation in one RK4 step, beyond which its error is no longer negligible


class PlantSetup(Settings):
    seed: int = key(0, "", "Seeds every random stream.", ge=0, lt=2**63)
    initial: Annotated[Initial, Initial.reader(), WRITER] = key(Initial.empty, "", "")
    orbit: Orbit | None = key(None, "", "")
    environment: Annotated[Environment, Environment.reader(), WRITER] = key(Environment.empty, "", "")
    plant: Annotated[Deviations, Deviations.reader(), WRITER] = key(Deviations.empty, "", "")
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
        self._check_step(vehicle)
        if self.orbit is None:
            sheets = {kind.name: sheet for kind, sheet in vehicle.fitted}
            for name, model in self.environment.models(vehicle).items():
                if needy := model.lacks_orbit(name, sheets.get(name)):
                    raise ValueError(f"a {needy} needs an [orbit]")
        elif self.environment.needs_field(vehicle):
            with located("orbit"):
                self.orbit.check_field_model_covers(duration)

    def _check_step(self, vehicle: Vehicle) -> None:
        wheels = vehicle.spacecraft.wheels
        momenta = np.broadcast_to(np.multiply(self.initial.wheel_speeds, wheels.inertia), wheels.count)
        nutation = math.hypot(*momenta @ np.reshape(wheels.axes, (-1, 3))) / np.linalg.eigvalsh(vehicle.inertia)[0]
        fastest = math.hypot(*self.initial.body_rate) + nutation
        if fastest * min(self.plant.max_step, vehicle.period) > _COARSE:
            advice = f"set plant.max_step to {_COARSE / 2 / fastest:.2g} s or less"
            warnings.warn(f"the body turns or nutates at {fastest:.3g} rad/s; {advice}", GyrostatWarning, stacklevel=2)
