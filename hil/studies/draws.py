"""Drawing a scenario's dispersions. A draw depends on the seed, the case and the key, and on nothing else."""

import functools
import itertools
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hil.scenario.model import Scenario
from hil.scenario.overrides import value_at
from hil.scenario.studies import Dispersion
from hil.studies.cases import varied
from hil.studies.inert_keys import Trial
from protocol.core.rotations import turned
from protocol.core.units import split_unit
from protocol.devices.kind import ActuatorKind
from protocol.errors import InputError
from sim.config.deviations import EACH_ONE, Deviations, is_vector
from sim.config.initial import Initial

_ATTEMPTS = 200
_SEARCHED, _FIRST_TRIED, _MOST_TRIED = 100, 2, 8  # cases, to find out whether a dispersion acts


def draw(scenario: Scenario, dispersions: Mapping[str, Dispersion], case: int) -> tuple[dict[str, Any], Scenario]:
    """The values of one case, its own seed among them, and its scenario. An invalid draw is drawn again."""
    table = scenario.resolved()
    for attempt in range(_ATTEMPTS):

        def stream(name: str, attempt: int = attempt) -> np.random.Generator:
            return np.random.default_rng(
                np.random.SeedSequence(scenario.seed, spawn_key=(case, attempt, zlib.crc32(name.encode())))
            )

        values: dict[str, Any] = {"seed": int(stream("seed").integers(10**15))}  # which a spreadsheet holds exactly
        for name, dispersion in dispersions.items():
            if _is_absent(name, values):
                continue
            try:
                values[name] = _value(dispersion, _own_value(scenario, table, name), name, stream(name))
            except (ValueError, TypeError) as error:
                raise InputError(f"cannot draw {name}: {error}") from None
        try:
            return values, varied(scenario, values)
        except InputError as error:
            refusal = error
    raise InputError(f"none of {_ATTEMPTS} draws of the dispersions was a valid scenario. The last: {refusal}")


def trials(scenario: Scenario, dispersions: Mapping[str, Dispersion]) -> dict[str, Iterator[Trial]]:
    """For each key, some cases that draw it, each with the values that lie furthest from its own."""
    drawn = functools.cache(functools.partial(draw, scenario, dispersions))
    table = scenario.resolved()

    def cases_for(name: str) -> Iterator[int]:
        """The first ones, and then those in which a key of the same table is at an extreme and may let it act."""
        having = (case for case in range(1, _SEARCHED + 1) if name in drawn(case)[0])
        yield from (first := list(itertools.islice(having, _FIRST_TRIED)))
        neighbours = [key for key in dispersions if key != name and key.split(".")[0] == name.split(".")[0]]
        neighbours.sort(key=lambda key: key.rpartition(".")[0] != name.rpartition(".")[0])
        later = {case: drawn(case)[0] for case in having} if neighbours else {}
        unusual = (case for key in neighbours for case in _unusual_cases(later, key, dispersions[key]))
        yield from itertools.islice(dict.fromkeys(unusual), _MOST_TRIED - len(first))

    def of_key(name: str) -> Iterator[Trial]:
        for case in cases_for(name):
            values, flown = drawn(case)
            for value in _extremes(dispersions[name], _own_value(scenario, table, name), name):
                if value != values[name]:
                    yield Trial(f"case {case}", flown, value)

    return {name: of_key(name) for name in dispersions}


def _unusual_cases(drawn: dict[int, dict[str, Any]], key: str, dispersion: Dispersion) -> list[int]:
    """One for each choice that was drawn for the key, or else those with its lowest and its highest value."""
    values = {case: draws[key] for case, draws in drawn.items() if key in draws}
    if dispersion.values:
        return list({repr(value): case for case, value in values.items()}.values())
    ordered = sorted(values, key=lambda case: np.sum(values[case]))
    return ordered[:1] + ordered[-1:]


def _extremes(dispersion: Dispersion, own: Any, name: str) -> list[Any]:
    """Each choice that can be drawn, or else the highest and the lowest of many draws."""
    if dispersion.values:
        weights = dispersion.weights or [1.0] * len(dispersion.values)
        return [value for value, weight in zip(dispersion.values, weights, strict=True) if weight]
    random = np.random.default_rng(0)
    values = sorted((_value(dispersion, own, name, random) for _ in range(_SEARCHED)), key=np.sum)
    return [values[-1], values[0]]


def _is_absent(name: str, drawn: dict[str, Any]) -> bool:
    """Whether a key lies in an entry that an earlier draw has left out of its list, as a case may have no fault."""
    for whole, entries in drawn.items():
        position = name.removeprefix(f"{whole}.").partition(".")[0]
        if isinstance(entries, list) and position.isdecimal() and int(position) > len(entries):
            return True
    return False


def _own_value(scenario: Scenario, table: dict[str, Any], name: str) -> Any:
    """The scenario's own value. In `[plant]` and `[initial]`, one value for all devices becomes one for each."""
    value, (section, *rest) = value_at(table, name), split_unit(name)[0].split(".")
    if name == "plant.inertia":
        return value or scenario.spacecraft.inertia
    if section == "plant" and len(rest) == 2 and value is not None:
        for kind, keys in Deviations.contributors():
            count = scenario.vehicle.counts[kind.name]
            if kind.table == rest[0] and (isinstance(kind, ActuatorKind) or (count > 1 and rest[1] in EACH_ONE)):
                return np.broadcast_to(value, (count, 3) if is_vector(keys, rest[1]) else count)
    if section == "initial" and len(rest) == 1 and not isinstance(value, bool):
        for kind, keys in Initial.contributors():
            if rest[0] in keys.model_fields:
                return np.broadcast_to(value, scenario.vehicle.counts[kind.name])
    return value


def _value(dispersion: Dispersion, own: Any, name: str, random: np.random.Generator) -> Any:
    if dispersion.values and dispersion.weights:
        chances = np.divide(dispersion.weights, sum(dispersion.weights))
        return dispersion.values[random.choice(len(chances), p=chances)]
    if dispersion.values:
        return dispersion.values[random.integers(len(dispersion.values))]
    if dispersion.type == "attitude":
        if dispersion.within is None:
            return _direction(random, 4).tolist()
        if np.shape(own) != (4,):
            raise ValueError("the scenario has no quaternion there to stay near")
        return list(turned(tuple(own), tuple(_direction(random, 3) * dispersion.within * random.random() ** (1 / 3))))

    if own is None and (dispersion.relative or (dispersion.type == "normal" and dispersion.mean is None)):
        raise ValueError("the scenario has no value there to spread about")
    given: list[Any] = [dispersion.mean, dispersion.sigma, dispersion.low, dispersion.high]
    shape = np.broadcast_shapes(*map(np.shape, [own, *given]))
    if dispersion.type == "uniform":
        drawn = random.uniform(given[2], given[3], shape)
    else:
        drawn = random.normal(
            given[0] if given[0] is not None else 1.0 if dispersion.relative else own, given[1], shape
        )
    drawn = drawn * np.asarray(own) if dispersion.relative else drawn
    if name.endswith("inertia") and shape == (3, 3):
        drawn = np.triu(drawn) + np.triu(drawn, 1).T
    return np.asarray(drawn).tolist()


def _direction(random: np.random.Generator, size: int) -> Any:
    vector = random.normal(size=size)
    return vector / np.linalg.norm(vector)
