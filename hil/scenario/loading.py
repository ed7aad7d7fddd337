"""From a name or a file to a checked scenario. Loading never imports or evaluates anything that a file names."""

import contextlib
import re
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hil.files import guessed_encoding, nesting, open_text, warn
from hil.plugins import load_plugins
from hil.scenario import bundled, orbit_files
from hil.scenario.model import Scenario, orbit_files_in
from hil.scenario.overrides import overridden
from protocol.core.settings import merged
from protocol.errors import InputError

MAX_CHARACTERS = 4_000_000
MAX_NESTING = 16
MAX_EXTENDS = 16


def load(
    scenario: str | Path | Scenario,
    overrides: Mapping[str, Any] | None = None,
    plugins: Iterable[str | Path] = (),
    *,
    own_fsw: bool = True,
    plant: bool = True,
) -> Scenario:
    """Load a bundled scenario or a TOML file. `overrides` maps dotted keys to values, like `--set`.

    `own_fsw=False` is for a scenario that someone else's flight software will fly, so that ours need not suit it.
    `plant=False` is for a replay or a real bench, where coils and sensors need no orbit.
    """
    load_plugins(plugins)
    if isinstance(scenario, Scenario):
        loaded = scenario.changed(overrides or {}, own_fsw)
    else:
        path = bundled.find(str(scenario))
        files: list[Path] = []
        table = overridden({"name": path.stem} | _read(path, files), overrides or {})
        loaded = Scenario.checked(table, str(scenario), own_fsw, plant)
        loaded.sources.extend([*files, *orbit_files_in(table)])
    if loaded is not scenario:
        loaded.warn_of_input()
    return loaded


def source_files(scenario: str | Path | Scenario, overrides: Mapping[str, Any]) -> list[Path]:
    """The files that loading it would read, as far as they can be found. What is wrong with them is left to that."""
    files: list[Path] = []
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        if isinstance(scenario, Scenario):
            files += scenario.sources
            files += orbit_files_in(overridden(scenario.resolved(), overrides)) if overrides else []
        elif (path := bundled.find(str(scenario))).is_file():  # a pipe can be read only once
            table = _read(path, files)
            files += orbit_files_in(table)
            files += orbit_files_in(overridden(table, overrides))
    return files


def read_toml(path: Path) -> dict[str, Any]:
    with open_text(path) as file:
        text = file.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} is longer than the limit of {MAX_CHARACTERS:,} characters")
    # Editors and web pages leave these behind: no-break spaces, and a DOS end-of-file mark.
    text = text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a").lstrip("\ufeff")
    too_deep = InputError(f"{path} is nested deeper than the limit of {MAX_NESTING} levels")
    if re.search(rf"^[ \t\[]*(?:[\w\"'-]+\.){{{MAX_NESTING}}}", text, re.MULTILINE):
        raise too_deep
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_offending_line(text, str(error))}") from None
    if nesting(table) > MAX_NESTING:
        raise too_deep
    if not repr(table).isascii() and guessed_encoding(path):
        warn(f"{path} is not UTF-8, so its text was read as Windows-1252; if names look wrong, save it as UTF-8")
    return table


def _read(path: Path, children: list[Path]) -> dict[str, Any]:
    """`children` are the files that extend this one. It is added to them, and so is each file that it extends."""
    if path.resolve() in children:
        raise InputError(f"{path} extends itself, by way of {children[-1].name}")
    if len(children) > MAX_EXTENDS:
        raise InputError(f"{children[0].name} extends more than the limit of {MAX_EXTENDS} files")
    children.append(path.resolve())
    table = read_toml(path)
    orbit_files.anchor(table, path.parent)
    if "extend" not in table:
        return table
    if not isinstance(parent := table.pop("extend"), str):
        raise InputError(f"{path}: extend should be the name of a bundled scenario or a path")
    base = _read(bundled.find(parent, path.parent), children)
    return merged({name: value for name, value in base.items() if name not in ("name", "description")}, table)


def _offending_line(text: str, message: str) -> str:
    if not (found := re.search(r"line (\d+)", message)):
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()
    hint = ""
    if re.search(r"=\s*-?\d+,\d", line) or re.search(r"\d\s*;", line):
        hint = "\n  Write numbers with a decimal point, and lists with commas."
    elif re.search("[\u2018\u2019\u201c\u201d\u2212\u2013]", line):
        hint = "\n  Use plain quotes and a plain minus sign."
    return f"\n  {line[:120]}{hint}"
