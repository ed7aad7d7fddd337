"""A log as the inputs and commands of the flight software's cycles."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hil.files import warn
from hil.record import log
from protocol.errors import InputError
from protocol.jit import Array
from protocol.layout import Layout
from protocol.messages import Telecommand, Telemetry
from protocol.vehicle import Vehicle


class Cycle(NamedTuple):
    """One recorded cycle. A command that was not recorded is NaN."""

    telemetry: Telemetry
    command: Array
    restarts: bool = False  # the flight software started afresh here
    float32: bool = False  # the command was rounded on its way to the record


def log_cycles(reader: log.LogReader, vehicle: Vehicle) -> Iterator[Cycle]:
    layout = reader.run.layout
    sensed, commanded = _places(layout, vehicle.telemetry), _places(layout, vehicle.command)
    missed, plant_side = layout.spans["missed"].start, reader.run.side == "plant"

    def cycles() -> Iterator[Cycle]:
        orders: list[Telecommand] = []
        restarts = float32 = doubtful = False
        for record in reader.records():
            if record[0] == log.SESSION:
                restarts, float32 = True, record[1]["float32"]
            elif record[0] == log.TELECOMMAND:
                orders.append(Telecommand(record[1], record[2]))
            elif record[0] == log.ROW:
                row = np.frombuffer(record[1], "<f8")
                time, tick = row[:2].tolist()
                if plant_side and row[missed] and not doubtful:
                    doubtful = True
                    warn(
                        f"the plant missed a command at tick {tick:.0f}, "
                        "so its log does not show what the flight software "
                        "saw from then on, and later commands are not compared. Replay the flight software's own log"
                    )
                telemetry = Telemetry(
                    int(tick), round(time * 1e9), row[sensed], orders, blind=bool(row[missed]) and not plant_side
                )
                yield Cycle(telemetry, row[commanded] * math.nan if doubtful else row[commanded], restarts, float32)
                orders, restarts = [], False

    return cycles()


def _places(recorded: Layout, wanted: Layout) -> Any:
    places = {column: i for i, column in enumerate(recorded.columns)}
    if missing := [column for column in wanted.columns if column not in places]:
        raise InputError(f"the log has no {missing[0]}, so it cannot be replayed to this vehicle")
    return np.array([places[column] for column in wanted.columns], dtype=np.intp)
