"""Rows of numbers kept on disk, so that a file of any length is read once and then passed over in flat memory."""

import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hil.rows import Mask
from protocol.core.astro.space import DAY
from protocol.core.jit import Array
from protocol.errors import InputError

BLOCK = 4096  # rows
TIME, LINE, VALUES = 0, 1, slice(2, None)  # the columns of a row
LOOK_AHEAD = 64  # rows, by which a time that has jumped forward is told from a gap
_MONTH, _APART = 30 * DAY, 12  # a clock that was not set is this many months from all the rest
_UNSET_AT = 0, 121, 122, 365, 487  # the months in which such clocks start: 1970, 1980, 2000 and 2010


def _cannot_keep(cause: str | None) -> InputError:
    folder = tempfile.tempdir or "a temporary folder"
    return InputError(f"cannot keep the rows in {folder}: {cause}; make room, or set TMPDIR to another folder")


class Spool:
    def __init__(self, width: int) -> None:
        self.width = width
        self.count = 0
        try:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        except OSError as error:
            raise _cannot_keep(error.strerror) from None
        self.close = weakref.finalize(self, self._file.close)

    def add(self, rows: Array) -> None:
        unwritten = memoryview(rows.tobytes())
        try:
            self._file.seek(0, 2)
            while unwritten:  # a disk that fills up takes a part, and gives its error only at the next write
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            raise _cannot_keep(error.strerror) from None
        self.count += len(rows)

    def read(self, start: int, stop: int) -> Array:
        start, stop = max(start, 0), min(stop, self.count)
        wanted = self.width * (stop - start)
        try:
            self._file.seek(8 * self.width * start)
            values = np.fromfile(self._file, count=wanted)
        except OSError as error:
            raise _cannot_keep(error.strerror) from None
        if len(values) < wanted:
            raise _cannot_keep("they cannot be read back")
        return values.reshape(-1, self.width)

    def blocks(self, more: int = 0, backward: bool = False) -> Iterator[Array]:
        """The rows in blocks, each followed by `more` rows of the next."""
        for start in range(0, self.count, BLOCK):
            stop = start + BLOCK + more
            yield self.read(self.count - stop, self.count - start)[::-1] if backward else self.read(start, stop)

    def is_backward(self) -> bool:
        steps = [np.sign(np.diff(block[:, TIME])) for block in self.blocks() if len(block) > 1][:64]
        return bool(sum(np.count_nonzero(step < 0) - 2 * np.count_nonzero(step > 0) for step in steps) > 1)


def era(times: Iterable[Array]) -> tuple[float, float]:
    """The stretch of time that holds the recording. Whatever is a year or more from it is from an unset clock."""
    months: Counter[int] = Counter()
    for block in times:
        found, counts = np.unique(np.clip(block, -1e11, 1e11) // _MONTH, return_counts=True)
        months.update(dict(zip(found.tolist(), counts.tolist(), strict=True)))
    known = np.array(sorted(months) or [0])
    eras = np.split(known, np.flatnonzero(np.diff(known) > _APART) + 1)
    best = max(reversed(eras), key=lambda era: sum(map(months.__getitem__, era)) / (4 if era[0] in _UNSET_AT else 1))
    return best[0] * _MONTH, (best[-1] + 1) * _MONTH


def in_order(times: Array, count: int, last: float) -> Mask:
    """Which of the first `count` rows to keep. A row that has run ahead of the next ones goes, and not they."""
    if (np.diff(times, prepend=last) >= 0).all():
        return np.ones(count, bool)
    keep = np.zeros(count, bool)
    for i, time in enumerate(times[:count].tolist()):
        if time >= last:
            ahead = times[i + 1 : i + 1 + LOOK_AHEAD]
            if np.count_nonzero((ahead > last) & (ahead < time)) < 2:
                keep[i] = True
                last = time
    return keep


Keyed = tuple[Array, Array]  # rising whole numbers, and a row for each
Lost = Callable[[Array, Array], None]  # is told of the rows that gave way, and of those that stand in their place


def joined(streams: list[Iterator[Keyed]], lost: Lost) -> Iterator[Keyed]:
    """One row for each key. Each of its values is the first that any stream has."""
    held: dict[Iterator[Keyed], Keyed | None] = dict.fromkeys(streams)
    running = set(streams)
    horizon = np.inf
    while held:
        for stream, have in list(held.items()):
            if stream in running and (have is None or not len(have[0]) or have[0][-1] <= horizon):
                if more := next((block for block in stream if len(block[0])), None):
                    held[stream] = _collapsed([have, more] if have else [more], lost)
                else:
                    running.remove(stream)
        blocks = {stream: have for stream, have in held.items() if have and len(have[0])}
        horizon = min((blocks[stream][0][-1] for stream in running), default=np.inf)
        cuts = {stream: np.searchsorted(keys, horizon) for stream, (keys, _) in blocks.items()}
        if ready := [(keys[: cuts[s]], rows[: cuts[s]]) for s, (keys, rows) in blocks.items() if cuts[s]]:
            yield _collapsed(ready, lost)
        held = {s: (keys[cuts[s] :], rows[cuts[s] :]) for s, (keys, rows) in blocks.items() if cuts[s] < len(keys)}


def _collapsed(blocks: list[Keyed], lost: Lost) -> Keyed:
    keys, rows = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    if (np.diff(keys) > 0).all():
        return keys, rows
    order = np.argsort(keys, kind="stable")
    keys, rows, known = keys[order], rows[order], ~np.isnan(rows[order])
    unique, starts, groups = np.unique(keys, return_index=True, return_inverse=True)
    numbers = np.arange(len(keys))[:, None]
    firsts = np.minimum.reduceat(np.where(known, numbers, len(keys)), starts)
    kept = np.vstack([rows, np.full(rows.shape[1], np.nan)])[firsts, np.arange(rows.shape[1])]
    if (losers := (known & (firsts[groups] != numbers))[:, VALUES].any(axis=1)).any():
        lost(rows[losers], kept[groups[losers]])
    return unique, kept
