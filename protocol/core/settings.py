"""The base of every table in a scenario file: strict keys, units in key names, and common value types."""

import difflib
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar, TypeAlias

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from protocol.core.units import ANY, SUFFIXES, split_unit, suffixes_for

UNIT_LENGTH_TOLERANCE = 0.01  # admits axes and quaternions typed to three digits


def key(default: Any, unit: str, description: str, **limits: Any) -> Any:
    """Declare a key with its SI unit. A default of `...` makes it required; a callable makes the default."""
    limits["default_factory" if callable(default) else "default"] = default
    return Field(description=description, json_schema_extra={"unit": unit}, **limits)


class Settings(BaseModel):
    """A table of a scenario. Values are held in SI, whichever unit their key named."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)
    advice: ClassVar[str] = ""  # for a key that it does not know

    @classmethod
    def unit_of(cls, name: str) -> str:
        extra = cls.model_fields[name].json_schema_extra
        return str(extra.get("unit", "")) if isinstance(extra, dict) else ""

    @classmethod
    def spellings(cls, name: str) -> list[str]:
        return [name, *(f"{name}_{suffix}" for suffix in suffixes_for(cls.unit_of(name)))]

    @model_validator(mode="before")
    @classmethod
    def _to_si(cls, given: Any) -> Any:
        if not isinstance(given, dict) or cls.model_config.get("extra") == "allow":
            return given
        converted: dict[str, Any] = {}
        carried = []
        for spelled, value in given.items():
            name, suffix = (spelled, "") if spelled in cls.model_fields else split_unit(str(spelled))
            if name not in cls.model_fields or spelled not in cls.spellings(name):
                known = [spelling for field in cls.model_fields for spelling in cls.spellings(field)]
                raise ValueError(unknown("key", spelled, known) + cls.advice)
            if name in converted:
                raise ValueError(f"'{name}' is given twice, in different units")
            converted[name] = scaled(value, SUFFIXES[suffix][1]) if suffix else value
            if suffix and cls.unit_of(name) == ANY:  # the table checks the unit against its subject
                carried.append(suffix)
        if len({SUFFIXES[suffix][0] for suffix in carried}) > 1:
            raise ValueError(f"the suffixes {' and '.join(carried)} are units of different things")
        if carried:
            converted["unit"] = carried[0]
        return converted


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not known, with the nearest that is."""
    names = list(known)
    if nearest := difflib.get_close_matches(str(name).lower(), names, n=1):
        return f"unknown {what} '{name}'; did you mean '{nearest[0]}'?"
    choices = ", ".join(dict.fromkeys(split_unit(choice)[0] for choice in names))
    return f"unknown {what} '{name}'; the choices are: {choices or 'none'}"


