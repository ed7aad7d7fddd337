"""The on-board clock: UTC as the second of a day, and that day."""

from protocol.core.astro.space import DAY
from protocol.devices.clock import CLOCK
from sim import models
from sim.sensors.base import Sensor


@models.register(CLOCK)
class Clock(Sensor):
    Deviations = None

    def setup(self) -> None:
        self._day, start = divmod(self.scenario.start_days, 1.0)
        self._start, self._rate = start * DAY, 1 + self.sheet.drift_rate * self.random.standard_normal()
        self.sense = self._tell

    def _tell(self, time: float) -> None:
        days, second = divmod(self._start + self._rate * time, DAY)
        self.ideal[:] = second, self._day + days
