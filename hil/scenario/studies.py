"""The tables that describe many runs: `[dispersions]` for a campaign and `[tuning]` for a search."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from protocol.core.settings import Each, NonNegative, Settings, key


class Dispersion(Settings):
    """How one value is drawn. The entry's name is the value's dotted key, in quotes; its suffix gives the unit."""

    type: Literal["normal", "uniform", "choice", "attitude"] = key(..., "", "`attitude` draws a quaternion.")
    mean: Each | None = key(None, "", "Of `normal`; by default the scenario's own value.")
    sigma: Each | None = key(None, "", "Of `normal`, for each element.")
    low: Each | None = key(None, "", "Of `uniform`, for each element.")
    high: Each | None = key(None, "", "Of `uniform`, for each element.")
    values: list[Any] | None = key(None, "", "Of `choice`.", min_length=1)
    weights: list[NonNegative] | None = key(None, "", "Of `choice`: how likely each value is; by default all alike.")
    within: NonNegative | None = key(
        None, "rad", "Of `attitude`: stay this near the scenario's own; by default anywhere."
    )
    relative: bool = key(False, "", "Multiply the scenario's own value by the draw. The mean is then 1 by default.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed, allowed = {
            "normal": ({"sigma"}, {"mean"}),
            "uniform": ({"low", "high"}, set()),
            "choice": ({"values"}, {"weights"}),
            "attitude": (set(), {"within"}),
        }[self.type]
        given = {name for name, value in self if value is not None} - {"type", "relative"}
        if needed - given:
            raise ValueError(f"type '{self.type}' needs {' and '.join(sorted(needed - given))}")
        if extra := given - needed - allowed:
            raise ValueError(f"type '{self.type}' takes no {' or '.join(sorted(extra))}")
        if self.weights is not None and (len(self.weights) != len(self.values or ()) or not any(self.weights)):
            raise ValueError("weights needs one number for each of the values, and not all zero")
        if self.relative and self.type in ("choice", "attitude"):
            raise ValueError(f"type '{self.type}' cannot be relative")
        return self


def _dotted(table: Any) -> Any:
    """TOML reads `a.b = ...` without quotes as nested tables. Join those into dotted keys again."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, dict) and value and all(isinstance(inner, dict) for inner in value.values()):
            flat |= {f"{name}.{inner}": item for inner, item in _dotted(value).items()}
        else:
            flat[name] = value
    return flat


Dispersions = Annotated[dict[str, Dispersion], BeforeValidator(_dotted)]


class Variable(Settings):
    """A number that the search may choose. The entry's name is its dotted key, in quotes."""

    low: float = key(..., "", "In the unit that the key's suffix names.")
    high: float = key(..., "", "Equal bounds fix the value.")
    log: bool = key(False, "", "Search its logarithm.")
    shared: bool = key(True, "", "One value for all situations, or else one for each.")
    situation: str | None = key(None, "", "Vary it in this situation only.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high or (self.log and self.low <= 0):
            raise ValueError("low must not exceed high, and must be above zero on a log scale")
        return self


class Situation(Settings):
    """A variant of the scenario in which each design is flown. The entry's name names it."""

    weight: NonNegative = key(1.0, "", "Its share in the mean of each objective. At zero it is left out.")
    set: dict[str, Any] = key({}, "", "Dotted keys, in quotes, and their values in this situation.")


class Tuning(Settings):
    """A search by NSGA-II. A design that does not settle in every situation is infeasible."""

    variables: Annotated[dict[str, Variable], BeforeValidator(_dotted)] = key(..., "", "", min_length=1)
    objectives: list[str] = key(..., "", "Names of metrics or checks, each to be made small.", min_length=1)
    situations: dict[str, Situation] = key(lambda: {"nominal": Situation()}, "", "", min_length=1)
    population: int = key(40, "", "Designs in a generation.", ge=4, le=10_000)
    generations: int = key(30, "", "", ge=1, le=10_000)
    finalists: int = key(8, "", "Designs from the front that are flown again, perturbed.", ge=1)
    perturbed_runs: int = key(10, "", "How often each finalist is.", ge=0)
    perturbations: Dispersions = key({}, "", "Drawn for each of those runs, like `[dispersions]`.")
