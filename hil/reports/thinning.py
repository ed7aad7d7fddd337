"""Fewer points, with every spike kept: of each run of ticks, the lowest and the highest."""

import numpy as np

from protocol.core.jit import Array


def extremes(time: Array, values: Array, group: int) -> tuple[Array, Array]:
    """Both ends, and each group's lowest and highest, in order. A group with no value at all leaves a gap."""
    if group <= 2:
        return time.copy(), values.copy()
    padded = np.concatenate([values, np.full(-len(values) % group, np.nan)]).reshape(-1, group)
    missing = np.isnan(padded)
    lowest = np.where(missing, np.inf, padded).argmin(axis=1)
    highest = np.where(missing, -np.inf, padded).argmax(axis=1)
    starts = np.arange(len(padded)) * group
    ends = [i for i in (0, len(values) - 1) if not np.isnan(values[i])]
    kept = np.unique(np.concatenate([starts + lowest, starts + highest, np.array(ends, dtype=int)]))
    return time[kept], values[kept]
