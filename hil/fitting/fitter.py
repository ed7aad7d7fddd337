"""From a recording to a scenario with a better plant."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from hil.files import warn
from hil.fitting.balance import Balance
from hil.fitting.body import Body
from hil.fitting.drives import fit_friction, wiring
from hil.fitting.evidence import Evidence, Fit
from hil.fitting.gyro import fit_gyros
from hil.fitting.magnetometer import fit_magnetometers
from hil.importers.columns import window_of
from hil.importers.samples import Samples
from hil.importers.signals import Signals
from hil.importers.spool import TIME
from hil.importers.survey import as_log, open_recording, warn_of_readings
from hil.outputs import replacing
from hil.record.cycles import log_cycles
from hil.record.log import LogReader
from hil.scenario import bundled
from hil.scenario.loading import load
from hil.scenario.model import Scenario
from hil.scenario.overrides import overridden
from protocol.core.jit import Array
from protocol.devices.cmg import GIMBAL_ENCODER
from protocol.devices.gyro import GYRO
from protocol.devices.magnetometer import MAGNETOMETER
from protocol.devices.wheel import WHEEL_TACHOMETER
from protocol.errors import InputError

MARK = "# Written by `gyrostat fit`"
_MOST_ROWS = 200_000


def read(
    paths: list[Path],
    scenario: str | Path | Scenario,
    overrides: Mapping[str, Any],
    columns: str | Path | None,
    window: tuple[object, object],
) -> tuple[Samples, Scenario, list[str]]:
    """The rows, the scenario at their date, and what is amiss with them."""
    if reader := as_log(paths, columns, scenario):
        with warnings.catch_warnings(action="ignore"):
            flown = load(scenario, overrides, own_fsw=False, plant=False)
        signals, (start, end) = Signals(flown.vehicle), window_of(window)
        rows = _at_most((row[None] for row in _logged(reader, flown, signals) if start <= row[TIME] <= end), paths[0])
        return Samples(rows, signals), flown, []
    recorded, flown = open_recording(paths, scenario, overrides, columns, window, own_fsw=False)
    rows = _at_most(
        (rows for _, rows in recorded.blocks(min(recorded.step / 2, flown.vehicle.period), apart=True)), recorded.name
    )
    for text in (skipped := recorded.skipped()):
        warn(text)
    samples = Samples(rows, Signals(flown.vehicle))
    return samples, flown, skipped + warn_of_readings(samples)


def _logged(reader: LogReader, scenario: Scenario, signals: Signals) -> Iterator[Array]:
    """What was measured and commanded. The truth in a plant's log is not looked at."""
    for cycle in log_cycles(reader, scenario.vehicle, scenario.truth(scenario.vehicle), compared=False):
        row = np.full(signals.layout.size, np.nan)
        row[TIME] = cycle.telemetry.time_ns / 1e9
        row[signals.telemetry] = cycle.telemetry.values
        row[signals.command] = cycle.command
        yield row


def _at_most(blocks: Iterable[Array], name: object) -> Array:
    kept = []
    count = 0
    for rows in blocks:
        kept.append(rows)
        if (count := count + len(rows)) > _MOST_ROWS:
            warn(f"{name} is fitted only up to {rows[-1, TIME]:g} s, in {count:,} rows; choose with --start and --end")
            break
    if count < 2:
        raise InputError(f"{name} has {count} row(s) to fit to")
    whole = np.concatenate(kept)
    return whole[whole[:, TIME] > np.maximum.accumulate(np.append(-np.inf, whole[:-1, TIME]))]


