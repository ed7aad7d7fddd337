"""A balance of momentum holds over any stretch of time, so no noisy reading need be differentiated.

The imbalance of each step is summed over windows, under the first few sine tapers. Each taper ends at zero, and white
noise in the readings leaves the sums independent and alike.
"""

from typing import Any

import numpy as np
from scipy import sparse

from hil.rows import Mask
from protocol.core.jit import Array

_WINDOWS, _FEWEST, _MOST, _TAPERS = 24, 4, 200, 6  # in a recording; steps in one


def runs(good: Mask) -> list[range]:
    edges = np.flatnonzero(np.diff(good, prepend=False, append=False))
    return list(map(range, edges[::2], edges[1::2]))


def tapers(good: Mask) -> Any:
    """A sparse matrix, with a row for each taper of each window and a column for each step."""
    length = int(np.clip(good.sum() / _WINDOWS, 3 * _FEWEST, _MOST))
    rows = []
    columns = []
    for run in (run for run in runs(good) if len(run) >= _FEWEST):
        for steps in np.array_split(np.array(run), max(1, round(len(run) / length))):
            for order in range(1, 1 + min(_TAPERS, len(steps) // 2)):
                weights = np.sin(order * np.pi * np.arange(1, len(steps) + 1) / (len(steps) + 1))
                rows.append(weights / np.linalg.norm(np.diff(weights, prepend=0, append=0)))
                columns.append(steps)
    pointers = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array(
        (np.concatenate([[], *rows]), np.concatenate([np.zeros(0, int), *columns]), pointers), (len(rows), len(good))
    )


def split_tapers(good: Mask, held: Mask) -> tuple[Any, Mask]:
    """Tapered windows, none of which crosses the edge of the held-out steps, and which of them are held out."""
    parts = tapers(good & ~held), tapers(good & held)
    return sparse.vstack(parts, "csr"), np.repeat([False, True], [part.shape[0] for part in parts])


def followed(recorded: Array, excess: Array, good: Mask) -> Array:
    """What a model makes of each good step's end, from the start of its run, if each step has this much in excess."""
    found = recorded[1:].copy()
    for run in runs(good):
        drift = np.cumsum(excess[run], axis=0)
        found[run] -= drift - drift[: max(1, len(run) // 50)].mean(axis=0)
    return found[good]
