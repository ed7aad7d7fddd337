"""A log's attitude as a CCSDS Attitude Ephemeris Message, in keyword and value notation.

Version 2 is that of 504.0-B-2, whose quaternions always turn from frame A to frame B and have their scalar last.
Version 1, of 504.0-B-1, says both in its metadata.
"""

import re
from datetime import UTC, datetime, timedelta
from typing import IO, Any

import numpy as np

from hil.files import warn
from hil.record.log import Description, LogReader
from hil.verdict.signals import Block
from protocol.core.astro.orbit import DEFAULT_EPOCH
from protocol.core.layout import Channel
from protocol.errors import InputError

MARK = b"ORIGINATOR = GYROSTAT"
VERSIONS = 1, 2
_DATE = "%Y-%m-%dT%H:%M:%S.%f"


def write(reader: LogReader, channels: list[Channel], file: IO[Any], version: int = 2) -> int:
    """The truth where the log has it, and otherwise the estimate. Signs are chosen so that it can be interpolated."""
    run = reader.run
    name = "true_attitude" if run.signals.has_truth else "estimated_attitude"
    epoch = run.epoch or DEFAULT_EPOCH
    _warn_of_guesses(run)
    file.write(_heading(run, name, epoch, epoch, version))  # as long as it will be once the dates are known
    order = [0, 1, 2, 3] if version == 1 else [1, 2, 3, 0]
    count, first, last, before = 0, epoch, epoch, np.array([1.0, 0.0, 0.0, 0.0])
    for block in (part for part in reader.blocks() if isinstance(part, Block)):
        usable = np.isfinite(block[name]).all(axis=1)
        for time, attitude in zip(block.time[usable].tolist(), block[name][usable], strict=True):
            date = epoch + timedelta(seconds=time)
            if count and date <= last:
                continue
            if not count:
                first = date
            last = date
            count += 1
            before = attitude if attitude @ before >= 0 else -attitude
            file.write(f"{date:{_DATE}} {' '.join(f'{part: .15f}' for part in before[order].tolist())}\n")
    if not count:
        raise InputError(f"{reader.path} holds no attitude: it has no truth, and the flight software reported none")
    file.write("DATA_STOP\n")
    file.seek(0)
    file.write(_heading(run, name, first, last, version))
    return count


def _orbit_frame(run: Description) -> str:
    """The frame of the scenario's orbit, or of the one that was sent to the flight software. Empty with neither."""
    orbit = run.scenario.get("orbit", run.scenario["fsw"].get("orbit"))
    return "" if orbit is None else orbit.get("frame") or "TEME"


def _stated_frame(run: Description) -> str:
    """An orbit settles the frame of a flight, but that of someone's telemetry has to be stated."""
    return _orbit_frame(run) if run.frame is None else run.frame


def _frame_name(run: Description) -> str:
    return "EME2000" if (_stated_frame(run) or _orbit_frame(run)) == "J2000" else "TEME"


def _warn_of_guesses(run: Description) -> None:
    if not run.epoch:
        arbitrary = "" if _stated_frame(run) else "its inertial frame is arbitrary and "
        warn(f"the run has no [orbit], so {arbitrary}its dates count from {DEFAULT_EPOCH:%Y-%m-%d}")
    elif not _stated_frame(run):
        warn(
            f"nothing states the inertial frame of the telemetry, so {_frame_name(run)} is a guess; "
            'replay it with frame = "J2000" or frame = "TEME" in the mapping of its columns'
        )


def _object_name(run: Description) -> str:
    """In printable ASCII, and without square brackets, since those would be read as a unit."""
    name = re.sub(r"[^ -~]", "?", run.scenario["name"]).replace("[", "(").replace("]", ")")
    return name.strip()[:200] or "UNKNOWN"


def _heading(run: Description, name: str, start: datetime, stop: datetime, version: int) -> str:
    direction = "ATTITUDE_DIR = A2B\n" if version == 1 else ""
    scalar = "QUATERNION_TYPE = FIRST\n" if version == 1 else ""
    return f"""CCSDS_AEM_VERS = {version}.0
CREATION_DATE = {datetime.now(UTC):{_DATE}}
{MARK.decode()}

META_START
COMMENT The {name.replace("_", " ")} of a run of Gyrostat
OBJECT_NAME = {_object_name(run)}
OBJECT_ID = UNKNOWN
CENTER_NAME = EARTH
REF_FRAME_A = {_frame_name(run)}
REF_FRAME_B = SC_BODY_1
{direction}TIME_SYSTEM = UTC
START_TIME = {start:{_DATE}}
STOP_TIME = {stop:{_DATE}}
ATTITUDE_TYPE = QUATERNION
{scalar}META_STOP

DATA_START
"""
