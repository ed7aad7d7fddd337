"""The test signal: sines on odd bins of one period, so that distortion shows on the bins between them."""

import math
from typing import Any, NamedTuple

import numpy as np

from protocol.core.jit import Array

_CYCLES = 6  # of the slowest crossover, in a period
FINENESS = (1, 1.3), (4, 1.1), (8, 1.05)  # of each: a factor on the period, and the least ratio of two lines
_PHASE_SETS = 50
_BAND = 6  # times the fastest crossover, below which distortion and scatter are summed


class Multisine(NamedTuple):
    ticks: int  # in a period; twice an odd number, so that the Nyquist bin is odd too
    bins: list[int]
    crossover: float  # the fastest, as a bin

    @classmethod
    def around(cls, crossovers: list[float], period: float, fineness: int = 0) -> "Multisine":
        """A finer one takes longer, and resolves a sharper peak."""
        longer, ratio = FINENESS[fineness]
        ticks = 4 * round(longer * _CYCLES * math.tau / min(crossovers) / period / 4) + 2
        bins = [1]
        while (following := max(bins[-1] + 2, math.ceil(bins[-1] * ratio) | 1)) * math.sqrt(ratio) < ticks / 2:
            bins.append(following)
        return cls(ticks, [*bins, ticks // 2], max(crossovers) * ticks * period / math.tau)

    def frequencies(self, period: float) -> Array:
        return np.multiply(self.bins, math.tau / (self.ticks * period))

    def wave(self) -> Array:
        """One period, which peaks at 1. Fast lines are stronger, since the loop answers them less."""
        sizes = np.minimum(np.sqrt(1 + np.divide(self.bins, self.crossover)), 5.0)
        spectrum, random = np.zeros(self.ticks // 2 + 1, complex), np.random.default_rng(0)

        def candidate() -> Array:
            spectrum[self.bins] = sizes * np.exp(1j * random.uniform(0, math.tau, len(sizes)))
            spectrum[-1] = 2 * sizes[-1]  # it has no phase, and no mirror image to add to it
            return np.fft.irfft(spectrum)

        flattest = min((candidate() for _ in range(_PHASE_SETS)), key=lambda wave: np.abs(wave).max())
        return flattest / np.abs(flattest).max()

    def summary(self, sent: Any, applied: Any) -> dict[str, Any]:
        """Of spectra that are indexed by period, bin and axis. A complex number becomes a pair."""
        mean, variance = sent.mean(axis=0), sent.var(axis=0, ddof=1) / len(sent)
        band = np.arange(1, min(math.ceil(_BAND * self.crossover), len(mean)))
        excited, others = np.intersect1d(band, self.bins), np.setdiff1d(band, self.bins)
        energy = max((abs(mean[excited]) ** 2).sum(), 1e-300)
        return {
            "sent": mean[self.bins, :, None].view(float).tolist(),
            "applied": applied.mean(axis=0)[self.bins, :, None].view(float).tolist(),
            "variance": variance[self.bins].tolist(),
            "distortion": math.sqrt(max(0.0, (abs(mean[others]) ** 2 - variance[others]).sum()) / energy),
            "scatter": math.sqrt(variance[excited].sum() / energy),
        }
