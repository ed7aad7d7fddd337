"""The JSON Schema for editors and the reference page, both made from the models that check a scenario."""

import inspect
import json
import types
import typing
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import TypeAdapter
from pydantic.fields import FieldInfo

from fsw.settings import FAMILIES, FlightSettings
from hil.scenario.model import Scenario
from protocol.core.extensible import Extensible
from protocol.core.settings import Settings
from protocol.core.units import ANY, SUFFIXES, display, suffixes_for

_EXTEND = "A bundled scenario or a path to start from. Tables merge; lists and a table with a new `type` replace."
_BOUNDS = ("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum")
_ORDER = ("format", "name", "description", "duration", "rate_hz", "seed", "spacecraft", "sensors")


def json_schema() -> dict[str, Any]:
    """No key is required here, because a file may get it from the one that it extends."""
    schema = _table_schema(Scenario)
    schema["properties"]["extend"] = {"type": "string", "description": _EXTEND}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "Gyrostat scenario", **schema}


def reference() -> str:
    units = [f"| `_{suffix}` | {name} | {si} |" for suffix, (si, _, name) in SUFFIXES.items()]
    lines = [
        "# Scenario reference\n",
        "Made by `gyrostat schema --markdown`. [Scenario files](scenarios.md) explains how they are written.\n",
        "A key is in the unit given here, unless its name ends in a suffix for that unit:\n",
        "| Suffix | Unit | In place of |\n|---|---|---|",
        *units,
        *_sections(Scenario, "", "Top level", {}),
    ]
    return "\n".join(lines) + "\n"


def _fields(model: type[Settings]) -> list[tuple[str, FieldInfo]]:
    fields = [(name, field) for name, field in model.model_fields.items() if name != "unit"]
    return sorted(
        fields, key=lambda item: _ORDER.index(item[0]) if model is Scenario and item[0] in _ORDER else len(_ORDER)
    )


def _inner(annotation: Any) -> tuple[type[Settings] | None, Any]:
    """The table that a field holds, if any, and whether it holds a `list` or a `dict` of them."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union, Annotated):
        return _inner(arguments[0])
    if origin in (list, dict):
        return _inner(arguments[-1])[0], origin
    if isinstance(annotation, type) and issubclass(annotation, Extensible):
        return annotation.whole(), None
    return (annotation if isinstance(annotation, type) and issubclass(annotation, Settings) else None), None


def _table_schema(model: type[Settings]) -> dict[str, Any]:
    properties: dict[str, Any] = {}
    for name, field in _fields(model):
        inner, container = _inner(field.annotation)
        if model is FlightSettings and name in FAMILIES:
            choices = {kind: _table_schema(stage.Settings) for kind, stage in FAMILIES[name].members.items()}
            for kind, choice in choices.items():
                choice["properties"]["type"] = {"const": kind}
            plugin = {"type": "object", "required": ["type"], "properties": {"type": {"not": {"enum": list(choices)}}}}
            properties[name] = {"description": field.description, "anyOf": [*choices.values(), plugin]}
        elif inner:
            table = _table_schema(inner)
            wrapped = {list: {"type": "array", "items": table}, dict: {"type": "object", "additionalProperties": table}}
            several = "list[" in repr(field.annotation) and not container  # one table, or an array of them
            properties[name] = {"anyOf": [table, wrapped[list]]} if several else wrapped.get(container, table)
        else:
            leaf = TypeAdapter(Annotated[field.annotation, *field.metadata, None]).json_schema()  # type: ignore[arg-type]
            unit = model.unit_of(name).replace(ANY, "")
            properties[name] = leaf | {"description": f"{field.description} {f'[{unit}]' if unit else ''}".strip()}
            for spelling in model.spellings(name)[1:]:
                properties[spelling] = _unbounded(leaf) | {"description": field.description}
    closed = model.model_config.get("extra") == "forbid"
    return {
        "type": "object",
        "description": _summary(model),
        "properties": properties,
        "additionalProperties": not closed,
    }


def _unbounded(schema: Any) -> Any:
    """Bounds are in SI, so they do not hold for a key with a suffix."""
    if isinstance(schema, dict):
        return {name: _unbounded(value) for name, value in schema.items() if name not in _BOUNDS}
    return [_unbounded(each) for each in schema] if isinstance(schema, list) else schema


def _sections(model: type[Settings], path: str, heading: str, seen: dict[type, str], about: str = "") -> Iterator[str]:
    yield f"\n## {heading}\n\n{about or _summary(model)}".rstrip()
    if model in seen:
        yield f"\nIts keys are those of {seen[model]}."
        return
    seen[model] = heading
    fields = [(name, field, *_inner(field.annotation)) for name, field in _fields(model)]
    staged = path.startswith("fsw.")
    rows = [
        _row(model, name, field) for name, field, inner, _ in fields if not inner and not (staged and name == "type")
    ]
    if rows:
        yield "\n| Key | Unit | Default | Meaning |\n|---|---|---|---|"
        yield from ([f"| `extend` | | | {_EXTEND} |"] if model is Scenario else []) + rows
    for name, field, inner, container in fields:
        where = f"{path}.{name}".lstrip(".")
        if model is FlightSettings and name in FAMILIES:
            yield f"\n## `[{where}]`\n\n{field.description}"
            for kind, stage in FAMILIES[name].members.items():
                lines = _sections(stage.Settings, where, f'`[{where}]` with `type = "{kind}"`', {}, _summary(stage))
                yield from (line.replace("\n## ", "\n### ") for line in lines)
        elif inner:
            title = {list: f"`[[{where}]]`", dict: f"`[{where}.NAME]`"}.get(container, f"`[{where}]`")
            yield from _sections(
                inner, where + (".NAME" if container is dict else ""), title, seen, field.description or ""
            )


def _row(model: type[Settings], name: str, field: FieldInfo) -> str:
    unit, default = model.unit_of(name), field.default
    shown = "required" if field.is_required() else "" if default in (None, "", [], {}) else f"`{json.dumps(default)}`"
    if isinstance(default, float) and len(shown) > 12:  # such as a round number of degrees
        size, label = display(unit, "rpm" if "speed" in name and "rpm" in suffixes_for(unit) else "")
        shown = f"{default / size:.4g} {label}"
    choices = typing.get_args(field.annotation) if typing.get_origin(field.annotation) is typing.Literal else ()
    listed = f" One of: {', '.join(choices)}." if choices and choices[-1] not in (field.description or "") else ""
    return f"| `{name}` | {unit.replace(ANY, 'of its subject')} | {shown} | {field.description}{listed} |"


def _summary(documented: type) -> str:
    return inspect.cleandoc(documented.__doc__ or "").split("\n\n")[0].replace("\n", " ")
