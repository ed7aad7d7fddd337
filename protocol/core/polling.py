"""Waiting by polling, which answers sooner than a sleeping core can wake. It needs only the standard library."""

import os
import time

_yield = getattr(os, "sched_yield", lambda: time.sleep(0))
_SLICE = 0.0007  # s; if giving way takes this long, another program has had the core
_CROWDED_AFTER, _FORGIVEN = 3.0, 0.01  # such turns, and what each quick one takes off their count
_REST = 0.25  # s


class Poller:
    """On a crowded machine each poll would cost a whole time slice, where a sleeper is woken at once."""

    def __init__(self) -> None:
        self._slow, self._rest_until = 0.0, 0.0

    def give_way(self) -> bool:
        """Between two polls. False if the caller should sleep instead."""
        if (start := time.perf_counter()) < self._rest_until:
            return False
        _yield()
        if time.perf_counter() - start > _SLICE:
            self._slow = min(self._slow + 1, _CROWDED_AFTER)
            self._rest_until = start + _REST * (self._slow == _CROWDED_AFTER)
        elif self._slow > 0:
            self._slow -= _FORGIVEN
        return True


give_way = Poller().give_way
