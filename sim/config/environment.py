"""Which torques of the surroundings act: `[environment]`."""

from collections.abc import Sequence
from typing import Any

from protocol.core.extensible import Extensible, Fields
from protocol.core.settings import Positive, Share, key
from protocol.core.waveform import Waveform
from protocol.vehicle import Vehicle
from sim import registry


class Environment(Extensible):
    """Each torque is off until it is switched on. A `[lab]` can have only `residual_dipole` and `disturbance`."""

    gravity_gradient: bool = key(False, "", "Torque from the gradient of gravity across the body.")
    residual_dipole: bool = key(False, "", "Torque of the field on `spacecraft.residual_dipole`.")
    drag: bool = key(False, "", "Torque of the atmosphere on `spacecraft.area` or its `surfaces`.")
    solar_pressure: bool = key(False, "", "Torque of sunlight on the same, outside eclipse.")
    density: Positive | None = key(None, "kg/m^3", "A fixed density in place of the exponential atmosphere.")
    albedo: Share = key(0.0, "", "The share of sunlight that the Earth sends back to photodiodes; 0.3 is usual.")
    disturbance: Waveform = key(Waveform, "", "")

    @classmethod
    def contributors(cls) -> Sequence[tuple[str, Any]]:
        return list(registry.disturbances.members.items())

    @classmethod
    def keys_of(cls, contributor: tuple[str, Any]) -> Fields:
        name, model = contributor
        return {name: (model.Settings | None, key(None, "", ""))}

    def models(self, vehicle: Vehicle) -> dict[str, Any]:
        """The models of this vehicle's devices and of the disturbances that are switched on, by name."""
        devices = {kind.name: model for kind, _ in vehicle.fitted if (model := registry.of(kind))}
        return devices | {name: model for name, model in self.contributors() if getattr(self, name, None) is not None}

    def check(self, vehicle: Vehicle, in_orbit: bool) -> None:
        craft = vehicle.spacecraft
        for name in ("gravity_gradient", "residual_dipole", "drag", "solar_pressure", "albedo"):
            if getattr(self, name) and not (in_orbit or (name == "residual_dipole" and vehicle.site.in_lab)):
                raise ValueError(f"{name} needs an [orbit]")
        if self.residual_dipole and not any(craft.residual_dipole):
            raise ValueError("residual_dipole needs a spacecraft.residual_dipole that is not zero")
        if (self.drag or self.solar_pressure) and not (
            craft.surfaces or (craft.area and any(craft.centre_of_pressure))
        ):
            raise ValueError(
                "drag and solar_pressure need spacecraft.area and spacecraft.centre_of_pressure, or surfaces"
            )

    def needs_field(self, vehicle: Vehicle) -> bool:
        return self.residual_dipole or any(model.needs_field for model in self.models(vehicle).values())
