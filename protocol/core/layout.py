"""Named channels in a flat vector of floats. Messages, logs and exports all share these names."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

XYZ = ("x", "y", "z")
WXYZ = ("w", "x", "y", "z")


class Channel(NamedTuple):
    """A quantity with one column for each label, or a single column if its one label is empty."""

    name: str
    unit: str = ""
    labels: Sequence[str] = ("",)

    @property
    def columns(self) -> list[str]:
        return [f"{self.name}_{label}" if label else self.name for label in self.labels]


def numbered(count: int, axes: Sequence[str] = ("",)) -> list[str]:
    """Labels for `count` devices: 1, 2, ... or, with axes, 1_x, 1_y, ..."""
    return [f"{number}_{axis}".rstrip("_") for number in range(1, count + 1) for axis in axes]


class Layout:
    """Channels end to end. One that the vehicle lacks has no columns, and its view is empty."""

    def __init__(self, channels: Iterable[Channel]) -> None:
        self.channels: dict[str, Channel] = {}
        self.spans: dict[str, slice] = {}
        self.size = 0
        for channel in channels:
            self.spans[channel.name] = slice(self.size, self.size + len(channel.labels))
            self.size += len(channel.labels)
            if channel.labels:
                self.channels[channel.name] = channel

    def __iter__(self) -> Iterator[Channel]:
        return iter(self.channels.values())

    @property
    def columns(self) -> list[str]:
        return [column for channel in self for column in channel.columns]

    def named(self) -> dict[str, tuple[Channel, int]]:
        """Each channel, and each single column as a channel of its own, with the place where it starts."""
        found = {}
        for channel in self:
            start = self.spans[channel.name].start
            found[channel.name] = channel, start
            found |= {name: (Channel(name, channel.unit), start + i) for i, name in enumerate(channel.columns)}
        return found

    def stretch(self, first: str, last: str) -> slice:
        """From the start of one channel to the end of another."""
        return slice(self.spans[first].start, self.spans[last].stop)

    def views(self, values: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """Each channel's part of `values`, sharing its memory."""
        return {name: values[..., span] for name, span in self.spans.items()}
