"""How wheels and gimbals follow their commands: which way, and for wheels against how much friction."""

import numpy as np

from hil.fitting.evidence import Evidence, Fit, Overlay, despiked
from hil.fitting.solver import Unknown, Values, solve
from hil.fitting.windows import followed, split_tapers, tapers
from hil.importers.samples import Series
from protocol.core.jit import Array
from protocol.core.settings import or_infinite
from protocol.devices.cmg import GIMBAL_ENCODER
from protocol.devices.kind import SensorKind
from protocol.devices.wheel import WHEEL_TACHOMETER
from protocol.vehicle import Reading

_FOLLOWS = 0.7  # the correlation of a response with its command


def motions(evidence: Evidence, kind: SensorKind) -> dict[int, tuple[Reading, Series]]:
    """Each wheel's speed or each gimbal's angle, by its index."""
    found = {}
    for reading, series in evidence.samples.each(kind):
        values = np.unwrap(series.values, axis=0) if kind is GIMBAL_ENCODER else series.values
        found[reading.number - 1] = reading, despiked(Series(series.times, values))
    return found


def wiring(evidence: Evidence, kind: SensorKind, fit: Fit) -> dict[int, tuple[int, int]]:
    """Find which command each tachometer or encoder follows, and with what sign, where that is plain."""
    assert kind.carrier
    device = kind.carrier.name
    found = {}
    for i, (reading, series) in motions(evidence, kind).items():
        commands = evidence.commanded(device, series.times[:-1], series.times[1:])
        good = series.covers(series.times[:-1], series.times[1:]) & np.isfinite(commands[:, i])
        if (sums := tapers(good)).shape[0] < 3:
            continue
        commands = np.nan_to_num(commands)
        servoed = evidence.vehicle.banks[device].servoed
        asked = sums @ (
            np.diff(commands, axis=0, prepend=commands[:1]) if servoed else commands * np.diff(series.times)[:, None]
        )
        moved = sums @ np.diff(series.values[:, 0])
        scores = moved @ asked / np.maximum(np.linalg.norm(asked, axis=0) * np.linalg.norm(moved), 1e-300)
        best = i if abs(scores[i]) > 0.8 * np.abs(scores).max() else int(np.abs(scores).argmax())
        noise = evidence.noise(reading, series) * np.sqrt(len(moved))
        inertia = (
            np.broadcast_to(evidence.vehicle.spacecraft.wheels.inertia, len(scores))[i]
            if kind is WHEEL_TACHOMETER and not servoed
            else 1.0
        )
        if abs(scores[best]) > _FOLLOWS and np.linalg.norm(moved) > 3 * noise:
            found[i] = best, int(np.sign(scores[best]))
        elif np.linalg.norm(moved) < 2 * noise and np.linalg.norm(asked[:, i]) / inertia > 30 * noise:
            fit.polarity.append(f"{device.capitalize()} {i + 1} does not move when it is commanded.")
    for i, (command, sign) in found.items():
        if command != i:
            backward = ", backward" if sign < 0 else ""
            fit.polarity.append(
                f"{device.capitalize()}s {i + 1} and {command + 1} are swapped: the command for {device} {command + 1} "
                f"moves the reading of {device} {i + 1}{backward}. The plant cannot model that."
            )
        elif sign < 0 and kind is GIMBAL_ENCODER:
            fit.polarity.append(f"Gimbal {i + 1} is reversed: its encoder runs against its command.")
    return found


