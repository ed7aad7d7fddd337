"""From the measured spectra to the loop's frequency response, and from each locus of that to its margins."""

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from protocol.core.jit import Array

_POINTS = 1500
_REAL_AT_NYQUIST = 0.2  # rad


class Margins(NamedTuple):
    """In SI. A margin is infinite where no gain or no phase in the band would reach -1."""

    gain_margin: float = math.inf
    phase_margin: float = math.inf
    delay_margin: float = math.inf
    crossover: float = math.nan  # the highest
    phase_crossover: float = math.nan  # at which the gain margin lies
    phase_margin_frequency: float = math.nan  # the crossover at which the phase margin lies
    delay_margin_frequency: float = math.nan  # the crossover at which the delay margin lies


class Response:
    """`sent` and `applied` are indexed by line, by axis, and by the axis that was excited."""

    def __init__(self, lines: Array, sent: Any, applied: Any) -> None:
        self.lines, self.frequencies = lines, np.geomspace(lines[0], lines[-1], _POINTS)
        self._at_lines = -sent @ np.linalg.pinv(applied - sent)
        # The closed loop is smooth, where the open loop of a vehicle with stored momentum has an undamped pole.
        self._closed = CubicSpline(np.log(lines), self._at_lines)(np.log(self.frequencies))

    @property
    def largest_step(self) -> float:
        return float(np.linalg.norm(np.diff(self._at_lines, axis=0), 2, axis=(1, 2)).max())

    @property
    def sensitivity(self) -> Array:
        """The largest singular value at each frequency."""
        return np.linalg.norm(np.eye(self._closed.shape[1]) - self._closed, 2, axis=(1, 2))

    def characteristic_loci(self) -> Any:
        """The eigenvalues of the open loop, a row for each, followed from one frequency to the next."""
        values = np.linalg.eigvals(self._closed)
        orders = np.array(list(itertools.permutations(range(values.shape[1]))))
        nearest = orders[abs(values[1:, orders] - values[:-1, None]).sum(axis=2).argmin(axis=1)]
        followed = np.array(list(itertools.accumulate(nearest, lambda before, step: step[before], initial=orders[0])))
        return _opened(np.take_along_axis(values, followed, axis=1).T)

    def loop_at_a_time(self) -> Any:
        """The open loop of each axis, with the others closed."""
        return _opened(np.diagonal(self._closed, axis1=1, axis2=2).T)

    def margins(self, loci: Iterable[Any]) -> Margins:
        """The least of each over these loci."""
        w, gains, phases = self.frequencies, [(math.inf, math.nan)], list[tuple[float, complex]]()
        for locus in loci:
            with np.errstate(divide="ignore", invalid="ignore"):
                phases += zip(*_where_zero(np.log(abs(locus)), w, locus), strict=True)
            real = list(zip(*_where_zero(locus.imag, w, locus), strict=True))
            real += [(w[-1], locus[-1])] if abs(np.angle(-locus[-1])) < _REAL_AT_NYQUIST else []
            gains += [(1 / abs(value), at) for at, value in real if value.real < 0 and abs(value) < 1]
        gain, gain_at = map(float, min(gains))
        if not phases:
            return Margins(gain, phase_crossover=gain_at)
        at, angles = np.array([at for at, _ in phases]), np.angle([-value for _, value in phases])
        lags, delays = abs(angles), angles % math.tau / at
        return Margins(
            gain_margin=gain,
            phase_margin=float(lags.min()),
            delay_margin=float(delays.min()),
            crossover=float(at.max()),
            phase_crossover=gain_at,
            phase_margin_frequency=float(at[lags.argmin()]),
            delay_margin_frequency=float(at[delays.argmin()]),
        )


def _opened(closed: Any) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return closed / (1 - closed)


def _where_zero(measure: Array, *series: Any) -> list[Any]:
    """Each series, interpolated to where the measure changes sign."""
    i = np.flatnonzero(measure[:-1] * measure[1:] < 0)
    share = measure[i] / (measure[i] - measure[i + 1])
    return [values[i] + share * (values[i + 1] - values[i]) for values in series]
