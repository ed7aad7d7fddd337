"""A first pass over a recording: what it lacks and what looks wrong, and the scenario that suits it."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.files import open_text, warn
from hil.importers.disagreement import disagreements
from hil.importers.implausible import implausible
from hil.importers.recorded import SUFFIXES, Recorded
from hil.importers.samples import Samples
from hil.importers.spool import TIME
from hil.importers.times import moment_of
from hil.record.log import LogReader
from hil.scenario.loading import load
from hil.scenario.model import Scenario
from protocol.core.jit import Array
from protocol.devices.gnss import GNSS
from protocol.errors import AfterTheEndWarning, InputError

_MOST_SAMPLED = 100_000  # rows, in whole blocks from all over the recording
_LONGEST_GAP, _MOST_EMPTY = 3600.0, 100_000  # s and ticks; a longer gap is not run through
_SPARSE = 4  # ticks a row
_SERIAL_DAYS = 30_000, 70_000
_JITTER = 0.05  # of a tick


def is_too_long(empty_ticks: Any, period: float) -> Any:
    return empty_ticks > min(_MOST_EMPTY, _LONGEST_GAP / period)


def paths_of(given: str | Path | Sequence[str | Path]) -> list[Path]:
    return [Path(one) for one in ([given] if isinstance(given, str | Path) else given)]


def as_log(paths: list[Path], mapping: object, scenario: object) -> LogReader | None:
    """A reader if the file is a Gyrostat log, or None for other people's telemetry, which may be called a log too."""
    if len(paths) == 1 and not mapping and paths[0].suffix.lower() not in SUFFIXES:
        try:
            return LogReader(paths[0])
        except InputError:
            with open_text(paths[0]) as file:
                if not scenario or "\0" in file.read(4096):
                    raise
    if scenario is None:
        raise InputError("a CSV does not describe its vehicle; give one with --scenario")
    return None


def open_recording(
    paths: Sequence[Path],
    scenario: str | Path | Scenario,
    overrides: Mapping[str, Any],
    mapping: str | Path | None,
    window: tuple[object, object],
    own_fsw: bool,
) -> tuple[Recorded, Scenario]:
    """The files, and the scenario with its orbit at their date."""
    with warnings.catch_warnings(action="ignore"):
        flown = load(scenario, overrides, own_fsw=own_fsw, plant=False)
    recorded = Recorded(paths, flown.vehicle, Path(mapping) if mapping else None, *window)
    recorded.frame = _stated_frame(recorded, flown)
    changes = {}
    for key, orbit in (("orbit", flown.orbit), ("fsw.orbit", flown.fsw.orbit)):
        if recorded.is_dated and orbit and (key == "orbit" or orbit.epoch or not flown.orbit):
            changes[f"{key}.epoch"] = start = moment_of(recorded.start)
            if not (orbit.element_set() or orbit.is_empty) and orbit.epoch not in (None, start):
                warn(f"{key}.epoch is moved to the start of the recording, and its elements are taken to hold then")
    flown = flown.changed(changes)
    with warnings.catch_warnings(action="ignore", category=AfterTheEndWarning):  # a replay is as long as its record
        flown.warn_of_input()
    return recorded, flown


def _stated_frame(recorded: Recorded, flown: Scenario) -> str:
    """The inertial frame that the mapping states, or else the scenario's orbit. Empty if neither does."""
    key, orbit = ("orbit", flown.orbit) if flown.orbit else ("fsw.orbit", flown.fsw.orbit)
    used = flown.vehicle.site.frame
    if not recorded.frame:
        is_stated = orbit and orbit.frame and "frame" in orbit.model_fields_set
        return used if is_stated else ""
    if recorded.frame != used and orbit:
        raise InputError(
            f"the mapping says that the attitudes are in {recorded.frame}, but the scenario flies in {used}; "
            f'set {key}.frame = "{recorded.frame}"'
        )
    if recorded.frame != used and any(reading.kind is GNSS for reading in flown.vehicle.readings):
        warn(
            f"the attitudes are in {recorded.frame}, but with no [orbit] the flight software puts its GNSS fixes in "
            f'{used}; give an [orbit] with frame = "{recorded.frame}"'
        )
    return recorded.frame


def warn_of_readings(samples: Samples) -> list[str]:
    """Warn of readings that disagree with each other or are implausible, and return those warnings."""
    found = list(disagreements(samples))
    found += implausible(samples, gyro_is_explained=any("the gyro is in" in text for text in found))
    for text in found:
        warn(text)
    return found


