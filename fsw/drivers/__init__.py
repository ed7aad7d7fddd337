"""One driver for each kind of device: readings become observations, and requests become commands.

A sensor with no driver still has its readings. An actuator with none acts about the `axes` of its sheet.
"""

from fsw.driver_registry import of, register
from protocol.core.registry import import_all

__all__ = ["of", "register"]

import_all(__name__)
