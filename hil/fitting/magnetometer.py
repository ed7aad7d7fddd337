"""A magnetometer's offsets, scales and coil coupling, from the field's size, or with an attitude from all of it."""

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from hil.fitting.evidence import HELD_SHARE, Evidence, Fit, Overlay
from hil.fitting.solver import Solution, Unknown, Values, solve
from hil.importers.samples import Series
from protocol.core.astro.frames import from_teme
from protocol.core.astro.geomagnetism import magnetic_field
from protocol.core.astro.propagator import Propagator
from protocol.core.astro.space import DAY, to_inertial
from protocol.core.jit import Array
from protocol.core.layout import XYZ
from protocol.core.servo import coil_current, driven_for
from protocol.core.units import DEGREE
from protocol.devices.gnss import GNSS
from protocol.devices.magnetometer import MAGNETOMETER
from protocol.vehicle import Reading

_MOST_SAMPLES = 6000
_HOPELESS = 0.1  # of the field, left over after the fit


def fit_magnetometers(evidence: Evidence, fit: Fit) -> Series | None:
    """Returns the field in body axes, as the first gives it once corrected."""
    found = [
        _Magnetometer(evidence, reading, series).fit(fit) for reading, series in evidence.samples.each(MAGNETOMETER)
    ]
    return next(iter(found), None)


