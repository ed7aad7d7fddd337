"""The unit of a scenario's dotted key, for showing the values that a study gave it."""

from typing import Any

from hil.rows import row_layout
from hil.scenario.model import Scenario
from hil.scenario.overrides import key_parts
from hil.verdict.checks import Check
from hil.verdict.measures import TIMED
from hil.verdict.signals import Signals
from protocol.core.settings import Settings
from protocol.core.units import ANY, SUFFIXES, split_unit
from protocol.devices.kind import kinds
from sim.config.faults import SHARES, Fault


def unit_of_key(scenario: Scenario, key: str) -> str:
    """That which its suffix names, or else its SI unit. Empty for a plain number, or if it is not known."""
    node: Any = scenario
    unit = ""
    for part in key_parts(key):
        name, suffix = split_unit(part)
        if part.isdecimal():  # an element has the unit of its list
            node = node[int(part) - 1] if isinstance(node, list) and 0 < int(part) <= len(node) else None
        elif isinstance(node, Settings) and (meaning := node.meaning(part)):
            name, suffix = meaning
            unit = SUFFIXES[suffix][2] if suffix else _si_unit(scenario, node, name)
            node = getattr(node, name)
        else:
            unit = SUFFIXES[suffix][2] if suffix else ""
            node = None
    return unit


def _si_unit(scenario: Scenario, table: Settings, name: str) -> str:
    unit, vehicle = table.unit_of(name), scenario.vehicle
    if unit != ANY:
        return unit
    if isinstance(table, Fault) and table.type not in SHARES:
        bank = vehicle.banks.get(table.device)
        return bank.quantity.unit if bank else kinds.devices[table.device].unit
    if isinstance(table, Check):
        signals = Signals(row_layout(vehicle, scenario.truth(vehicle)), vehicle, scenario.resolved())
        if name == "threshold" and table.method in TIMED:
            return signals.describe(table.signals[0]).unit
        return table.result_unit(signals, scenario.metrics)
    return ""
