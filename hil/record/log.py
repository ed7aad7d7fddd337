"""The log file: checksummed frames, each a msgpack array that starts with its kind. See `docs/logs.md`."""

import functools
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from hil.files import warn
from hil.record.devices import logged_vehicle
from hil.rows import HEAD, LoggedEvent
from hil.verdict.checks import Check, Metrics
from hil.verdict.completeness import COMPLETE, Ending
from hil.verdict.evaluation import Evaluation
from hil.verdict.signals import Block, Signals
from protocol.core.astro.orbit import Orbit
from protocol.core.astro.space import J2000
from protocol.core.layout import Channel, Layout
from protocol.errors import InputError, too_new
from protocol.events import Code, Event, Severity, known_fields
from protocol.telecommands import Telecommand
from protocol.wire.framing import Deframer

FORMAT = 1
HEADER, ROW, EVENT, TELECOMMAND, SESSION, END = range(6)

_LONGEST_RECORD = 16_000_000  # bytes
_CHUNK = 1 << 18
_BLOCK_ROWS = 4096


class Description:
    """What a header says of a run. Reading it needs none of the run's plug-ins."""

    def __init__(self, header: dict[str, Any]) -> None:
        self.side: str = header["side"]
        self.realtime: bool = header["realtime"]
        self.scenario: dict[str, Any] = header["scenario"]
        self.layout = Layout(Channel(*channel) for channel in header["channels"])
        self.vehicle = logged_vehicle(self.scenario, header.get("devices", []))
        self.signals = Signals(self.layout, self.vehicle, self.scenario)
        self.metrics = Metrics.model_validate(self.scenario["metrics"])
        self.checks = [Check.model_validate(check) for check in self.scenario["checks"]]
        self.in_process: bool = header.get("in_process", False)  # so no command was ever lost
        self.interface: dict[str, Any] | None = header.get("interface")  # that its messages went through
        self.version: str = header["version"]
        self.versions: dict[str, str] = dict(header.get("versions", {"gyrostat": self.version}))
        self.software: str = header.get("software", "not recorded")  # which flight software flew
        self.start: str = header.get("start", "")  # the date of a replay's first row
        self.frame: str | None = header.get("frame")  # of a replay's telemetry files; empty if none was stated

    @property
    def epoch(self) -> datetime | None:
        """The date at time zero, if the run has one."""
        return datetime.fromisoformat(self.start) if self.start else epoch_of(self.scenario)

    def evaluation(self, replay: bool = False) -> Evaluation:
        return Evaluation(self.signals, self.checks, self.metrics, self.realtime, replay)

    def block(self, rows: list[bytes]) -> Block:
        return Block(self.signals, np.frombuffer(b"".join(rows), "<f8").reshape(len(rows), self.layout.size))


def epoch_of(scenario: dict[str, Any]) -> datetime | None:
    return J2000 + timedelta(Orbit.model_validate(scenario["orbit"]).start_days) if "orbit" in scenario else None


class _OrderFollower:
    """Tells the verdict of each logged telecommand at the row that took it, and withdraws those that were refused."""

    def __init__(self, run: Description) -> None:
        self._orders = run.signals.orders
        self._sent: list[Telecommand] = []  # since the last row
        self._last_id = 0  # among the inputs of that row

    def follow(self, record: list[Any]) -> None:
        if record[0] == ROW:
            self._last_id = self._sent[-1].id if self._sent else 0
            while self._sent:
                moment, *_ = HEAD.unpack_from(record[1])
                self._orders.hear(moment, self._sent.pop(0))
        elif record[0] == TELECOMMAND:
            self._sent.append(Telecommand(record[1], record[2]))
        elif record[0] == EVENT and record[4] == Code.REFUSED and record[2] == "fsw":
            self._orders.withdraw(record[6] if record[6:] else self._last_id)  # early logs do not say which it answers


