"""One file for each kind of actuator."""

from protocol.core.registry import import_all

import_all(__name__)
