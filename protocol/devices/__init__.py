"""One file for each kind of device: its data sheet, its channels, its faults and its slot on the wire. No physics."""

from protocol.core.registry import import_all
from protocol.devices.kind import kinds

import_all(__name__)
kinds.sealed = True
