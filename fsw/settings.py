"""The flight software's tables in a scenario: `[fsw]`."""

import warnings
from collections.abc import Iterable
from typing import Annotated, Any, Self

from fsw import defaults
from fsw.allocation import allocators
from fsw.allocation.momentum_bias import MomentumBias
from fsw.control import controllers
from fsw.control.magnetic import holds_a_spin
from fsw.fault_estimation import fault_estimators
from fsw.fdir.monitor import Monitoring
from fsw.guidance import targets
from fsw.guidance.earth import Nadir
from fsw.guidance.shaping import SlewLimits
from fsw.guidance.sun import Sun
from fsw.modes.script import ScriptStep
from fsw.modes.transitions import Mode, ModeSettings
from fsw.navigation import navigators
from fsw.navigation.mekf import Mekf
from fsw.sensors.driver import require
from fsw.sensors.observations import FIELD, Observed
from fsw.stage import Family, StageSettings, Untyped
from fsw.steering import steering_laws
from protocol.core.astro.orbit import Uplink
from protocol.core.extensible import WRITER
from protocol.core.settings import Each, Settings, key, located
from protocol.errors import GyrostatWarning
from protocol.vehicle import Vehicle

FAMILIES: dict[str, Family[Any]] = {
    "navigation": navigators,
    "fault_estimator": fault_estimators,
    "guidance": targets,
    "controller": controllers,
    "steering": steering_laws,
    "allocation": allocators,
}