def fit_friction(
    evidence: Evidence, rates: Series | None, axes: Array, signs: dict[int, int], tachometers: Array, fit: Fit
) -> None:
    """`signs` has the way that each rightly wired wheel's motor turns it, and `tachometers` the gain of each."""
    sheet = evidence.vehicle.spacecraft.wheels
    true_parameters = evidence.scenario.plant.wheels
    if sheet.count and sheet.variant:
        fit.notes.append("The wheels' friction is left alone: their speed servos hide it.")
        return
    written = {"scale": np.broadcast_to(true_parameters.scale, sheet.count).copy()}
    written |= {
        key: np.broadcast_to(true_parameters.friction(key, sheet), sheet.count).copy()
        for key in ("coulomb_friction", "viscous_friction")
    }
    speeds = motions(evidence, WHEEL_TACHOMETER)
    for i in range(sheet.count):
        before = {key: values[i : i + 1].copy() for key, values in written.items()}
        after = None
        if i in speeds and signs.get(i, 1):
            reading, series = speeds[i]
            carried = np.nan_to_num(rates.at(series.times) @ axes[i]) if rates else 0 * series.times
            after = _fit_wheel(
                evidence,
                reading,
                Series(series.times, series.values / tachometers[i]),
                carried,
                before,
                signs.get(i, 1),
                fit,
            )
        if after is None:
            fit.notes.append(
                f"The friction of wheel {i + 1} is left alone: it was not recorded turning under its own command."
            )
        for key, value in (after or {}).items():
            if value[0] != before[key][0]:
                written[key][i] = value[0] if key == "scale" else max(value[0], 0.0)
                fit.changes[f"plant.wheels.{key}"] = written[key].tolist()


def _fit_wheel(
    evidence: Evidence, reading: Reading, series: Series, carried: Array, before: Values, sign: int, fit: Fit
) -> Values | None:
    sheet, i, (times, speeds) = evidence.vehicle.spacecraft.wheels, reading.number - 1, series
    inertia, most, top = (
        np.broadcast_to(one, sheet.count)[i] for one in (sheet.inertia, sheet.max_torque, or_infinite(sheet.max_speed))
    )
    commands = evidence.commanded("wheel", times[:-1], times[1:])[:, i]
    noise = evidence.noise(reading, series)
    first, second = speeds[:-1, 0], speeds[1:, 0]
    turning = (
        (first * second > 0)
        & (np.minimum(abs(first), abs(second)) > 5 * noise)
        & (np.maximum(abs(first), abs(second)) < 0.98 * top)
    )
    good = turning & np.isfinite(commands) & series.covers(times[:-1], times[1:])
    held = evidence.is_held(times[1:])
    sums, held_rows = split_tapers(good, held)
    if len(held_rows) < 6:
        return None

    def excess(values: Values, speeds: Array = speeds) -> Array:
        """The change of speed in each step that the model does not explain."""
        mean = (speeds[1:] + speeds[:-1]) / 2
        torques = (
            values["scale"] * np.nan_to_num(commands)[:, None]
            - values["coulomb_friction"] * np.sign(mean)
            - values["viscous_friction"] * mean
        )
        return np.diff(speeds + carried[:, None], axis=0) - torques * np.diff(times)[:, None] / inertia

    fastest = min(top, 10 * np.abs(speeds).max())
    unknowns = {
        "scale": Unknown(abs(before["scale"]) * sign, 0.3, 0.02),
        "coulomb_friction": Unknown(before["coulomb_friction"], most / 5, most / 300),
        "viscous_friction": Unknown(before["viscous_friction"], most / 5 / fastest, most / 200 / np.abs(speeds).max()),
    }
    shaken = evidence.shake(speeds, noise)
    solution = solve(
        unknowns, lambda values: sums @ excess(values), held_rows, lambda values: sums @ excess(values, shaken)
    )
    models = [followed(speeds, excess(values), good & held) for values in (before, solution.trial)]
    overlay = Overlay(
        f"Wheel {i + 1}: its speed, from its command", "rad/s", times[1:][good & held], speeds[1:][good & held], *models
    )
    if not (len(overlay.times) < 3 or fit.holds_up(overlay, f"wheel {i + 1}")):
        return {}
    for key, unit in (("scale", ""), ("coulomb_friction", "N m"), ("viscous_friction", "N m s")):
        fit.add(
            solution,
            key,
            unit,
            before[key],
            [f"wheel {i + 1} {key.replace('_', ' ').replace('scale', 'torque scale')}"],
        )
    return solution.written
