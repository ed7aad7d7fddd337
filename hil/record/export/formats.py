"""A log in other tools' formats, in SI units and at full precision. CSV and MCAP are written here, as streams."""

import functools
import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from hil.files import printable
from hil.outputs import Output, check_files, replacing
from hil.record.export import aem, matlab
from hil.record.log import LogReader
from hil.release import VERSION
from hil.rows import MODE_NAMES, TIMING, LoggedEvent
from hil.verdict.signals import Block
from protocol.core.layout import Channel
from protocol.errors import InputError

Format = Callable[[LogReader, list[Channel], IO[Any]], int]  # writes the channels, and returns the number of ticks
_LEADING = ("time", "tick", "mode", "pointing_error")


def export(log: str | Path, out: str | Path, *, timing: bool = False, force: bool = False, aem_version: int = 2) -> int:
    """Write a log as `.csv`, `.mcap`, `.mat` or `.aem`, and return the number of ticks.

    `timing` adds the loop's timing to a CSV or a MAT-file. `aem_version` is 1 for a reader of the older standard.
    """
    if aem_version not in aem.VERSIONS:
        raise InputError(f"an attitude ephemeris has version 1 or 2, not {aem_version}")
    write_aem = functools.partial(aem.write, version=aem_version)
    out, reader = Path(out), LogReader(log)
    formats: dict[str, tuple[Format, str, bytes]] = {
        ".csv": (_csv, "w", ",".join(_LEADING).encode()),
        ".mcap": (_mcap, "wb", b"\x00gyrostat "),
        ".mat": (matlab.write, "wb", matlab.MARK),
        ".aem": (write_aem, "w", aem.MARK),
    }
    if out.suffix.lower() not in formats:
        raise InputError(f"cannot tell the format from '{out.name}'; end the name with .csv, .mcap, .mat or .aem")
    write, mode, mark = formats[out.suffix.lower()]
    check_files([reader.path], [Output("the export", out, mark)], force)
    channels = reader.run.signals.channels
    left_out = (*_LEADING, *(() if timing or write is _mcap else (channel.name for channel in TIMING)))
    chosen = [channels[name] for name in _LEADING] + [c for name, c in channels.items() if name not in left_out]
    with replacing(out, mode) as file:
        return write(reader, chosen, file)


def _rows(block: Block, channels: list[Channel]) -> Iterator[list[float]]:
    return (row.tolist() for row in np.hstack([block.as_recorded(channel.name) for channel in channels]))


def _csv(reader: LogReader, channels: list[Channel], file: IO[Any]) -> int:
    """A value that was not measured or not sent is an empty cell."""
    file.write(",".join(cell(column) for channel in channels for column in channel.columns) + "\n")
    ticks = 0
    for block in reader.blocks():
        if isinstance(block, Block):
            ticks += len(block.time)
            for time, tick, mode, *values in _rows(block, channels):
                numbers = ",".join(map(repr, values)).replace("nan", "")
                file.write(f"{time!r},{tick:.0f},{MODE_NAMES.get(mode, '')},{numbers}\n")
    return ticks


def cell(value: object) -> str:
    """A CSV cell. Text is quoted where it must be, and never left for a spreadsheet to run as a formula."""
    if not isinstance(value, str):
        return "" if value is None or (isinstance(value, float) and math.isnan(value)) else str(value)
    text = f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r") else value
    text = printable(text).replace("\n", " ")
    return '"' + text.replace('"', '""') + '"' if any(c in text for c in ',";') else text


def _mcap(reader: LogReader, channels: list[Channel], file: IO[Any]) -> int:
    """JSON channels with schemas. A value that is not finite is left out of its message."""
    from mcap.writer import Writer

    writer = Writer(file)
    writer.start(library=f"gyrostat {VERSION}")
    writer.add_metadata("scenario", {"resolved": json.dumps(reader.run.scenario)})

    def register(topic: str, properties: dict[str, Any]) -> int:
        schema = json.dumps({"type": "object", "properties": properties}).encode()
        return writer.register_channel(
            topic, "json", writer.register_schema(f"gyrostat.{topic[1:]}", "jsonschema", schema)
        )

    def add(channel_id: int, time: float, message: dict[str, Any]) -> None:
        stamp = max(0, round(time * 1e9))
        writer.add_message(channel_id, stamp, json.dumps(message, separators=(",", ":")).encode(), stamp)

    groups: dict[str, list[Channel]] = {}
    for channel in channels[1:]:
        groups.setdefault(_topic(channel, reader), []).append(channel)
    ids = {
        topic: register(
            topic, {column: {"type": "number", "description": c.unit} for c in group for column in c.columns}
        )
        for topic, group in groups.items()
    }
    texts = "source", "severity", "code", "text", "device", "fault", "health"
    events = register("/events", {name: {"type": "string"} for name in texts} | {"number": {"type": "integer"}})
    ticks = 0
    for part in reader.blocks():
        if isinstance(part, LoggedEvent):
            told = {"source": part.source, "severity": part.severity.name.lower(), "code": part.code, "text": part.text}
            add(events, part.time, told | part.fields)
            continue
        ticks += len(part.time)
        for topic, group in groups.items():
            columns = [column for channel in group for column in channel.columns]
            for time, row in zip(part.time.tolist(), _rows(part, group), strict=True):
                if message := {name: value for name, value in zip(columns, row, strict=True) if math.isfinite(value)}:
                    add(ids[topic], time, message)
    writer.finish()
    return ticks


def _topic(channel: Channel, reader: LogReader) -> str:
    vehicle, name = reader.run.vehicle, channel.name
    if name not in reader.run.layout.channels:
        return "/derived"
    layouts = {"/telemetry": vehicle.telemetry, "/command": vehicle.command, "/housekeeping": vehicle.housekeeping}
    return next(
        (topic for topic, layout in layouts.items() if name in layout.channels),
        "/truth" if name.startswith("true_") else "/loop",
    )
