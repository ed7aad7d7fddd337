"""A log as a MAT-file of level 5, which MATLAB, Octave and scipy read. The whole run is held in memory."""

import json
from typing import IO, Any

import numpy as np

from hil.record.log import LogReader
from hil.rows import LoggedEvent
from protocol.core.layout import Channel
from protocol.errors import InputError
from protocol.events import FIELDS
from protocol.wire.messages import MODES

MARK = b"MATLAB 5.0 MAT-file, written by gyrostat"
_HEADING = 116  # bytes of free text with which the file begins


def _event_row(event: LoggedEvent) -> tuple[Any, ...]:
    """A field that the event lacks is empty."""
    values = event._asdict() | {"severity": event.severity.name.lower()}
    return tuple("" if value is None else value for value in values.values())


def write(reader: LogReader, channels: list[Channel], file: IO[Any]) -> int:
    """A variable for each channel, with a row a tick."""
    from scipy.io import matlab

    parts = {channel.name: [np.empty((0, len(channel.labels)))] for channel in channels}
    events = []
    for part in reader.blocks():
        if isinstance(part, LoggedEvent):
            events.append(_event_row(part))
        else:
            for name, pieces in parts.items():
                pieces.append(part.as_recorded(name).copy())
    variables: dict[str, Any] = {name: np.concatenate(parts.pop(name)) for name in [*parts]}
    variables |= {
        "units": {channel.name: channel.unit for channel in channels},
        "events": np.array(events, [(name, object) for name in (*LoggedEvent._fields, *FIELDS)]),
        "mode_names": np.array(MODES, object),
        "notes": "mode counts from 0 and MATLAB from 1, so the name of mode(k) is mode_names{mode(k) + 1}",
        "scenario": json.dumps(reader.run.scenario),
    }
    try:
        matlab.savemat(file, variables, long_field_names=True, do_compression=True, oned_as="column")
    except (matlab.MatWriteError, ValueError) as error:
        raise InputError(f"this run does not fit a MAT-file ({error}); export it as .csv or .mcap") from None
    file.seek(0)
    file.write(MARK.ljust(_HEADING))
    return len(variables["time"])
