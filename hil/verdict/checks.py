"""Requirements on a run, `[[checks]]`, and the metrics that every run has, `[metrics]`."""

from typing import Any, Literal, Self

from pydantic import model_validator

from hil.verdict.indices import INDICES, IndexSeries
from hil.verdict.measures import MEASURES, TIMED, FirstAbove, Maximum, Measure
from hil.verdict.signals import Signals
from protocol.core.settings import NonNegative, Positive, Settings, key
from protocol.core.spelling import unknown
from protocol.core.units import ANY, DEGREE, SUFFIXES

EVENT_MEASURES = {"count": Maximum, "first": FirstAbove}  # each with what it would be of a running count
GIMBAL_DRIVE = "gimbal_drive"  # the mean of `gimbal_effort` until the settling time


class Check(Settings):
    """A number taken from the run, and the limits that it must keep. Give `signal`, `metric`, `event` or `index`."""

    name: str = key("", "", "By default it is made from the other keys.")
    requirement: str = key("", "", "The id of the requirement that it verifies, for reports and `--junit`.")
    signal: str | None = key(None, "", "A channel, one column of it, or a derived signal.")
    metric: str | None = key(None, "", "One of the metrics that every run has.")
    event: str | None = key(None, "", "The code of an event, such as `isolated` or `mode`.")
    index: Literal["APE", "MPE", "RPE", "AKE", "MKE", "RKE"] | None = key(
        None, "", "A pointing index of ECSS-E-ST-60-10C: the absolute, mean or relative performance or knowledge error."
    )
    window: Positive | None = key(None, "s", "Over which a mean or relative index takes its mean.")
    confidence: float = key(1.0, "", "The share of the time for which an index must keep its limit.", gt=0, le=1)
    axes: Literal["xyz", "x", "y", "z", "xy", "xz", "yz"] = key(
        "xyz", "", "The body axes of an index. `xy` is the error of a line of sight along z."
    )
    containing: str = key("", "", "Count only the events whose text has this in it.")
    of_healthy: bool = key(False, "", "Leave out the events whose `device` has had a fault.")
    measure: str = key(
        "", "", f"Of a signal: {', '.join(MEASURES)}. Of an event: count, first. The first is the default."
    )
    relative_to: str | None = key(None, "", "Divide by the same measure of this other signal.")
    threshold: float | None = key(None, ANY, "The level for the measures that give a time.")
    after: NonNegative = key(0.0, "s", "Start of the window.")
    before: Positive | None = key(None, "s", "End of the window; by default the end of the run.")
    min: float | None = key(None, ANY, "The least that passes.")
    max: float | None = key(None, ANY, "The most that passes.")
    allow_gap: bool = key(False, "", "Let the window end without data, and judge by the samples that came.")
    min_coverage: float = key(0.0, "", "The least share of the window's ticks that must have data.", ge=0, le=1)
    unit: str = key("", "", "Set from the suffix of `min`, `max` or `threshold`; never needed by hand.")

    @property
    def method(self) -> str:
        return self.measure or ("count" if self.event else "peak")

    @property
    def traits(self) -> type[Measure]:
        return (EVENT_MEASURES if self.event else MEASURES)[self.method]

    @property
    def signals(self) -> list[str]:
        """Those that it reads."""
        return [name for name in (INDICES[self.index] if self.index else self.signal, self.relative_to) if name]

    @property
    def title(self) -> str:
        if self.name or self.metric:
            return self.name or self.metric or ""
        if self.index:
            words = [
                self.index,
                f"about {self.axes}" if self.axes != "xyz" else "",
                f"over {self.window:g} s" if self.window else "",
                f"at {100 * self.confidence:g}%" if self.confidence < 1 else "",
            ]
        else:
            words = [self.method, self.signal or self.event or "", self.containing.rstrip()]
        words += [f"{edge} {time:g} s" for edge, time in (("after", self.after), ("before", self.before)) if time]
        return " ".join(filter(None, words))

    def series(self) -> IndexSeries:
        return IndexSeries(self.index or "", self.window or 0.0, self.axes)

    def result_unit(self, signals: Signals, metrics: "Metrics") -> str:
        if self.metric == GIMBAL_DRIVE:
            return ""
        if self.metric:
            return metrics.standard(signals)[self.metric].result_unit(signals, metrics)
        if self.method in (*TIMED, "first"):
            return "s"
        unit = signals.describe(self.signals[0]).unit if self.signals and not self.relative_to else ""
        return f"{unit} s".strip() if self.method == "integral" and not self.relative_to else unit

    def verify(self, signals: Signals, metrics: "Metrics") -> None:
        """Refuse a check that this run cannot answer, or whose unit does not suit it."""
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.metric and self.metric not in (names := metrics.names(signals)):
            raise ValueError(unknown("metric", self.metric, names))
        units = [signals.describe(name).unit for name in self.signals]
        if self.window and self.window < 2 * signals.vehicle.period:
            raise ValueError("window is shorter than two ticks, so the loop's samples cannot show this index")
        carrier = units[0] if self.method in TIMED else self.result_unit(signals, metrics)
        if self.unit and SUFFIXES.get(self.unit, ("",))[0] != carrier:
            raise ValueError(f"the suffix _{self.unit} does not suit a value in {carrier or 'plain numbers'}")

    @model_validator(mode="before")
    @classmethod
    def _times_are_in_seconds(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("measure") in TIMED:
            for name in given:
                if str(name).startswith(("min_", "max_")) and name not in cls.model_fields:
                    raise ValueError(f"{given['measure']} is a time, so write {name[:3]} in seconds, without a suffix")
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if [self.signal, self.metric, self.event, self.index].count(None) != 3:
            raise ValueError("give exactly one of signal, metric or event, or a pointing index")
        self._check_index()
        if self.of_healthy and not self.event:
            raise ValueError("of_healthy is for a check on an event")
        if self.metric and (self.measure or self.after or self.before or self.relative_to):
            raise ValueError("a metric takes only min and max; for a window or another measure, check a signal")
        if self.method not in (known := EVENT_MEASURES if self.event else MEASURES):
            raise ValueError(unknown("measure", self.measure, known))
        if (self.threshold is None) == (self.method in TIMED):
            raise ValueError(f"{self.method} {'needs a' if self.threshold is None else 'takes no'} threshold")
        if self.before is not None and self.before < self.after:
            raise ValueError("before is earlier than after")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is greater than max")
        return self

    def _check_index(self) -> None:
        """Refuse keys that do not go with a pointing index, or that need one."""
        if not self.index and (self.window or self.confidence < 1 or self.axes != "xyz"):
            raise ValueError("window, confidence and axes are for a pointing index; after and before limit any check")
        if self.index and (self.measure or self.relative_to):
            raise ValueError("an index takes no measure and no relative_to; give it a confidence")
        if self.index and (self.window is None) != self.index.startswith("A"):
            raise ValueError(f"{self.index} {'needs a' if self.window is None else 'takes no'} window")


class Metrics(Settings):
    """Settings of the metrics that every run reports."""

    settled_within: Positive = key(1 * DEGREE, "rad", "The pointing error that counts as settled.")

    def standard(self, signals: Signals) -> dict[str, Check]:
        """The metrics that this run has the signals for."""
        wanted: dict[str, dict[str, Any]] = {
            "settling_time": {"signal": "pointing_error", "measure": "settling_time", "threshold": self.settled_within},
            "final_pointing_error": {"signal": "pointing_error", "measure": "final"},
            "peak_body_rate": {"signal": "body_rate"},
            **{f"peak_{device}_use": {"signal": f"{device}_use"} for device in (*signals.vehicle.banks, "wheel_speed")},
            "final_stored_momentum": {"signal": "stored_momentum", "measure": "final"},
            "thruster_impulse": {"signal": "true_thruster", "measure": "integral"},
            "propellant_used": {"signal": "true_propellant_used", "measure": "final"},
            "peak_steering_residual": {"signal": "steering_residual"},
            "peak_torque_error": {"signal": "torque_error"},
        }
        return {name: Check.model_construct(**spec) for name, spec in wanted.items() if spec["signal"] in signals}

    def names(self, signals: Signals) -> list[str]:
        return [*self.standard(signals), *([GIMBAL_DRIVE] if "gimbal_effort" in signals else [])]
