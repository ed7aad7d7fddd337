"""Changing one value of a scenario by its dotted key. A position in a list counts from 1."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from protocol.core.settings import merged, scaled
from protocol.core.units import SUFFIXES, split_unit
from protocol.errors import InputError

_BARE_WORDS = {
    "mode": ("mode",),
    "target": ("type",),
    "set": (),
    "mark": ("device", "health"),
    "inject": ("device", "type"),
    "clear": ("device",),
}


def parse_assignments(words: Iterable[str]) -> dict[str, Any]:
    """`key=VALUE` pairs, where VALUE is TOML. A bare word stands for itself in quotes."""
    changes = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if not (name and equals and text):
            raise InputError(f"'{word}' should have the form key=VALUE")
        try:
            changes[name] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):  # which a number of thousands of digits raises too
            if not text[0].isalpha():
                raise InputError(
                    f"in '{word[:80]}', the value is not TOML such as 1.5, true, [1, 2] or \"text\""
                ) from None
            changes[name] = text
    return changes


def telecommand(words: Sequence[str]) -> dict[str, Any]:
    """A telecommand as it is typed: its name, the bare words that it takes in order, then `key=VALUE` pairs."""
    command, *rest = words or [""]
    names = list(_BARE_WORDS.get(command, ()))
    body: dict[str, Any] = {"command": command}
    for word in (word for word in rest if "=" not in word):
        if word.isdecimal() and len(word) < 10 and "device" in body:
            body["number"] = int(word)
        elif names:
            body[names.pop(0)] = word
        elif command in _BARE_WORDS:
            raise InputError(f"'{word}' should have the form key=VALUE")
    return overridden(body, parse_assignments(word for word in rest if "=" in word))


def overridden(table: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = copy.deepcopy(table)
    # A new type starts its table afresh, so it goes before the keys that belong to it.
    for dotted in sorted(changes, key=lambda dotted: not dotted.endswith(".type")):
        try:
            result = _assigned(result, _parts(dotted), changes[dotted])
        except ValueError as error:
            raise InputError(f"cannot set {dotted}: {error}") from None
    return result


def value_at(table: dict[str, Any], dotted: str) -> Any:
    """A value of a resolved scenario, in the unit that the key's suffix names. None if it has none."""
    node: Any = table
    for step in _parts(dotted):
        stem, suffix = split_unit(step)
        if isinstance(node, list) and step.isdecimal() and 1 <= float(step) <= len(node):
            node = node[int(step) - 1]
        elif isinstance(node, dict):  # a telecommand keeps the unit that it was written in
            held = stem if stem in node else next((name for name in node if split_unit(name)[0] == stem), stem)
            factor = _size(split_unit(held)[1] if held != stem else "") / _size(suffix)
            node = node.get(held) if factor == 1 else scaled(node.get(held), factor)
        else:
            node = None
    return node


def _parts(dotted: str) -> list[str]:
    return [part.strip('"') for part in re.findall(r'"[^"]*"|[^.]+', dotted)] or [dotted]


def _assigned(node: Any, path: list[str], value: Any) -> Any:
    step, *rest = path
    if isinstance(node, list):
        if not (step.isdecimal() and 1 <= int(step) <= len(node)):
            raise ValueError(f"'{step}' is not a position in a list of {len(node)}, counted from 1")
        node[int(step) - 1] = _assigned(node[int(step) - 1], rest, value) if rest else value
        return node
    if not isinstance(node, dict):
        raise ValueError(f"it has no part '{step}', being a single value")
    if step.isdecimal():
        raise ValueError("the scenario does not give that list, so set the whole of it")
    if not rest:
        return merged(node, {step: value}) if value != {} else node | {step: {}}
    stem, suffix = split_unit(step)
    for name in node:  # one element of a list that is held in another unit
        if name != step and split_unit(name)[0] == stem:
            step, value = name, scaled(value, _size(suffix) / _size(split_unit(name)[1]))
    return node | {step: _assigned(node.get(step, {}), rest, value)}


def _size(suffix: str) -> float:
    return SUFFIXES[suffix][1] if suffix else 1.0
