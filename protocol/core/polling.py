"""Waiting by polling, which answers sooner than a sleeping core can wake. It needs only the standard library."""

import os
import time

_yield = getattr(os, "sched_yield", lambda: time.sleep(0))
_SLICE = 0.0007  # s; if giving way takes this long, another program has had the core
_SHARE, _CROWDED_AFTER = 0.5, 0.015  # of the time that may go so, and the seconds by which that may be exceeded
_REST = 0.25  # s


class Poller:
    """On a crowded machine each poll would cost a whole time slice, where a sleeper is woken at once."""

    def __init__(self) -> None:
        self._owed, self._last_lost, self._rest_until = 0.0, 0.0, 0.0

    def give_way(self) -> bool:
        """Between two polls. False if the caller should sleep instead."""
        if (start := time.perf_counter()) < self._rest_until:
            return False
        _yield()
        if (now := time.perf_counter()) - start > _SLICE:
            lost = min(now - start, _CROWDED_AFTER / 3)  # so that one stall of the whole machine proves nothing
            self._owed = max(0.0, self._owed - _SHARE * (start - self._last_lost)) + (1 - _SHARE) * lost
            self._last_lost = now
            if self._owed > _CROWDED_AFTER:
                self._owed, self._rest_until = _CROWDED_AFTER, now + _REST
                self._last_lost = self._rest_until
        return True


give_way = Poller().give_way
