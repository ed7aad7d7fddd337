"""The star tracker observes the attitude."""

import numpy as np

from fsw.driver_registry import register
from fsw.sensors.driver import Driver
from fsw.sensors.observations import Observed
from protocol.devices.sheets import axes_of
from protocol.devices.star_tracker import STAR_TRACKER


@register(STAR_TRACKER)
class StarTrackerDriver(Driver):
    gives = Observed.ATTITUDE

    def setup(self) -> None:
        """Its noise is seldom the same about the boresight as across it."""
        axes = axes_of(self.sheet.mount)
        variances = np.broadcast_to(self.sheet.noise, 3) ** 2
        self.excess = (axes.T * (variances - variances.min())) @ axes
