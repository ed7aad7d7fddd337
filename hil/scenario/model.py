"""A scenario: everything that a run depends on, checked as a whole."""

import functools
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import ConfigDict, PrivateAttr, model_validator

from fsw.guidance import targets
from fsw.guidance.sun import Sun
from fsw.mission import telecommands
from fsw.sensors.driver import knows_its_position
from fsw.settings import FlightSettings
from hil.rows import row_layout
from hil.scenario import orbit_files
from hil.scenario.input_warnings import input_warnings
from hil.scenario.overrides import overridden
from hil.scenario.studies import Dispersions, Tuning
from hil.verdict.checks import Check, Metrics
from hil.verdict.input_warnings import after_the_end, unknown_codes
from hil.verdict.orders import IN_ORBIT, planned_target
from hil.verdict.signals import Signals
from protocol.core.astro.orbit import Uplink
from protocol.core.extensible import WRITER
from protocol.core.settings import NonNegative, Positive, Settings, explain, key, located, one_each
from protocol.devices.tables import Sensors, Spacecraft
from protocol.errors import AfterTheEndWarning, GyrostatWarning, InputError, too_new
from protocol.links.impaired import Impairments
from protocol.telecommands import PLANT_COMMANDS, spelled_plainly
from protocol.vehicle import Vehicle
from sim.config.orders import parse_order
from sim.config.setup import PlantSetup

FORMAT = 1
MAX_TICKS = 1_000_000_000


def orbit_files_in(table: dict[str, Any]) -> list[Path]:
    """The files of element sets that a scenario names."""
    orbits = [holder.get("orbit") for holder in (table, table.get("fsw")) if isinstance(holder, dict)]
    names = [orbit.get(name) for orbit in orbits if isinstance(orbit, dict) for name in (*orbit_files.KEYS, "omm")]
    return [Path(name).absolute() for name in names if isinstance(name, str)]


class LinkSettings(Impairments):
    """How long a command stays good, and faults of the line for testing a peer."""

    command_lifetime: Positive | None = key(
        None, "s", "In real time, the age beyond which the plant drops a command; by default 3 ticks or 50 ms."
    )


class TimedCommand(Settings):
    """A telecommand at a set time. Its other keys are the command's arguments."""

    model_config = ConfigDict(extra="allow")

    at: NonNegative = key(..., "s", "When it takes effect.")
    command: str = key(..., "", "mode, target, set or mark for the flight software; inject or clear for the plant.")

    @model_validator(mode="before")
    @classmethod
    def _any_case(cls, given: Any) -> Any:
        return spelled_plainly(given, targets.members) if isinstance(given, dict) else given

    @property
    def body(self) -> dict[str, Any]:
        return {"command": self.command, **(self.model_extra or {})}