def fit_plant(samples: Samples, scenario: Scenario) -> Fit:
    """Fit the magnetometers, the gyros, the body and the wheels' friction. The field comes first, since it may show the
    gyro's bias, and both come before the body that they describe."""
    evidence = Evidence(samples, scenario)
    fit = Fit()
    count = scenario.vehicle.counts["wheel"]
    fields = fit_magnetometers(evidence, fit)
    rates = fit_gyros(evidence, fields, fit)
    wiring(evidence, GIMBAL_ENCODER, fit)
    wired = wiring(evidence, WHEEL_TACHOMETER, fit)
    backward = {i for i, way in wired.items() if way == (i, -1)}
    tachometers = set[int]()
    axes = np.reshape(scenario.vehicle.spacecraft.wheels.axes, (-1, 3))
    try:
        if not rates:
            raise ValueError("no gyro was recorded")
        balance = Balance(evidence, rates, fields)
    except ValueError as error:
        fit.notes.append(f"The inertia and the actuators' axes are left alone: {error}.")
    else:
        body = Body(evidence, rates, balance)
        tachometers = body.check_polarity(backward, fit)
        body.fit(fit)
        fit.notes = fit.notes + balance.notes
        axes = body.axes["wheel"]
    gains = np.array([-1.0 if i in tachometers else 1.0 for i in range(count)])
    for i in sorted(backward):
        cause = (
            "has its tachometer reversed: the body turns as it should, but the speed"
            if i in tachometers
            else "is reversed: its speed"
        )
        fit.polarity.append(f"Wheel {i + 1} {cause} runs against the command.")
    if tachometers:
        fit.changes["plant.wheel_tachometer.scale"] = gains.tolist()
    signs = {i: int(sign * gains[i]) if command == i else 0 for i, (command, sign) in wired.items()}
    fit_friction(evidence, rates and rates.series, axes, signs, gains, fit)
    _settle(fit, scenario)
    return fit


def _settle(fit: Fit, scenario: Scenario) -> None:
    """Make the changes whole tables and keys that the scenario takes."""
    scales = np.reshape(fit.changes.get("plant.magnetorquers.scale", scenario.plant.magnetorquers.scale), (-1, 1))
    sensors: dict[str, list[dict[str, Any]]] = {}
    for key, value in list(fit.changes.items()):
        if found := re.fullmatch(r"plant\.(\w+)\.(\d+)\.(\w+)", key):
            kind = GYRO if found[1] == "gyro" else MAGNETOMETER
            numbers = range(1, scenario.vehicle.counts[found[1]] + 1)
            tables = sensors.setdefault(
                found[1], [scenario.plant.of_sensor(kind, n).model_dump(exclude_defaults=True) for n in numbers]
            )
            value = fit.changes.pop(key)
            if found[3] == "coil_field":  # the key is for each unit of the true dipole
                value = (value / scales).tolist()
            tables[int(found[2]) - 1][found[3]] = value
    fit.changes |= {f"plant.{name}": tables if tables[1:] else tables[0] for name, tables in sensors.items()}
    try:
        scenario.changed({key: value for key, value in fit.changes.items() if "inertia" in key})
    except InputError as error:
        fit.notes.append(
            f"The inertia that was found is not written, since no body has it with the rest as described ({error})."
        )
        fit.changes = {key: value for key, value in fit.changes.items() if "inertia" not in key}
        fit.values = [
            value._replace(determined=value.determined and "inertia" not in value.name) for value in fit.values
        ]


def write(
    fit: Fit, out: Path, sources: Sequence[Path], scenario: str | Path | Scenario, overrides: Mapping[str, Any]
) -> None:
    """Write a scenario that extends the one given. The values are in its comments too, with their deviations."""
    if isinstance(scenario, Scenario):
        base = scenario.resolved()
    else:
        path = bundled.find(str(scenario))
        beside = Path(os.path.relpath(path.resolve(), out.resolve().parent)).as_posix()
        base = {"extend": str(scenario) if path.parent == bundled.FOLDER else beside}
    table = overridden(overridden(base, overrides), _rounded(fit.changes))
    lines = [f"{MARK} from {', '.join(path.name for path in sources)}. Values are in SI.", *fit.polarity]
    lines += [
        f"{v.name} = {v.value:.6g} +- {v.deviation:.2g} {v.unit}" if v.determined else f"{v.name} is left alone"
        for v in fit.values
    ]
    text = tomli_w.dumps(table)
    with replacing(out) as file:
        file.write("\n# ".join(" ".join(line.split()) for line in lines) + "\n\n")
        file.write(
            re.sub(r"\[\n[-\d\s.,e+]*\]", lambda found: "[" + " ".join(found[0][1:-1].split()).rstrip(",") + "]", text)
        )


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(one) for key, one in value.items()}
    return list(map(_rounded, value)) if isinstance(value, list) else float(f"{value:.7g}") + 0.0
