"""The table of margins in words, which the terminal and the report share."""

import math

from hil.studies.margins.loci import Margins
from hil.studies.margins.measurement import Measurement

MARGINS = "Loop", "Gain margin", "Phase margin", "Delay margin", "Highest crossover"


def margin_rows(found: Measurement) -> list[list[str]]:
    """Each margin stands with the frequency at which it lies, since a loop may cross over more than once."""
    if not found.response:
        return []
    is_rough = found.is_rough("gain_margin_deviation")
    loops = {"All axes together": found.multivariable} | {f"{name}, others closed": m for name, m in found.axes.items()}
    return [[name, _gain_margin(one, is_rough), *_at_crossovers(one)] for name, one in loops.items()]


def _gain_margin(margins: Margins, is_rough: bool) -> str:
    gain = margins.gain_margin
    if not gain < math.inf:
        return "no limit seen"
    ratio = f"about {float(f'{gain:.2g}'):g}" if is_rough else f"{float(f'{gain:.3g}'):g}"
    return f"{ratio} ({20 * math.log10(gain):.1f} dB) at {margins.phase_crossover:.3g} rad/s"


def _at_crossovers(margins: Margins) -> list[str]:
    if not margins.crossover > 0:
        return ["none"] * 3
    return [
        f"{math.degrees(margins.phase_margin):.1f} deg at {margins.phase_margin_frequency:.3g} rad/s",
        f"{margins.delay_margin:.3g} s at {margins.delay_margin_frequency:.3g} rad/s",
        f"{margins.crossover:.3g} rad/s",
    ]