class Survey:
    """Reads a recording through, and warns of its gaps and mistakes. `ticks` is how many a replay will run."""

    def __init__(self, recorded: Recorded, scenario: Scenario) -> None:
        self._recorded = recorded
        period = scenario.vehicle.period
        self._check_rate(scenario)
        sampled: list[Array] = []
        stride = 1  # one in so many blocks is sampled
        last = -1.0  # the latest tick with a row
        jitter = 0.0  # s
        gaps = cuts = self.ticks = 0
        empty = longest = 0.0  # ticks without a row: in all, and in one gap
        for number, (ticks, rows) in enumerate(recorded.blocks(period)):
            lacking = np.diff(ticks, prepend=last) - 1
            last = ticks[-1]
            cut = is_too_long(lacking, period)
            gaps += int(np.count_nonzero(lacking[~cut] >= max(1.0, 1.5 * recorded.step / period - 1)))
            cuts += cut.sum()
            empty += lacking[~cut].sum()
            longest = max(longest, lacking[~cut].max(initial=0))
            jitter = max(jitter, np.abs(rows[:, TIME] - ticks * period).max())
            self.ticks += len(ticks)
            if number % stride == 0:
                sampled.append(rows)
            if sum(map(len, sampled)) > _MOST_SAMPLED:
                sampled = sampled[::2]
                stride = 2 * stride
        self.ticks += int(empty)
        self.samples = Samples(np.concatenate(sampled), recorded.signals)
        notes = []
        if gaps:
            notes.append(f"{gaps} gap(s), the longest {longest * period:g} s, so {empty:,.0f} ticks ran without data")
        if cuts:
            notes.append(f"{cuts} gap(s) too long to run through, after which the flight software starts afresh")
        if jitter > _JITTER * period:
            notes.append(f"uneven times, up to {float(f'{jitter * 1e3:.3g}'):g} ms off the ticks")
        self.notes = recorded.skipped()
        if notes:
            self.notes.append(f"{recorded.name} has {'; '.join(notes)}")
        if recorded.absent:
            self.notes.append(
                f"{recorded.name} has no columns for: {', '.join(recorded.absent)}. These are replayed as invalid"
            )
        for note in self.notes:
            warn(note)
        self.input_warnings = warn_of_readings(self.samples)

    def at_its_rates(self, scenario: Scenario) -> Scenario:
        """The scenario with each sensor at its recorded rate, or else a slow one would pass for one that keeps failing.
        Recorded commands were made with the sheet as it is, though, so then it stays."""
        vehicle = scenario.vehicle
        resolved = scenario.resolved()["sensors"]
        changes = {}
        for reading in () if self._recorded.has_commands else vehicle.readings:
            step = self.samples.of(reading).step
            table = reading.kind.table
            if 1.5 * vehicle.period / reading.sheet.samples_a_tick(vehicle.period) < step < math.inf:
                several = isinstance(resolved.get(table), list) and not reading.kind.has_heads
                changes[f"sensors.{table}{f'.{reading.number}' * several}.rate_hz"] = float(f"{1 / step:.3g}")
        if changes:
            told = ", ".join(f"{key} = {rate:g}" for key, rate in changes.items())
            self.notes.append(f"the flight software is told the rates of the recording: {told}")
            warn(self.notes[-1])
        return scenario.changed(changes)

    def _check_rate(self, scenario: Scenario) -> None:
        recorded = self._recorded
        ticks = self._recorded.step * scenario.rate_hz
        start = f"{recorded.name} has a row every {recorded.step:g} s, but the scenario runs at {scenario.rate_hz:g} Hz"
        unit = next(
            (unit for unit, size in (("ms", 1e3), ("us", 1e6), ("ns", 1e9)) if ticks > 0.8 * size > ticks / 500), ""
        )
        if unit and not (recorded.unit_is_known or recorded.is_dated):
            raise InputError(
                f'{start}. Give the unit of time in the mapping, as in time = {{ unit = "{unit}" }}, even if it is "s"'
            )
        if not recorded.unit_is_known and _SERIAL_DAYS[0] < recorded.start < _SERIAL_DAYS[1] and ticks < 0.01:
            raise InputError(
                f'{start}. If its times are dates in days, give time = {{ unit = "d", epoch = 1899-12-30 }} for a '
                'spreadsheet\'s, or epoch = 1858-11-17 for MJD. If they are seconds, give unit = "s"'
            )
        if ticks > _SPARSE and scenario.rate_hz > 0.1:
            warn(f"{start}, so most ticks run without data; --set rate_hz={max(0.1, 1 / recorded.step):.3g} is quicker")