def explain(error: ValueError) -> str:
    """A validation error as one line for each cause, with dotted keys and positions counted from 1."""
    if not isinstance(error, ValidationError):
        return str(error)
    lines = []
    for cause in error.errors():
        path = ".".join(str(p + 1) if isinstance(p, int) else p for p in cause["loc"] if p not in _FORMS)
        text = cause["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if cause["type"] == "missing":
            text = "is required"
        elif cause["type"] in ("model_type", "dict_type"):
            text = "should be a table"
        elif cause["type"] != "value_error" and not isinstance(cause["input"], dict | list):
            text += f", not {cause['input']!r:.40}"
        lines.append(f"{path}: {text}" if path else text)
    return "\n".join(lines[:10])


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put the name of a table before the message of any refusal."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where}: {explain(error)}") from None


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it. A key replaces its other spellings, and a new `type` its whole table."""
    if "type" in changes and base.get("type", changes["type"]) != changes["type"] and "device" not in base:
        return dict(changes)
    stems = {split_unit(name)[0] for name in changes}
    result = {name: value for name, value in base.items() if name in changes or split_unit(name)[0] not in stems}
    for name, value in changes.items():
        old = result.get(name)
        result[name] = merged(old, value) if isinstance(old, dict) and isinstance(value, dict) else value
    return result


def one_each(values: Any, count: int, name: str, depth: int = 0) -> None:
    """Refuse a list that does not have one entry a device. `depth` is 1 where an entry is a vector."""
    if _depth(values) > depth and len(values) != count:
        raise ValueError(f"{name} has {len(values)} values, but {count} are needed, one for each device")


def or_infinite(limit: Any) -> Any:
    return math.inf if limit is None else limit


def scaled(value: Any, factor: float) -> Any:
    if isinstance(value, list):
        return [scaled(item, factor) for item in value]
    return value * factor if isinstance(value, int | float) and not isinstance(value, bool) else value


def _depth(value: Any) -> int:
    return 0 if not isinstance(value, list) else 1 + (_depth(value[0]) if value else 0)


def _length(count: int) -> AfterValidator:
    def check(values: list[Any]) -> list[Any]:
        if len(values) != count:
            raise ValueError(f"has {len(values)} values, but {count} are needed")
        return values

    return AfterValidator(check)


def _numbers(count: int) -> WithJsonSchema:
    return WithJsonSchema({"type": "array", "items": {"type": "number"}, "minItems": count, "maxItems": count})


def _unit_length(values: list[float]) -> list[float]:
    length = math.hypot(*values)
    if abs(length - 1) > UNIT_LENGTH_TOLERANCE:
        what = "a quaternion" if len(values) == 4 else "an axis"
        raise ValueError(f"{what} must have unit length, but this has length {length:.4g}")
    # Leave round-off alone, so that a resolved scenario loads again bit for bit.
    return values if abs(length - 1) < 1e-14 else [value / length for value in values]


def _physical_inertia(given: list[Any]) -> list[Any]:
    tensor = np.array(given) if _depth(given) == 2 else np.diag(given)
    if np.abs(tensor - tensor.T).max() > 1e-9 * np.abs(tensor).max():
        raise ValueError("an inertia tensor must be symmetric")
    moments = np.linalg.eigvalsh(tensor)
    listed = ", ".join(f"{moment:.4g}" for moment in moments)
    if moments[0] <= 0:
        raise ValueError(f"an inertia tensor must be positive definite, but its principal moments are {listed}")
    if moments[0] + moments[1] < moments[2] * (1 - 1e-9):
        raise ValueError(f"no body has the principal moments {listed}: the largest exceeds the other two together")
    return list(((tensor + tensor.T) / 2).tolist())


_FORMS = ("<one>", "<each>")
_ONE, _EACH = Tag(_FORMS[0]), Tag(_FORMS[1])
_BY_NUMBER = Discriminator(lambda value: _FORMS[_depth(value) > 0])
_BY_VECTOR = Discriminator(lambda value: _FORMS[_depth(value) > 1])

Positive: TypeAlias = Annotated[float, Field(gt=0)]
NonNegative: TypeAlias = Annotated[float, Field(ge=0)]
Triple: TypeAlias = Annotated[list[float], _length(3), _numbers(3)]
Axis: TypeAlias = Annotated[Triple, AfterValidator(_unit_length)]
Attitude: TypeAlias = Annotated[list[float], _length(4), _numbers(4), AfterValidator(_unit_length)]
Inertia: TypeAlias = Annotated[
    Annotated[Triple, _ONE] | Annotated[list[Triple], _length(3), _EACH],
    _BY_VECTOR,
    AfterValidator(_physical_inertia),
]

# One value stands for every device of a kind; a list gives one each.
Each: TypeAlias = Annotated[Annotated[float, _ONE] | Annotated[list[float], _EACH], _BY_NUMBER]
EachPositive: TypeAlias = Annotated[Annotated[Positive, _ONE] | Annotated[list[Positive], _EACH], _BY_NUMBER]
EachNonNegative: TypeAlias = Annotated[Annotated[NonNegative, _ONE] | Annotated[list[NonNegative], _EACH], _BY_NUMBER]
EachTriple: TypeAlias = Annotated[Annotated[Triple, _ONE] | Annotated[list[Triple], _EACH], _BY_VECTOR]
PerAxis: TypeAlias = Annotated[Annotated[float, _ONE] | Annotated[Triple, _EACH], _BY_NUMBER]
