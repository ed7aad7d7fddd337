"""The base of every table in a scenario file: strict keys, units in key names, and common value types."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar, Literal, TypeAlias, get_args, get_origin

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

from protocol.core.spelling import as_known, unknown_key
from protocol.core.units import ANY, SUFFIXES, split_unit, suffixes_for

_MOST_CAUSES, _MOST_TABLES = 50, 64
UNIT_LENGTH_TOLERANCE = 0.01  # admits axes and quaternions typed to three digits


def key(default: Any, unit: str, description: str, **limits: Any) -> Any:
    """Declare a key with its SI unit. A default of `...` makes it required; a callable makes the default."""
    limits["default_factory" if callable(default) else "default"] = default
    return Field(description=description, json_schema_extra={"unit": unit}, **limits)


class _Unknown(str):
    """What is said of an unknown key. It takes the place of the value, so that the other keys are still checked."""


class Settings(BaseModel):
    """A table of a scenario. Values are held in SI, whichever unit their key named."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)
    advice: ClassVar[str] = ""  # for a key that is like none of its own
    aliases: ClassVar[Mapping[str, str]] = {}  # other names that data sheets have for its keys

    @classmethod
    def unit_of(cls, name: str) -> str:
        extra = cls.model_fields[name].json_schema_extra
        return str(extra.get("unit", "")) if isinstance(extra, dict) else ""

    @classmethod
    def spellings(cls, name: str) -> list[str]:
        names = [name, *(alias for alias, meant in cls.aliases.items() if meant == name)]
        return [f"{each}_{suffix}".rstrip("_") for each in names for suffix in ("", *suffixes_for(cls.unit_of(name)))]

    @classmethod
    def meaning(cls, spelled: str) -> tuple[str, str] | None:
        """The key that this spelling stands for, and its suffix."""
        for stem, suffix in (spelled, ""), split_unit(spelled):
            name = cls.aliases.get(stem.lower(), stem)
            name = name if name in cls.model_fields else str(as_known(name, cls.model_fields))
            if name in cls.model_fields and (not suffix or suffix in suffixes_for(cls.unit_of(name))):
                return name, suffix
        return None

    @classmethod
    def choices(cls, name: str) -> Iterable[object]:
        """The words that a key takes, if it takes only some."""
        annotation = cls.model_fields[name].annotation
        return [
            word
            for each in (annotation, *get_args(annotation))
            if get_origin(each) is Literal
            for word in get_args(each)
        ]

    @model_validator(mode="before")
    @classmethod
    def _to_si(cls, given: Any) -> Any:
        if not isinstance(given, dict) or cls.model_config.get("extra") == "allow":
            return given
        converted: dict[str, Any] = {}
        carried = []
        for spelled, value in given.items():
            if not (meaning := cls.meaning(str(spelled))):
                units = {name: cls.unit_of(name) for name in cls.model_fields if name != "unit"}
                text = unknown_key(str(spelled), units)
                converted[str(spelled)] = _Unknown(text if text.endswith("?") else text + cls.advice)
                continue
            name, suffix = meaning
            if isinstance(value, str):
                value = as_known(value, cls.choices(name))
            if name in converted:
                raise ValueError(f"'{name}' is given twice, in different units or by two names")
            converted[name] = scaled(value, SUFFIXES[suffix][1]) if suffix else value
            if suffix and cls.unit_of(name) == ANY:  # the table checks the unit against its subject
                carried.append(suffix)
        if len({SUFFIXES[suffix][0] for suffix in carried}) > 1:
            raise ValueError(f"the suffixes {' and '.join(carried)} are units of different things")
        if carried:
            converted["unit"] = carried[0]
        return converted


def explain(error: ValueError) -> str:
    """A validation error as one line for each cause, with dotted keys and positions counted from 1."""
    if not isinstance(error, ValidationError):
        return str(error)
    lines, causes = [], error.errors()
    misspelt = {cause["loc"][:-1] for cause in causes if isinstance(cause["input"], _Unknown)}
    for cause in causes:
        if cause["type"] == "missing" and cause["loc"][:-1] in misspelt:  # which is most likely the same slip
            continue
        is_unknown = isinstance(cause["input"], _Unknown)
        place = cause["loc"][:-1] if is_unknown else cause["loc"]
        path = ".".join(str(p + 1) if isinstance(p, int) else p for p in place if p not in _FORMS)
        text = cause["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if is_unknown:
            text = cause["input"]
        elif cause["type"] == "missing":
            text = "is required"
        elif cause["type"] in ("model_type", "dict_type"):
            text = "should be a table"
        elif cause["type"] != "value_error" and not isinstance(cause["input"], dict | list):
            text += f", not {cause['input']!r:.40}"
        lines += [f"{path}: {line}" if path else line for line in text.split("\n")]
    return "\n".join(
        lines[:_MOST_CAUSES] + ([f"and {len(lines) - _MOST_CAUSES} more"] if len(lines) > _MOST_CAUSES else [])
    )


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put the name of a table before the message of any refusal."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where}: {explain(error)}") from None


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it. A key replaces its other spellings, and a new `type` its whole table."""
    if (
        "type" in changes
        and str(base.get("type", changes["type"])).lower() != str(changes["type"]).lower()
        and "device" not in base
    ):
        return dict(changes)
    stems = {split_unit(name.lower())[0] for name in changes}
    result = {
        name: value for name, value in base.items() if name in changes or split_unit(name.lower())[0] not in stems
    }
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
PerAxisNonNegative: TypeAlias = Annotated[
    Annotated[NonNegative, _ONE] | Annotated[list[NonNegative], _length(3), _EACH], _BY_NUMBER
]
Square: TypeAlias = Annotated[list[Triple], _length(3)]
Share: TypeAlias = Annotated[float, Field(ge=0, le=1)]
EachShare: TypeAlias = Annotated[Annotated[Share, _ONE] | Annotated[list[Share], _EACH], _BY_NUMBER]


def one_or_several(table: Any) -> Any:
    """The type of a key that is `[table]` or `[[table]]`."""
    several = Annotated[list[table], Field(min_length=1, max_length=_MOST_TABLES), _EACH]
    return Annotated[Annotated[table, _ONE] | several, _BY_NUMBER]
