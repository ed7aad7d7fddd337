"""Keeping to real time. Time is an argument here, so nothing needs to sleep to be tested."""

import contextlib
import gc
import math
import os
import sys
from collections.abc import Iterator

from hil.files import warn
from hil.options import Options

_PRIORITY = 50
_GARBAGE = 20_000  # new objects, beyond which an idle moment is used to collect


class Pacer:
    """Absolute deadlines, each counted from the origin, so that errors never add up."""

    def __init__(self, period: float, origin: float) -> None:
        self._period, self._origin, self._slot = period, origin, 0

    @property
    def deadline(self) -> float:
        return self._origin + self._slot * self._period

    def start_tick(self, now: float) -> tuple[float, int]:
        """Returns how late this tick starts, and the slots lost in a stall. They are never made up in a burst."""
        lateness = now - self.deadline
        lost = math.floor(lateness / self._period + 0.25) if lateness > 0 else 0
        self._slot += 1 + lost
        return lateness, lost


@contextlib.contextmanager
def steady(options: Options, realtime: bool) -> Iterator[None]:
    """Keep the garbage collector out of the ticks, and take the priority and core that were asked for."""
    with contextlib.ExitStack() as undo:
        if options.core is not None:
            _pin(options.core, undo)
        if options.priority:
            _raise_priority(undo)
        if realtime and gc.isenabled():
            gc.freeze()
            gc.disable()
            undo.callback(gc.unfreeze)
            undo.callback(gc.enable)
        yield


def collect_if_due() -> None:
    """For the idle part of a tick. Ticks make no cyclic garbage, but a plug-in or a fault of the link might."""
    if gc.get_count()[0] > _GARBAGE:
        gc.collect(0)


def _pin(core: int, undo: contextlib.ExitStack) -> None:
    if sys.platform != "linux":
        warn("this system cannot pin a process to a core; running unpinned")
        return
    try:
        before = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {core})
        undo.callback(os.sched_setaffinity, 0, before)
    except (OSError, ValueError, OverflowError):
        warn(f"cannot pin to core {core}: this process may use cores {sorted(before)}; running unpinned")


def _raise_priority(undo: contextlib.ExitStack) -> None:
    """For every thread: the loop is no quicker than the ZeroMQ or serial thread that carries its messages."""
    if sys.platform != "linux":
        warn("this system has no real-time priority; running at normal priority")
        return
    try:
        before = os.sched_getscheduler(0), os.sched_getparam(0)
        for thread in map(int, os.listdir("/proc/self/task")):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(_PRIORITY))
        undo.callback(os.sched_setscheduler, 0, *before)
    except OSError:
        warn(
            "real-time priority is not permitted (it needs CAP_SYS_NICE or an rtprio limit); running at normal priority"
        )
