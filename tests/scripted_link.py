"""A link whose peer acts at set times. Waiting on it is what moves its clock."""

import heapq
import itertools

from hil.transport.schedules import Clock
from protocol.links.base import Link


class ScriptedLink(Link):
    url = "script"

    def __init__(self):
        self.time, self.on_send = 0.0, lambda data: None
        self.clock = Clock(lambda: self.time, self._sleep)
        self._coming, self._order = [], itertools.count()

    def after(self, delay, data):
        heapq.heappush(self._coming, (self.time + delay, next(self._order), data))

    def send(self, *messages):
        for data in messages:
            self.on_send(data)

    def receive(self, timeout):
        if self._coming and self._coming[0][0] <= self.time + max(timeout, 0):
            due, _, data = heapq.heappop(self._coming)
            self.time = max(self.time, due)
            return data
        self.time += max(timeout, 1e-9)
        return None

    def close(self):
        pass

    def _sleep(self, seconds):
        self.time += seconds
