"""Element sets in files. The one that is chosen is written into the scenario, so that a log needs no other file."""

import csv
import json
import re
from pathlib import Path
from typing import Any

from hil.files import open_text
from hil.scenario.omm_formats import from_kvn, from_xml, is_kvn
from protocol.core.settings import located
from protocol.core.spelling import unknown

KEYS = "tle_file", "omm_file"
_MOST_CHARACTERS = 64_000_000  # a whole catalogue fits
_NAMING = *KEYS, "omm"  # which is a table, or the name of a file too
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # from 10 to 33, without I and O
Entry = tuple[str, str, dict[str, Any]]  # a satellite's name, its number, and the keys that it gives [orbit]


def anchor(table: dict[str, Any], folder: Path) -> None:
    """Make the files that a scenario names relative to its own folder."""
    for holder in (table, table.get("fsw")):
        if isinstance(holder, dict) and isinstance(orbit := holder.get("orbit"), dict):
            orbit |= {name: str(folder / orbit[name]) for name in _NAMING if isinstance(orbit.get(name), str)}


def inlined(table: dict[str, Any]) -> dict[str, Any]:
    """Raises `ValueError` if a file does not give exactly one element set."""
    if isinstance(fsw := table.get("fsw"), dict):
        with located("fsw.orbit"):
            table = table | {"fsw": _inlined(fsw)}
    with located("orbit"):
        return _inlined(table)


def _inlined(table: dict[str, Any]) -> dict[str, Any]:
    orbit = table.get("orbit")
    if not isinstance(orbit, dict) or not (named := [name for name in _NAMING if isinstance(orbit.get(name), str)]):
        return table
    if len(named) > 1:
        raise ValueError("give tle_file or omm_file, not both")
    path = Path(orbit[named[0]])
    try:
        chosen = _choose(_entries(path), orbit.get("satellite"))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    except (ValueError, csv.Error, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None
    rest = {name: value for name, value in orbit.items() if name not in (*named, "satellite", "tle", "omm")}
    return table | {"orbit": rest | chosen}


def _entries(path: Path) -> list[Entry]:
    """The kind of file is told from its contents."""
    with open_text(path) as file:
        text = file.read(_MOST_CHARACTERS + 1).replace("\N{NO-BREAK SPACE}", " ").strip("\ufeff\x1a \t\r\n")
    if len(text) > _MOST_CHARACTERS:
        raise ValueError(f"it is longer than the limit of {_MOST_CHARACTERS:,} characters")
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if text.startswith(("[", "{")):
        messages = json.loads(text)
        return [_message(each) for each in (messages if isinstance(messages, list) else [messages])]
    if text.startswith("<"):
        return [_message(each) for each in from_xml(text)]
    if is_kvn(lines):
        return [_message(each) for each in from_kvn(lines)]
    for first in (i for i, line in enumerate(lines) if "MEAN_MOTION" in line.upper()):  # after any titles
        rows = csv.DictReader(lines[first:], delimiter=max(",;\t|", key=lines[first].count))
        return [_message(row) for row in rows if any(row.values())]
    return [
        (before.removeprefix("0 ") * (not _is_line(before)), first[2:7], {"tle": [first, second]})
        for before, first, second in zip(["", *lines], lines, lines[1:], strict=False)
        if first.startswith("1 ") and second.startswith("2 ")
    ]


def _is_line(text: str) -> bool:
    return bool(re.match(r"[12] .{5}.{40}", text))


def _message(fields: Any) -> Entry:
    if not isinstance(fields, dict):
        raise ValueError("each OMM should be a JSON object")
    fields = {str(name).strip().lower(): value for name, value in fields.items()}
    name, number = (str(fields.get(each) or "").strip() for each in ("object_name", "norad_cat_id"))
    return name, number.removesuffix(".0"), {"omm": fields}


def _choose(entries: list[Entry], wanted: object) -> dict[str, Any]:
    if not entries:
        raise ValueError("it holds no two-line element set, and no OMM in KVN, XML, JSON or CSV")
    found = [each for each in entries if wanted is None or _is_meant(each, str(wanted))]
    names = [name or number for name, number, _ in found or entries]
    if not found:
        raise ValueError(unknown("satellite", wanted, names[:100]))
    if len(found) > 1:
        advice = "choose one with orbit.satellite" if wanted is None else "give its number, or keep only one"
        raise ValueError(f"it has {len(found)} element sets, such as {', '.join(names[:3])}; " + advice)
    _, _, keys = found[0]
    return keys


def _is_meant(entry: Entry, wanted: str) -> bool:
    name, number, _ = entry
    return _bare(wanted) == _bare(name) or _catalogue_number(wanted) == _catalogue_number(number)


def _catalogue_number(text: str) -> str:
    """In digits alone. In the Alpha-5 form of a two-line set, a letter stands for the first two: A0123 is 100123."""
    text = text.strip().upper()
    if len(text) == 5 and text[0] in _ALPHA_5 and text[1:].isdecimal():
        return f"{10 + _ALPHA_5.index(text[0])}{text[1:]}"
    return _bare(text)


def _bare(text: str) -> str:
    return text.strip().lower().lstrip("0")
