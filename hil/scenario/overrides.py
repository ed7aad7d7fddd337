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


def split_words(line: str) -> list[str]:
    """A typed line as a shell would split it, except that a list or a table is one word, and keeps its quotes."""
    words, word, quote, depth = [], "", "", 0
    for character in line:
        if character == quote or (not quote and character in "'\""):
            quote = "" if quote else character
            if depth == 0:
                continue
        elif not quote and character in "[{":
            depth += 1
        elif not quote and character in "]}":
            depth = max(0, depth - 1)
        elif not quote and depth == 0 and character.isspace():
            words.append(word)
            word = ""
            continue
        word += character
    if quote:
        raise InputError(f"the quote {quote} is never closed")
    return [word for word in (*words, word) if word]


def telecommand(words: Sequence[str]) -> dict[str, Any]:
    """A telecommand as it is typed: its name, the bare words that it takes in order, then `key=VALUE` pairs.

    It also takes one as an event prints it, which has spaces in its lists, and `True` or `False`.
    """
    command, *rest = _rejoined(words) or [""]
    names = list(_BARE_WORDS.get(command, ()))
    body: dict[str, Any] = {"command": command}
    for word in (word for word in rest if "=" not in word):
        if word.isdecimal() and len(word) < 10 and "device" in body:
            body["number"] = int(word)
        elif names:
            body[names.pop(0)] = word
        elif command in _BARE_WORDS:
            raise InputError(f"'{word}' should have the form key=VALUE")
    pairs = (re.sub(r"=(True|False)$", lambda found: found[0].lower(), word) for word in rest if "=" in word)
    return overridden(body, parse_assignments(pairs))


def _rejoined(words: Sequence[str]) -> list[str]:
    """Join the pieces of a `key=VALUE` that was split at a space within its brackets, or beside its `=`."""
    joined: list[str] = []
    for word in words:
        before = joined[-1] if joined else ""
        is_open = before.count("[") + before.count("{") > before.count("]") + before.count("}")
        if is_open or (before.endswith("=") and "=" not in word) or (before and word.startswith("=")):
            joined[-1] = before + word if word.startswith("=") or before.endswith("=") else f"{before} {word}"
        else:
            joined.append(word)
    return joined


def overridden(table: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = copy.deepcopy(table)
    # A new type starts its table afresh, so it goes before the keys that belong to it.
    for dotted in sorted(changes, key=lambda dotted: not dotted.endswith(".type")):
        try:
            result = _assigned(result, key_parts(dotted), changes[dotted])
        except ValueError as error:
            raise InputError(f"cannot set {dotted}: {error}") from None
    return result


def value_at(table: dict[str, Any], dotted: str) -> Any:
    """A value of a resolved scenario, in the unit that the key's suffix names. None if it has none."""
    node: Any = table
    for step in key_parts(dotted):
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


def key_parts(dotted: str) -> list[str]:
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
