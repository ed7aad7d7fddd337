"""A whole run in memory, as named arrays."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from hil.rows import LoggedEvent
from hil.verdict.signals import Block, Signals
from protocol.core.jit import Array


class DescribedRun(Protocol):
    """What a recording needs to know of its run."""

    scenario: dict[str, Any]
    signals: Signals


class Recording(Mapping[str, Array]):
    """`recording["true_attitude"]` has a row a tick, and `recording["true_attitude_w"]` is one column of it.

    Values are in SI, and `units` names each unit. What was not measured or not sent is NaN.
    """

    def __init__(self, run: DescribedRun, blocks: list[Array], events: list[LoggedEvent]) -> None:
        self.scenario, self.events = run.scenario, events
        self._signals = signals = run.signals
        self._block = Block(signals, np.concatenate([np.empty((0, signals.layout.size)), *blocks]))
        self.units = {name: signals.describe(name).unit for name in signals.formulas}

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
