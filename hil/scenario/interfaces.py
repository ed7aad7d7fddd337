"""From an interface file to a translator for one scenario. Like a scenario, it is data and runs no code."""

from pathlib import Path
from typing import Any

from hil.scenario.loading import read_toml
from hil.scenario.model import Scenario
from protocol.wire.interface.translator import Translator


def load_interface(path: str | Path, scenario: Scenario) -> Translator:
    return translator_for(read_toml(Path(path)), str(path), scenario)


def translator_for(table: dict[str, Any], source: str, scenario: Scenario) -> Translator:
    orbit = scenario.orbit or scenario.vehicle.site.uplink or scenario
    return Translator(table, source, scenario.vehicle, orbit.start_days, scenario.duration)
