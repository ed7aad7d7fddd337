"""A whole run in memory, as named arrays."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from hil.record.log import Description, LogReader
from hil.rows import LoggedEvent
from hil.verdict.signals import Block
from protocol.core.jit import Array


class Recording(Mapping[str, Array]):
    """`recording["true_attitude"]` has a row a tick, and `recording["true_attitude_w"]` is one column of it.

    Values are in SI, and `units` names each unit. What was not measured or not sent is NaN.
    """

    def __init__(self, run: Description, blocks: list[Array], events: list[LoggedEvent]) -> None:
        self.scenario, self.events = run.scenario, events
        self._signals = run.signals
        self._block = Block(run.signals, np.concatenate([np.empty((0, run.layout.size)), *blocks]))
        self.units = {name: run.signals.describe(name).unit for name in run.signals.formulas}

    def __getitem__(self, name: str) -> Array:
        try:
            labels = self._signals.describe(name).labels
        except ValueError as error:
            raise KeyError(str(error)) from None
        values = self._block.as_recorded(name)
        return values if labels[0] else values[:, 0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals.channels)

    def __len__(self) -> int:
        return len(self._signals.channels)


def read_log(path: str | Path) -> Recording:
    """Read a log into memory. A damaged one gives every whole tick and one warning."""
    reader = LogReader(path)
    parts = list(reader.blocks())
    blocks = [part.rows for part in parts if isinstance(part, Block)]
    return Recording(reader.run, blocks, [part for part in parts if isinstance(part, LoggedEvent)])