class Scenario(PlantSetup):
    """The top level of a scenario file."""

    format: int = key(FORMAT, "", "Version of the scenario format.")
    name: str = key("scenario", "", "By default the file's name.")
    description: str = key("", "", "One line, for listings and reports.")
    duration: Positive = key(..., "s", "Length of the run, rounded to whole ticks.")
    rate_hz: float = key(..., "Hz", "Rate of the loop.", ge=0.1, le=10_000)
    spacecraft: Annotated[Spacecraft, Spacecraft.reader(), WRITER] = key(..., "", "")
    sensors: Annotated[Sensors, Sensors.reader(), WRITER] = key(Sensors.empty, "", "")
    fsw: FlightSettings = key(FlightSettings, "", "")
    timeline: list[TimedCommand] = key([], "", "")
    checks: list[Check] = key([], "", "")
    metrics: Metrics = key(Metrics, "", "")
    link: LinkSettings = key(LinkSettings, "", "")
    dispersions: Dispersions = key({}, "", "")
    tuning: Tuning | None = key(None, "", "")

    _own_fsw: bool = PrivateAttr(False)
    _has_plant: bool = PrivateAttr(True)
    _uplinked_unasked: bool = PrivateAttr(False)

    @classmethod
    def checked(cls, table: dict[str, Any], source: str, own_fsw: bool = True, plant: bool = True) -> Self:
        """With `own_fsw`, it must also be a scenario that our flight software can fly; and with `plant`, our plant."""
        if isinstance(version := table.get("format"), int) and version > FORMAT:
            raise InputError(f"{source} {too_new('scenario', version, FORMAT)}")
        try:
            scenario = cls.model_validate(orbit_files.inlined(table))
            scenario._has_plant = plant
            if plant:
                scenario.check_surroundings(scenario.vehicle)
            if plant and scenario.orbit:
                with located("orbit"):
                    scenario.orbit.check_lasts(scenario.duration)
            if own_fsw:
                scenario._check_own_fsw()
            scenario._check_targets()
            return scenario
        except ValueError as error:
            causes = explain(error)
            separator = "\n  " if "\n" in causes else " "
            raise InputError(f"{source}:{separator}" + causes.replace("\n", "\n  ")) from None

    @functools.cached_property
    def vehicle(self) -> Vehicle:
        with located("fsw.orbit"):
            if self.lab and self.fsw.orbit:
                raise ValueError("a vehicle in a [lab] has no orbit")
            site = self.site
            if uplink := self.fsw.orbit and self.fsw.orbit.completed(self.orbit):
                site = (site if self.orbit else uplink.site())._replace(uplink=uplink)
        return Vehicle(self.spacecraft, self.sensors, self.rate_hz, site=site)

    @functools.cached_property
    def sources(self) -> list[Path]:
        """The files that it was loaded from."""
        return []

    @property
    def last_tick(self) -> int:
        return round(self.duration * self.rate_hz)

    def resolved(self) -> dict[str, Any]:
        """Every value in SI, with every default written out. Loading it gives this scenario, bit for bit."""
        return self.model_dump(mode="json", exclude_none=True)

    def to_toml(self) -> str:
        import tomli_w

        return tomli_w.dumps(self.resolved())

    def changed(self, overrides: Mapping[str, Any], own_fsw: bool | None = None) -> Self:
        own_fsw = self._own_fsw if own_fsw is None else own_fsw
        if not overrides and self._own_fsw >= own_fsw:
            return self
        table = overridden(self.resolved(), overrides)
        changed = self.checked(table, self.name, own_fsw, self._has_plant)
        changed.sources.extend([*self.sources, *orbit_files_in(table)])
        return changed

    def warn_of_input(self) -> None:
        resolved = self.resolved()
        for text in unknown_codes(resolved) + input_warnings(self, self.vehicle, self.duration):
            warnings.warn(text, GyrostatWarning, stacklevel=2)
        if self._uplinked_unasked and self._own_fsw:
            text = (
                "there is no GNSS, so the flight software is sent the true orbit; give [fsw.orbit] to say what it has"
            )
            warnings.warn(text, GyrostatWarning, stacklevel=2)
        for text in after_the_end(resolved, self.vehicle):
            warnings.warn(text, AfterTheEndWarning, stacklevel=2)

    def timeline_for(self, *, plant: bool) -> list[tuple[float, dict[str, Any]]]:
        entries = sorted(self.timeline, key=lambda entry: entry.at)
        return [(entry.at, entry.body) for entry in entries if (entry.command in PLANT_COMMANDS) == plant]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not 0.5 < self.duration * self.rate_hz <= MAX_TICKS:
            ticks = self.duration * self.rate_hz
            raise ValueError(f"duration and rate_hz give {ticks:.3g} ticks, but a run has from 1 to {MAX_TICKS:,}")
        self._uplink_if_needed()
        vehicle = self.vehicle
        self.check_plant(vehicle, math.ceil(self.duration) + 2)
        self.__dict__["fsw"] = self.fsw.completed(vehicle)
        with located("fsw"):
            one_each(self.fsw.wheel_speeds, vehicle.counts["wheel"], "wheel_speeds")
        for number, entry in enumerate(self.timeline, 1):
            with located(f"timeline.{number}"):
                if entry.command in PLANT_COMMANDS:
                    parse_order(entry.body, vehicle, entry.at)
                else:
                    telecommands.read(entry.body, vehicle)
        signals = Signals(row_layout(vehicle, self.truth(vehicle)), vehicle, self.resolved())
        for number, check in enumerate(self.checks, 1):
            with located(f"checks.{number}"):
                check.verify(signals, self.metrics)
        return self

    def _uplink_if_needed(self) -> None:
        if self.orbit and not knows_its_position(self.vehicle):
            targets = [entry.body.get("type") for entry in self.timeline if entry.command == "target"]
            if self.fsw.needs_position(self.vehicle, targets):
                self.__dict__["fsw"], self._uplinked_unasked = self.fsw.model_copy(update={"orbit": Uplink()}), True
                del self.__dict__["vehicle"]

    def _check_own_fsw(self) -> None:
        if uplink := self.vehicle.site.uplink:
            with located("fsw.orbit"):
                uplink.check_lasts(self.duration)
        self.fsw.check(self.vehicle)
        for number, entry in enumerate(self.timeline, 1):
            if entry.command not in PLANT_COMMANDS:
                with located(f"timeline.{number}"):
                    telecommands.parse(entry.body, self.fsw, self.vehicle)
        self._own_fsw = True

    def _check_targets(self) -> None:
        """Whoever flies it, the judge must be able to place each target."""
        orders = {"fsw": {"mode": self.fsw.mode}, "fsw.guidance": self.fsw.guidance.model_dump()}
        orders |= {f"timeline.{n}": e.body for n, e in enumerate(self.timeline, 1) if e.command in ("mode", "target")}
        for where, order in orders.items() if self.orbit is None else ():
            target = planned_target(order) if "type" in order else None
            to_sun = order.get("mode") == "sun-safe" or isinstance(target, Sun.Settings)
            if not any(self.site.lamp) if to_sun else isinstance(target, IN_ORBIT):
                lamp = ", or a [lab] with a lamp" if to_sun else ""
                raise ValueError(f"{where}: '{order.get('type', 'sun-safe')}' needs an [orbit]{lamp}")