class FlightSettings(Settings):
    """Each stage is chosen by its `type`. One that names none gets the default that suits the vehicle."""

    mode: Mode = key("pointing", "", "The mode at the start; `standby` if there are no actuators.")
    wheel_speeds: Each = key(0.0, "rad/s", "The speeds that momentum management returns the wheels to.")
    event_codes: list[str] = key([], "", "The codes of any events of your own, so that checks may name them.")
    navigation: Annotated[StageSettings, navigators.read, navigators.write] = key(
        Untyped, "", "By default `direct`, or `mekf` where that could not point or end detumbling."
    )
    fault_estimator: Annotated[StageSettings, fault_estimators.read, fault_estimators.write] = key(
        Untyped, "", "By default `none`."
    )
    guidance: Annotated[StageSettings, targets.read, targets.write] = key(Untyped, "", "By default `hold`.")
    controller: Annotated[StageSettings, controllers.read, controllers.write] = key(
        Untyped, "", "By default `pd`, or `magnetic` with coils alone."
    )
    steering: Annotated[StageSettings, steering_laws.read, steering_laws.write] = key(
        Untyped, "", "By default `kkt` for CMGs, and `bounded-qp` for CMGs with wheels."
    )
    allocation: Annotated[StageSettings, allocators.read, allocators.write] = key(
        Untyped,
        "",
        "By default `momentum-bias` with coils and one spinning wheel, `qp` with other "
        "coils or thrusters, and otherwise `pseudo-inverse`.",
    )
    orbit: Uplink | None = key(None, "", "")
    slew: SlewLimits = key(SlewLimits, "", "")
    monitor: Monitoring | None = key(None, "", "")
    modes: ModeSettings = key(ModeSettings, "", "")
    script: list[Annotated[ScriptStep, ScriptStep.reader(), WRITER]] = key([], "", "")

    def completed(self, vehicle: Vehicle) -> Self:
        """These settings with a default in each stage that names no type."""
        count, settings = vehicle.counts, self

        def default(stage: str, name: str, otherwise: str = "", keys: Any = None) -> None:
            """`otherwise` is for a table with a key that `name` does not have, and `keys` for an empty one."""
            nonlocal settings
            if isinstance(table := getattr(settings, stage), Untyped):
                family = FAMILIES[stage]
                if otherwise and not all(map(family.members[name].Settings.meaning, table.given)):
                    name = otherwise
                with located(f"fsw.{stage}"):
                    chosen = family.parse({"type": name, **(table.given or keys or {})})
                settings = settings.model_copy(update={stage: chosen})

        if not vehicle.command.size and "mode" not in self.model_fields_set:
            settings = settings.model_copy(update={"mode": "standby"})
        settings = settings.model_copy(update={"modes": defaults.modes(self.modes, vehicle)})
        default("navigation", defaults.navigation(settings.mode, settings.guidance, settings.modes, vehicle))
        if defaults.has_coils_alone(vehicle):
            slow = defaults.slow_gains(self.guidance, vehicle)
            default("controller", "pd" if slow else "magnetic", otherwise="pd", keys=slow)
            settings = settings.model_copy(update={"navigation": defaults.patient(settings.navigation)})
        elif defaults.has_momentum_bias(self.wheel_speeds, vehicle):
            default("allocation", "momentum-bias", otherwise="qp")
            if isinstance(settings.allocation, MomentumBias.Settings):
                default("controller", "pd", keys=defaults.PITCH_GAINS)
        default("fault_estimator", "none")
        default("guidance", "hold")
        default("controller", "pd")
        default("steering", "none" if not count["gimbal"] else "bounded-qp" if count["wheel"] else "kkt")
        if not settings.allocated(vehicle) or controllers.of(settings.controller).commands_modules:
            default("allocation", "none")
        one_way = not vehicle.command_limits()[0].all()
        default("allocation", "qp" if vehicle.can_unload or one_way else "pseudo-inverse")
        return settings

    def needs_position(self, vehicle: Vehicle, ordered_targets: Iterable[object] = ()) -> bool:
        """Whether its navigation, its guidance or one of these types of target must know where the vehicle is."""
        wanted = [target for name, target in targets.members.items() if name in (self.guidance.type, *ordered_targets)]
        return any(target.needs_position for target in wanted) or (
            isinstance(self.navigation, Mekf.Settings) and Mekf.needs_position(vehicle)
        )

    def turns_by_coils(self) -> bool:
        return controllers.of(self.controller).commands_coils or allocators.of(self.allocation).turns_by_coils

    def steered(self, vehicle: Vehicle) -> int:
        """How many values of the command the steering law sets."""
        if steering_laws.of(self.steering).idle:
            return 0
        return vehicle.counts["gimbal"] + vehicle.counts["wheel"] * steering_laws.of(self.steering).steers_wheels

    def allocated(self, vehicle: Vehicle) -> int:
        """How many are left for the allocator."""
        return vehicle.command.size - max(self.steered(vehicle), vehicle.counts["gimbal"])

    def check(self, vehicle: Vehicle, stages: Iterable[str] = FAMILIES) -> None:
        """Refuse a combination that cannot work. The settings must be complete."""
        for stage in stages:
            with located(f"fsw.{stage}"):
                getattr(self, stage).check(vehicle)
        for number, step in enumerate(self.script, 1):
            with located(f"fsw.script.{number}"):
                step.check(vehicle)
        with located("fsw"):
            self._check_combination(vehicle)
            self.check_mode(self.mode, vehicle)

    def check_mode(self, mode: Mode, vehicle: Vehicle) -> None:
        if mode == "detumble":
            vehicle.require("magnetorquer", "detumble mode")
        controller = controllers.of(self.controller)
        direct = (
            (controller.commands_modules or controller.commands_coils)
            if mode == "pointing"
            else self.modes.safe_law == "spin"
        )
        if mode in ("pointing", "sun-safe") and not direct and self._distributes_nothing():
            raise ValueError(
                f"in {mode} mode the torque reaches no actuator: there is no steering law and no allocator"
            )
        if mode == "sun-safe":
            self.modes.sun.check(vehicle)
        needs_fix = controllers.of(self.controller).needs_navigation and targets.of(self.guidance).needs_attitude
        if mode == "pointing" and needs_fix and navigators.of(self.navigation).needs_attitude_sensor:
            who = f"the '{self.controller.type}' controller with '{self.navigation.type}' navigation"
            require(vehicle, who, Observed.ATTITUDE)

    def _distributes_nothing(self) -> bool:
        return steering_laws.of(self.steering).idle and allocators.of(self.allocation).idle

    def _check_combination(self, vehicle: Vehicle) -> None:
        if self.script and self.mode != "open-loop":
            raise ValueError("a script runs only if mode = 'open-loop'")
        if not allocators.of(self.allocation).idle and not self.allocated(vehicle):
            raise ValueError(
                f"the '{self.allocation.type}' allocator has no wheels, coils, thrusters or modules left to command"
            )
        if controllers.of(self.controller).commands_modules:
            if not self._distributes_nothing():
                raise ValueError(
                    f"the '{self.controller.type}' controller commands the modules itself; "
                    "steering and allocation must be 'none'"
                )
            if not targets.of(self.guidance).is_step:
                raise ValueError(
                    f"the '{self.controller.type}' controller regulates to a fixed attitude; guidance must be 'hold'"
                )
        self._check_coil_laws(vehicle)
        if vehicle.counts["magnetorquer"] and self.mode not in ("open-loop", "standby"):
            require(vehicle, "commanding magnetorquers", Observed.DIRECTION, FIELD)

    def _check_coil_laws(self, vehicle: Vehicle) -> None:
        spun = {"modes.sun": self.modes.sun} if self.modes.safe_law == "spin" else {}
        if spun:
            vehicle.require("magnetorquer", "modes.safe_law = 'spin'", at_least=2)
        if allocators.of(self.allocation).turns_by_coils and not defaults.has_momentum_bias(self.wheel_speeds, vehicle):
            raise ValueError("momentum bias needs an orbit, and wheel_speeds that give the wheels some momentum")
        if controllers.of(self.controller).commands_coils and isinstance(self.guidance, Sun.Settings):
            spun["guidance"] = self.guidance
        for name, target in spun.items():
            if not holds_a_spin(vehicle, target.axis):
                raise ValueError(
                    f"{name}.axis: with coils alone the vehicle spins about it, which holds only about the axis of the "
                    "most or the least inertia"
                )
        if (
            controllers.of(self.controller).commands_coils
            and isinstance(self.guidance, Nadir.Settings)
            and not self.guidance.free_yaw
        ):
            text = "coils alone cannot be relied on to hold yaw; set fsw.guidance.free_yaw to leave it free"
            warnings.warn(text, GyrostatWarning, stacklevel=2)
        if (
            defaults.has_coils_alone(vehicle)
            and not holds_a_spin(vehicle, self.modes.sun.axis)
            and self.mode in ("detumble", "sun-safe")
        ):
            text = "coils alone cannot hold fsw.modes.sun.axis on the Sun; choose that of the most or least inertia"
            warnings.warn(text, GyrostatWarning, stacklevel=2)
