"""A log as the inputs and commands of the flight software's cycles."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.files import warn
from hil.record import log
from hil.rows import LoggedEvent
from protocol.core.jit import Array
from protocol.core.layout import Layout
from protocol.errors import InputError
from protocol.events import Code
from protocol.telecommands import Telecommand
from protocol.vehicle import Vehicle
from protocol.wire.messages import Telemetry
from sim.wiring import response_layout


class Cycle(NamedTuple):
    """One recorded cycle. A command that was not recorded is NaN, unless the record `is_exact`."""

    telemetry: Telemetry
    command: Array
    restarts: bool = False  # the flight software started afresh here
    float32: bool = False  # the command was rounded on its way to the record
    doubt: str = ""  # why its command cannot be compared
    loss: str = ""  # what the record lacks before it
    truth: bytes = b""  # the plant's part of the row, where the record has it
    events: Sequence[LoggedEvent] = ()  # of the plant and the link, since the cycle before
    is_exact: bool = False  # the record is a log, in which NaN is what the flight software gave


def log_cycles(reader: log.LogReader, vehicle: Vehicle, truth: Layout, compared: bool = True) -> Iterator[Cycle]:
    """If its commands are to be `compared`, a warning tells of any that cannot be."""
    layout, plant_side = reader.run.layout, reader.run.side == "plant"
    sensed, commanded = _places(layout, vehicle.telemetry.columns), _places(layout, vehicle.command.columns)
    truths = [*truth.columns, *response_layout(vehicle).columns]
    true = _places(layout, truths if set(truths) <= set(layout.columns) else [])
    head = _places(layout, ["time", "tick", "missed"])

    def cycles() -> Iterator[Cycle]:
        orders: list[Telecommand] = []
        events: list[LoggedEvent] = []
        restarts, float32, doubt = False, False, ""
        for record in reader.records():
            if record[0] == log.SESSION:
                restarts, float32 = True, record[1]["float32"]
            elif record[0] == log.TELECOMMAND:
                orders.append(Telecommand(record[1], record[2]))
            elif record[0] == log.EVENT and (event := log.logged_event(record)).source != "fsw":
                events.append(event)
            elif record[0] == log.ROW:
                row = np.frombuffer(record[1], "<f8")
                time, tick, missed = row[head].tolist()
                if compared and plant_side and not doubt and _missed_a_command(reader.run, missed, events):
                    doubt = f"the plant missed a command at tick {tick:.0f}"
                    warn(
                        f"{doubt}, so its log does not show what the flight software saw from then on, "
                        "and later commands are not compared. Replay the flight software's own log"
                    )
                readings = row[sensed]
                is_blind = bool(missed) and not plant_side and bool(np.isnan(readings).all())  # and no mere stall
                telemetry = Telemetry(int(tick), round(time * 1e9), readings, orders, is_blind)
                loss = "the log is damaged" if reader.damaged else ""
                truth = row[true].tobytes()
                yield Cycle(telemetry, row[commanded], restarts, float32, doubt, loss, truth, events, is_exact=True)
                orders, events, restarts = [], [], False

    return cycles()


def _missed_a_command(run: log.Description, missed: float, events: Sequence[LoggedEvent]) -> bool:
    """Without a link, a stall of the plant loses no command. Only a step that overruns its tick does."""
    if run.in_process:
        return any(event.code == Code.OVERRUN for event in events)
    return bool(missed)


def _places(recorded: Layout, wanted: list[str]) -> Any:
    places = {column: i for i, column in enumerate(recorded.columns)}
    if missing := [column for column in wanted if column not in places]:
        raise InputError(f"the log has no {missing[0]}, so it cannot be replayed to this vehicle")
    return np.array([places[column] for column in wanted], dtype=np.intp)