class _Magnetometer:
    """Fits one magnetometer, which reads `scale * (soft_iron @ field) + offset + dipoles @ coupling`."""

    def __init__(self, evidence: Evidence, reading: Reading, series: Series) -> None:
        self._evidence = evidence
        self._reading = reading
        coils = evidence.vehicle.spacecraft.magnetorquers
        self._true_parameters = true_parameters = evidence.scenario.plant.of_sensor(MAGNETOMETER, reading.number)
        sheet = true_parameters.over(reading.sheet)
        gain = np.broadcast_to(true_parameters.scale, 3)
        self._all = series = Series(*(part[series.values.any(axis=1)] for part in series))
        self._all_dipoles = _dipoles(evidence, series.times)
        self._soft = np.array(sheet.soft_iron or np.eye(3))
        self._gain = gain
        self._before: Values = {
            "offset": gain * (sheet.hard_iron or np.zeros(3)),
            "scale": gain * 1.0,
            "coupling": gain * sheet.coupling(coils) * np.reshape(evidence.scenario.plant.magnetorquers.scale, (-1, 1)),
            "misalignment": np.array(true_parameters.misalignment),
            "size": np.ones(1),
        }
        chosen = np.arange(0, len(series.times), len(series.times) // _MOST_SAMPLES + 1)
        modelled = _modelled(evidence, series.times[chosen])
        self._has_model = modelled is not None
        if modelled is None:  # its size is then only known to be constant
            modelled = np.tile([np.median(np.linalg.norm(series.values, axis=1)), 0, 0], (len(chosen), 1))
        known = np.isfinite(modelled[:, 0])
        chosen, self._model = chosen[known], modelled[known]
        self._times, self._read, self._dipoles = series.times[chosen], series.values[chosen], self._all_dipoles[chosen]
        self._held = evidence.is_held(self._times)
        if not HELD_SHARE / 3 < self._held.sum() / max(1, len(chosen)) < 2 * HELD_SHARE:  # it was on at other times
            self._held = np.arange(len(chosen)) > len(chosen) * (1 - HELD_SHARE)
        sizes = np.linalg.norm(self._read, axis=1) - np.linalg.norm(self._model, axis=1)  # which no turn makes rough
        both = (series, Series(self._times, sizes[:, None])) if len(sizes) else ()
        self._noise = min((evidence.noise(reading, one) for one in both), default=0.0)

    def fit(self, fit: Fit) -> Series:
        name = self._reading.label
        before = self._before
        sizes = np.linalg.norm(self._model, axis=1)
        if len(sizes) < 24:
            fit.notes.append(f"The {name} is left alone: it has too few samples.")
            return self._corrected(before)
        if not self._has_model:
            fit.notes.append(
                f"The scenario has no field for the {name}, so it is taken to be constant, of unknown size."
            )
        solution, in_body = self._best(fit)
        errors = [np.abs(self._shown(values, None)[:, 0] - sizes) for values in (before, solution.written)]
        if np.median(errors[1]) > _HOPELESS * np.median(sizes):
            fit.notes.append(f"The {name} is left alone: no calibration explains it. Check its unit and the orbit.")
            return self._corrected(before)
        recorded, what = (sizes[:, None], "the size of the field") if in_body is None else (self._read, "its reading")
        shown = self._held & np.isfinite(self._residuals(before, self._read, in_body)[:, 0])
        models = [self._shown(values, in_body)[shown] for values in (before, solution.trial)]
        if not fit.holds_up(
            Overlay(f"{name.capitalize()}: {what}", "T", self._times[shown], recorded[shown], *models), f"the {name}"
        ):
            return self._corrected(before)
        if self._has_model:
            rms, median, left = np.array([np.sqrt(np.mean(errors[0] ** 2)), *map(np.median, errors)]) * 1e9
            fit.notes.append(
                f"Over the whole recording, the field's size by the {name} was off by {rms:.0f} nT rms, "
                f"with a median of {median:.0f} nT. The median is now {left:.0f} nT."
            )
        self._record(solution, fit, in_body is not None)
        return self._corrected(solution.written)

    def _best(self, fit: Fit) -> tuple[Solution, Array | None]:
        """Fit to the whole field, which is returned too, unless the attitude is unknown or does not agree."""
        by_size = self._solve(None)
        in_body = self._expected_in_body()
        if in_body is None:
            return by_size, None
        whole = self._solve(in_body)
        known = np.isfinite(in_body[:, 0])
        errors = [
            np.abs(self._residuals(one.values, self._read, of)[known])
            for one, of in ((whole, in_body), (by_size, None))
        ]
        if np.median(errors[0]) < 3 * max(np.median(errors[1]), self._noise):
            return whole, in_body
        fit.notes.append(
            f"The {self._reading.label} does not agree with the attitude, so only the field's size is used. "
            "Check its mount, and the frame of the attitude."
        )
        return by_size, None

    def _record(self, solution: Solution, fit: Fit, has_direction: bool) -> None:
        name = self._reading.label
        before = self._before
        after = solution.written
        place = f"plant.magnetometer.{self._reading.number}"
        if fit.add(solution, "offset", "T", before["offset"], [f"{name} offset {axis}" for axis in XYZ]):
            fit.changes[f"{place}.hard_iron"] = (after["offset"] / self._gain).tolist()
        if fit.add(solution, "scale", "", before["scale"], [f"{name} scale {axis}" for axis in XYZ]):
            fit.changes[f"{place}.soft_iron"] = ((after["scale"] / self._gain)[:, None] * self._soft).tolist()
        if has_direction and fit.add(
            solution, "misalignment", "rad", before["misalignment"], [f"{name} misalignment {axis}" for axis in XYZ]
        ):
            fit.changes[f"{place}.misalignment"] = after["misalignment"].tolist()
        names = [f"{name} field of coil {coil + 1} {axis}" for coil in range(len(after["coupling"])) for axis in XYZ]
        if fit.add(solution, "coupling", "T", before["coupling"], names):
            fit.changes[f"{place}.coil_field"] = (after["coupling"] / self._gain).tolist()
            fit.polarity += _coil_polarity(
                self._reading.sheet.coupling(self._evidence.vehicle.spacecraft.magnetorquers), solution, name
            )

    def _solve(self, in_body: Array | None) -> Solution:
        before = self._before
        strength = float(np.median(np.linalg.norm(self._model, axis=1)))
        coils = self._evidence.vehicle.limits("magnetorquer")[:, None]
        unknowns = {
            "offset": Unknown(before["offset"], strength, strength / 50),
            "scale": Unknown(before["scale"], 0.2, 0.02),
            "coupling": Unknown(before["coupling"], 3 * strength / coils, strength / 100 / coils),
            "misalignment": Unknown(before["misalignment"], 0.0 if in_body is None else 5 * DEGREE, 0.3 * DEGREE),
            "size": Unknown(before["size"], 0.0 if self._has_model else 0.5),
        }
        used = np.isfinite(self._residuals(before, self._read, in_body)[:, 0])
        shaken = self._evidence.shake(self._read, self._noise)
        return solve(
            unknowns,
            lambda values: self._residuals(values, self._read, in_body)[used],
            self._held[used],
            lambda values: self._residuals(values, shaken, in_body)[used],
        )

    def _own(self, values: Values, read: Array, dipoles: Array) -> Array:
        """The field in its own axes."""
        return (read - values["offset"] - dipoles @ values["coupling"]) / values["scale"] @ np.linalg.inv(self._soft).T

    def _axes(self, values: Values) -> Array:
        return self._reading.axes @ Rotation.from_rotvec(values["misalignment"]).as_matrix().T

    def _residuals(self, values: Values, read: Array, in_body: Array | None) -> Array:
        """The residuals in the terms of the reading, where the noise is, so that no scale can gain by shrinking
        that."""
        own = self._own(values, read, self._dipoles)
        if in_body is not None:
            return (own - in_body @ self._axes(values).T) @ self._soft.T * values["scale"]
        sizes = np.linalg.norm(own, axis=1)
        gains = np.linalg.norm(own @ np.linalg.inv(self._soft) / values["scale"], axis=1) / sizes
        return ((sizes - np.linalg.norm(self._model, axis=1) * values["size"]) / gains)[:, None]

    def _shown(self, values: Values, in_body: Array | None) -> Array:
        if in_body is not None:
            return self._read - self._residuals(values, self._read, in_body)
        sizes = np.linalg.norm(self._own(values, self._read, self._dipoles), axis=1, keepdims=True)
        return sizes if self._has_model else sizes * self._model[0, 0] / np.median(sizes)

    def _corrected(self, values: Values) -> Series:
        return Series(self._all.times, self._own(values, self._all.values, self._all_dipoles) @ self._axes(values))

    def _expected_in_body(self) -> Array | None:
        if not (self._has_model and self._evidence.attitude):
            return None
        times, attitudes = self._evidence.attitude
        known = Series(times, times[:, None]).covers(self._times, self._times)
        found = Slerp(times, attitudes)(self._times.clip(times[0], times[-1])).inv().apply(self._model)
        return (
            np.where(known[:, None], found, np.nan) if np.count_nonzero(known & ~self._held) > len(known) / 3 else None
        )


def _modelled(evidence: Evidence, times: Array) -> Array | None:
    """The field in inertial axes: a laboratory's, or IGRF's at each fix or else along the scenario's orbit."""
    site = evidence.vehicle.site
    orbit = evidence.scenario.orbit
    if site.in_lab:
        return np.tile(site.field, (len(times), 1)) if any(site.field) else None
    for _, fixes in evidence.samples.each(GNSS):
        dated = np.column_stack([fixes.values[:, :3], fixes.values[:, 6] + fixes.values[:, 7] / DAY])
        found = np.full((len(times), 3), np.nan)
        for row, (x, y, z, days) in enumerate(Series(fixes.times, dated).at(times).tolist()):
            if np.isfinite(days):
                found[row] = magnetic_field(
                    to_inertial((x, y, z), (0.0, 0.0, 0.0), days)[0], days, from_teme(site.frame, days)
                )
        return found
    if not orbit:
        return None
    path = Propagator(orbit)
    dates = orbit.start_days + times / DAY
    return np.reshape(
        [
            magnetic_field(path.at(time)[0], days, from_teme(orbit.frame, days))
            for time, days in zip(times.tolist(), dates.tolist(), strict=True)
        ],
        (-1, 3),
    )


def _dipoles(evidence: Evidence, times: Array) -> Array:
    """Each coil's dipole at each sample, from the command before it, or zero where none was recorded."""
    coils = evidence.vehicle.spacecraft.magnetorquers
    period = evidence.vehicle.period
    commands = evidence.samples.commands("magnetorquer")
    rows = evidence.samples.times
    known = np.isfinite(commands).any(axis=1)
    rows = rows[known]
    levels = np.nan_to_num(commands[known]).clip(*coils.limits())
    if np.any(coils.lag) or coils.duty_cycle < 1:
        level = np.zeros(coils.count)
        lags = np.broadcast_to(coils.lag, coils.count).tolist()
        ticks, seconds = coils.duty(period)
        for time, row in zip(rows.tolist(), levels, strict=True):
            driven = driven_for(time, ticks, seconds, period)
            row[:] = level = np.array(
                [coil_current(*own, driven, period)[1] for own in zip(level, row, lags, strict=True)]
            )
    return np.vstack([np.zeros(coils.count), levels])[np.searchsorted(rows, times - 1e-6 * period)]


def _coil_polarity(described: Array, solution: Solution, name: str) -> list[str]:
    found = []
    for i, (own, deviations) in enumerate(
        zip(solution.values["coupling"], solution.deviations["coupling"], strict=True)
    ):
        if described[i].any() and np.linalg.norm(own) > 5 * np.linalg.norm(deviations):
            cosines = described @ own / np.maximum(np.linalg.norm(described, axis=1), 1e-30) / np.linalg.norm(own)
            if cosines[i] < -0.8:
                found.append(f"Coil {i + 1} is reversed: its field at the {name} is the opposite of that described.")
            elif cosines[i] < 0.5 and np.abs(cosines).max() > 0.95:
                found.append(
                    f"Coil {i + 1} is swapped: its field at the {name} is that of coil {np.abs(cosines).argmax() + 1}."
                )
    return found
