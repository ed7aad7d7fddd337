"""A recording as the cycles of a replay.

The flight software keeps its own rate. Each row goes to the tick nearest its time, with that time, and a tick with no
row runs without data.
"""

from collections.abc import Iterator

import numpy as np

from hil.importers.recorded import Recorded
from hil.importers.spool import TIME
from hil.importers.survey import is_too_long
from hil.record.cycles import Cycle
from protocol.vehicle import Vehicle
from protocol.wire.messages import Telemetry


def recorded_cycles(recorded: Recorded, vehicle: Vehicle) -> Iterator[Cycle]:
    signals = recorded.signals
    due = 0  # the next tick
    loss = "rows of the recording were skipped" if recorded.lacks_rows else ""
    usual = 0 if recorded.has_commands else round(recorded.step / vehicle.period * 1.5)  # ticks before a row is late
    no_command = np.full(vehicle.command.size, np.nan)
    for ticks, rows in recorded.blocks(vehicle.period):
        times = np.rint(rows[:, TIME] * 1e9).astype(np.int64).tolist()
        for tick, time, row in zip(map(int, ticks.tolist()), times, rows, strict=True):
            restarts = tick > due and is_too_long(tick - due, vehicle.period)
            for empty in () if restarts else range(due, tick):
                nothing = np.full(vehicle.telemetry.size, np.nan)
                is_late = usual < 3 or empty - due >= usual
                yield Cycle(Telemetry(empty, vehicle.time_ns(empty), nothing, blind=is_late), no_command)
            yield Cycle(Telemetry(tick, time, row[signals.telemetry]), row[signals.command], restarts, loss=loss)
            due = tick + 1
