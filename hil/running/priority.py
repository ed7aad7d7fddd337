"""What a loop asks of the system for the sake of steady ticks: a core, a priority, and no garbage collection."""

import contextlib
import gc
import os
import sys
from collections.abc import Iterator

from hil.files import warn
from hil.options import Options

_PRIORITY = 50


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
