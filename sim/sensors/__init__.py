"""One file for each sensor's ideal reading. `errors` adds the errors and faults that all have in common."""

from protocol.core.registry import import_all

import_all(__name__)
