"""What each part of a fit works on, and what it adds to the result."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from hil.fitting.solver import Solution
from hil.importers.samples import Samples, Series
from hil.rows import Mask
from hil.scenario.model import Scenario
from protocol.core.jit import Array
from protocol.devices.star_tracker import STAR_TRACKER
from protocol.vehicle import Reading

HELD_SHARE = 1 / 6
_SPIKE = 8.0  # deviations
_SIGNIFICANT = 3.0  # deviations
_WORSE = 1.5  # times the misfit before, beyond which a fit is not believed


class Value(NamedTuple):
    """One fitted value, in SI. If it is not `determined`, it is left as `described`."""

    name: str
    unit: str
    described: float
    value: float
    deviation: float
    determined: bool

    @property
    def has_changed(self) -> bool:
        """Whether it is further from its description than the fit's own error explains."""
        return self.determined and abs(self.value - self.described) > _SIGNIFICANT * self.deviation


class Overlay(NamedTuple):
    """The held-out stretch as it was recorded, and as the model has it before and after."""

    title: str
    unit: str
    times: Array
    recorded: Array  # a column for each of x, y and z, or only one
    before: Array
    after: Array

    def misfits(self) -> tuple[float, float]:
        before, after = (np.linalg.norm(model - self.recorded, axis=1) for model in (self.before, self.after))
        return float(np.median(before)), float(np.median(after))


@dataclass
class Fit:
    """`changes` are dotted keys for the scenario. `polarity` names each actuator that is reversed or swapped."""

    values: list[Value] = field(default_factory=list)
    changes: dict[str, Any] = field(default_factory=dict)
    polarity: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    overlays: list[Overlay] = field(default_factory=list)

    def add(self, solution: Solution, name: str, unit: str, described: Any, names: list[str]) -> bool:
        """Returns whether any of these is determined."""
        # Adding zero turns -0 into 0.
        parts = (
            np.ravel(part).tolist()
            for part in (
                np.add(described, 0.0),
                solution.values[name],
                solution.deviations[name],
                solution.determined[name],
            )
        )
        self.values += [Value(own, unit, *rest) for own, *rest in zip(names, *parts, strict=True)]
        return bool(solution.determined[name].any())

    def holds_up(self, overlay: Overlay, who: str) -> bool:
        """Whether a part's fit is no worse than its description where it was not fitted."""
        if len(overlay.times) < 3:
            self.notes.append(f"The held-out stretch has too little for {who}, so that part of the fit is not checked.")
            return True
        self.overlays.append(overlay)
        before, after = overlay.misfits()
        wander = 5 * np.linalg.norm(Series(overlay.times, overlay.after - overlay.recorded).noise())
        if worse := after > _WORSE * before + wander:
            self.notes.append(
                f"The fit of {who} is worse on the held-out stretch than the description, so it is not used."
            )
        return not worse

    def to_json(self) -> dict[str, Any]:
        misfits = [
            {"name": one.title, "unit": one.unit, "held_out": one.times[[0, -1]].tolist()}
            | dict(zip(("before", "after"), one.misfits(), strict=True))
            for one in self.overlays
        ]
        rest = {name: getattr(self, name) for name in ("polarity", "notes")}
        return {"values": [value._asdict() for value in self.values], "misfits": misfits, **rest}


class Evidence:
    def __init__(self, samples: Samples, scenario: Scenario) -> None:
        self.samples = samples
        self.scenario = scenario
        self.vehicle = scenario.vehicle
        self.held_out = self._choose_stretch()
        self._random = np.random.default_rng(0)

    def is_held(self, times: Array) -> Mask:
        return (self.held_out[0] <= times) & (times <= self.held_out[1])

    def noise(self, reading: Reading, series: Series) -> float:
        """A sensor's noise as the recording shows it. A slow motion hides a coarse reading's steps, so they count
        too."""
        return float(
            max(series.noise().mean(), reading.sheet.resolution / 12**0.5, 1e-9 * np.abs(series.values).max(), 1e-15)
        )

    def shake(self, values: Array, noise: Any) -> Array:
        return values + noise * self._random.standard_normal(values.shape)

    @functools.cached_property
    def attitude(self) -> tuple[Array, Rotation] | None:
        """The body's attitude, from the first star tracker that has samples."""
        for reading, (times, values) in self.samples.each(STAR_TRACKER):
            mount = Rotation.from_matrix(reading.axes)
            return times, Rotation.from_quat(values, scalar_first=True) * mount
        return None

    def commanded(self, device: str, starts: Array, ends: Array) -> Array:
        """Each command's mean from each start to its end, within its limits. NaN where it is not known."""
        bank = self.vehicle.banks[device]
        commands = self.samples.commands(device)
        found = np.full((len(starts), commands.shape[1]), np.nan)
        for i, values in enumerate(commands.clip(bank.least, bank.most).T):
            if np.count_nonzero(known := ~np.isnan(values)) > 2:
                own = Series(self.samples.times[known], values[known, None])
                totals = np.append(0.0, np.cumsum(values[known][:-1] * np.diff(own.times)))
                means = (np.interp(ends, own.times, totals) - np.interp(starts, own.times, totals)) / (ends - starts)
                found[:, i] = np.where(own.covers(starts, ends), means, np.nan)
        return found

    def _choose_stretch(self) -> tuple[float, float]:
        """The liveliest that leaves most of each actuator's work to the fit."""
        rows = self.samples.rows[:, self.samples.signals.command]
        count = len(self.samples.times)
        carried = [self.samples.of(r) for r in self.vehicle.readings if r.kind.carrier]
        work = [np.abs(np.nan_to_num(column - np.nanmedian(column))) for column in rows.T if np.isfinite(column).any()]
        work = work or [
            np.abs(np.diff(np.interp(self.samples.times, one.times, one.values[:, 0]), prepend=one.values[0, 0]))
            for one in carried
            if len(one.times)
        ]
        totals = np.array(
            [np.append(0.0, np.cumsum(one)) / one.sum() for one in work if one.any()] or [np.zeros(count + 1)]
        )
        length = max(1, round(count * HELD_SHARE))
        starts = np.unique(np.linspace(0, count - length, 41).astype(int))[::-1]
        shares = totals[:, starts + length] - totals[:, starts]
        most = shares.max(axis=0)
        start = starts[np.argmax(np.where(most < 0.4, 1 + shares.mean(axis=0), -most))]
        return float(self.samples.times[start]), float(self.samples.times[start + length - 1])


def despiked(series: Series) -> Series:
    """Replace each sample that is far off the lines from both sides by its neighbours. A corner lies on both lines."""
    values = series.values.copy()
    if len(values) > 8:
        middle = values[2:-2]
        left, right = middle - 2 * values[1:-3] + values[:-4], middle - 2 * values[3:-1] + values[4:]
        across = np.abs(values[3:-1] - values[1:-3])
        wild = (left * right > 0) & (
            np.minimum(np.abs(left), np.abs(right)) > _SPIKE * 6**0.5 * series.noise() + 2 * across
        )
        middle[wild] = ((values[1:-3] + values[3:-1]) / 2)[wild]
    return Series(series.times, values)
