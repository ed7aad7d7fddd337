"""A whole measurement: which flights it takes, its margins, and the signs that they cannot be trusted."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hil.studies.margins.experiment import axis_name
from hil.studies.margins.loci import Margins, Response
from hil.studies.margins.multisine import FINENESS, Multisine
from hil.verdict.result import finite_or_none

_REDRAWS = 20
# Each sign, the most that leaves a result trusted, and what more than that means.
SIGNS = {
    "distortion": (0.03, "the loop is not linear, as with wheels that stick near zero speed, or a drive's own limit"),
    "scatter": (0.05, "noise or a disturbance hides the response; give more --periods or a larger --amplitude"),
    "largest_step": (1.0, "the response has a peak that is too sharp for the test's lines, so margins may be small"),
    "gain_margin_deviation": (0.05, "the gain margin is only rough, though the others may hold; give more --periods"),
}

# Flies each axis with a multisine, for some periods, and with speed commands taken as the step test found them.
Excite = Callable[[int, Multisine, int, bool], list[dict[str, Any]]]


@dataclass
class Measurement:
    """Where nothing could be measured, it has only its `reasons`."""

    reasons: list[str]  # for which it cannot be trusted
    response: Response | None = None
    multivariable: Margins = field(default_factory=lambda: Margins(*[math.nan] * len(Margins._fields)))
    axes: dict[str, Margins] = field(default_factory=dict)
    signs: dict[str, float] = field(default_factory=dict)
    periods: int = 0

    @property
    def trusted(self) -> bool:
        return not self.reasons

    def is_rough(self, sign: str) -> bool:
        return self.signs.get(sign, 0.0) > SIGNS[sign][0]

    def to_json(self) -> dict[str, Any]:
        return finite_or_none(
            self.multivariable._asdict()
            | {
                "peak_sensitivity": self.response and float(self.response.sensitivity.max()),
                "trusted": self.trusted,
                "reasons": self.reasons,
                "axes": [{"axis": name} | margins._asdict() for name, margins in self.axes.items()],
                "signs": self.signs,
                "periods": self.periods,
            }
        )


def measure(step_test: dict[str, Any], excite: Excite, period: float, periods: int | None) -> Measurement:
    periods = periods or (2 if step_test["quiet"] else 4)
    for fineness in range(len(FINENESS)):
        multisine = Multisine.around(step_test["crossovers"], period, fineness)
        columns = excite(len(step_test["axes"]), multisine, periods, step_test["from_tachometers"])
        found = _analysed(step_test, columns, multisine.frequencies(period))
        if not found.is_rough("largest_step") or found.is_rough("scatter") or found.is_rough("distortion"):
            break
    found.periods = periods
    return found


def _analysed(step_test: dict[str, Any], columns: list[dict[str, Any]], lines: Any) -> Measurement:
    sent, applied = (np.stack([np.array(c[name]) @ (1, 1j) for c in columns], axis=2) for name in ("sent", "applied"))
    response = Response(lines, sent, applied)
    multivariable = response.margins(response.characteristic_loci())
    axes = {
        axis_name(a): response.margins([locus])
        for a, locus in zip(step_test["axes"], response.loop_at_a_time(), strict=True)
    }

    random, deviations = np.random.default_rng(0), np.sqrt(np.stack([c["variance"] for c in columns], axis=2) / 2)
    noises = random.normal(size=(_REDRAWS, *sent.shape, 2)) @ (1, 1j) * deviations
    redrawn = (Response(lines, sent + noise, applied + noise) for noise in noises)
    gains = np.array([1 / one.margins(one.characteristic_loci()).gain_margin for one in redrawn])
    signs = {name: max(column[name] for column in columns) for name in ("distortion", "scatter")}
    signs |= {"largest_step": response.largest_step, "gain_margin_deviation": float(gains.std() / (gains.mean() or 1))}

    reasons = list(dict.fromkeys(doubt for flight in (step_test, *columns) for doubt in flight["doubts"]))
    if math.isnan(multivariable.crossover):
        reasons.append("the loop's gain does not cross 1 within the band of the test")
    reasons += [
        f"{name.replace('_', ' ')} is {signs[name]:.2g}, above {most:g}: {meaning}"
        for name, (most, meaning) in SIGNS.items()
        if not signs[name] <= most
    ]
    return Measurement(reasons, response, multivariable, axes, signs)
