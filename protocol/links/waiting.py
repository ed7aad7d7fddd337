"""Waiting on a descriptor, however many files the process has open."""

import math
import select
import sys
import time


def ready(descriptor: int, timeout: float, to_write: bool = False) -> bool:
    """`select` wakes to the microsecond, but takes no descriptor beyond 1023. `poll` counts in milliseconds."""
    try:
        readers, writers = ([], [descriptor]) if to_write else ([descriptor], [])
        return any(select.select(readers, writers, [], timeout))
    except ValueError:
        if descriptor < 0:
            raise
    if sys.platform == "win32":  # whose `select` has no such limit
        return False
    poller = select.poll()
    poller.register(descriptor, select.POLLOUT if to_write else select.POLLIN)
    if found := poller.poll(math.floor(timeout * 1e3)):
        return bool(found)
    time.sleep(min(timeout % 1e-3, 1e-4))
    return bool(poller.poll(0))