class LogReader:
    """Streams every whole record. If any are missing, it says so once, at the end."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.whole = False  # known once the records have been read
        self.damaged = False  # in what has been read so far
        self.end: dict[str, Any] = {}
        self.ending = COMPLETE  # known once the records have been read
        try:
            kind, header = next(self._unpacked(Deframer(_LONGEST_RECORD), head_only=True))
            if kind != HEADER or header["program"] != "gyrostat":
                raise ValueError
            if header["format"] > FORMAT:
                raise InputError(f"{path} {too_new('log', header['format'], FORMAT)}")
            self.run = Description(header)
        except (StopIteration, ValueError, TypeError, LookupError):
            raise InputError(f"{path} is not a Gyrostat log, or its header is damaged") from None

    def records(self) -> Iterator[list[Any]]:
        deframer, orders = Deframer(_LONGEST_RECORD), _OrderFollower(self.run)
        row_bytes = 8 * self.run.layout.size
        headers = rows = 0
        last_row = b""
        ended = False
        for record in self._unpacked(deframer):
            if record[0] == HEADER:
                headers += 1
                if headers > 1:
                    break
            elif record[0] == ROW:
                if len(record[1]) != row_bytes:
                    deframer.damaged += 1
                    continue
                rows += 1
                last_row = record[1]
            elif record[0] == END:
                ended = True
                self.end = record[1]
            orders.follow(record)
            self.damaged = bool(deframer.damaged)
            yield record
        self.damaged = bool(deframer.damaged) or self.end.get("rows", rows) > rows
        problems = self._problems(deframer.damaged, ended, is_joined=headers > 1)
        self.whole = not problems
        if problems:
            warn(f"{self.path} {' and '.join(problems)}; read the {rows} whole ticks that it has")
        self.ending = self._ending(problems, last_row)

    def blocks(self, size: int = _BLOCK_ROWS) -> Iterator[Block | LoggedEvent]:
        """Rows in blocks, with the events between them."""
        rows: list[bytes] = []
        for record in self.records():
            if record[0] == EVENT:
                yield logged_event(record)
            elif record[0] == ROW:
                if len(rows) == size:  # only now, since the events after a row may withdraw its order
                    yield self.run.block(rows)
                    rows = []
                rows.append(record[1])
        if rows:
            yield self.run.block(rows)

    def _problems(self, damaged_places: int, ended: bool, is_joined: bool) -> list[str]:
        problems = []
        if self.damaged:
            problems.append(f"is damaged in {damaged_places or 1} place(s)")
        if not ended:
            problems.append("ends early, as if its program was killed or is still writing")
        if is_joined:
            problems.append("has another log joined to it, which is left out")
        return problems

    def _ending(self, problems: list[str], last_row: bytes) -> Ending:
        """Only the plant's log has a length that was planned. The flight software follows whatever plant it has."""
        damage = f"the log {' and '.join(problems)}" if problems else ""
        ending = Ending(self.end.get("outcome", ""), damage)
        if self.run.side != "plant":
            return ending
        vehicle = self.run.vehicle
        reached = HEAD.unpack_from(last_row)[0] if last_row else -vehicle.period
        last_tick = round(self.run.scenario["duration"] * vehicle.rate_hz)
        return ending._replace(reached=reached, planned=vehicle.time_ns(last_tick) / 1e9)

    def _unpacked(self, deframer: Deframer, head_only: bool = False) -> Iterator[list[Any]]:
        try:
            with self.path.open("rb") as file:
                for chunk in iter(functools.partial(file.read, _CHUNK), b""):
                    for message in deframer.feed(chunk):
                        try:
                            record = msgpack.unpackb(message)
                        except (ValueError, msgpack.UnpackException):
                            record = None
                        if type(record) is list and len(record) > 1:
                            yield record
                        else:
                            deframer.damaged += 1
                    if head_only and (deframer.damaged or file.tell() > _LONGEST_RECORD):
                        return
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None


def event_record(event: LoggedEvent, answers: int) -> tuple[Any, ...]:
    return EVENT, *event, answers, event.fields


def logged_event(record: list[Any]) -> LoggedEvent:
    _, moment, source, severity, code, text = record[:6]
    fields = known_fields(record[7]) if len(record) > 7 else {}
    return LoggedEvent.of(Event(Severity(severity), code, text, **fields), moment, source)
