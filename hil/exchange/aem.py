"""A log's attitude as a CCSDS Attitude Ephemeris Message: 504.0-B-1, in keyword and value notation."""

import re
from datetime import UTC, datetime, timedelta
from typing import IO, Any

import numpy as np

from hil.files import warn
from hil.record.log import LogReader
from hil.verdict.signals import Block
from protocol.core.layout import Channel
from protocol.core.orbit import DEFAULT_EPOCH
from protocol.errors import InputError

MARK = b"ORIGINATOR = GYROSTAT"
_DATE = "%Y-%m-%dT%H:%M:%S.%f"


def write(reader: LogReader, channels: list[Channel], file: IO[Any]) -> int:
    """The truth where the log has it, and otherwise the estimate. Signs are chosen so that it can be interpolated."""
    run = reader.run
    name = "true_attitude" if run.signals.has_truth else "estimated_attitude"
    if not (epoch := run.epoch):
        epoch = DEFAULT_EPOCH
        warn(f"the run has no [orbit], so its inertial frame is arbitrary and its dates count from {epoch:%Y-%m-%d}")
    file.write(_heading(reader, name, epoch, epoch))  # as long as it will be once the dates are known
    count, first, last, before = 0, epoch, epoch, np.array([1.0, 0.0, 0.0, 0.0])
    for block in (part for part in reader.blocks() if isinstance(part, Block)):
        for time, attitude in zip(block.time.tolist(), block[name], strict=True):
            if np.isfinite(attitude).all() and (not count or epoch + timedelta(seconds=time) > last):
                last, before = epoch + timedelta(seconds=time), attitude * np.copysign(1.0, attitude @ before)
                first, count = first if count else last, count + 1
                file.write(f"{last:{_DATE}} {' '.join(f'{part: .15f}' for part in before.tolist())}\n")
    if not count:
        raise InputError(f"{reader.path} holds no attitude: it has no truth, and the flight software reported none")
    file.write("DATA_STOP\n")
    file.seek(0)
    file.write(_heading(reader, name, first, last))
    return count


def _heading(reader: LogReader, name: str, start: datetime, stop: datetime) -> str:
    run = reader.run
    return f"""CCSDS_AEM_VERS = 1.0
CREATION_DATE = {datetime.now(UTC):{_DATE}}
{MARK.decode()}

META_START
COMMENT The {name.replace("_", " ")} of a run of Gyrostat
OBJECT_NAME = {re.sub(r"[^ -~]", "?", run.scenario["name"]).strip()[:200] or "UNKNOWN"}
OBJECT_ID = UNKNOWN
CENTER_NAME = EARTH
REF_FRAME_A = {"EME2000" if run.vehicle.site.frame == "J2000" else "TEME"}
REF_FRAME_B = SC_BODY_1
ATTITUDE_DIR = A2B
TIME_SYSTEM = UTC
START_TIME = {start:{_DATE}}
STOP_TIME = {stop:{_DATE}}
ATTITUDE_TYPE = QUATERNION
QUATERNION_TYPE = FIRST
META_STOP

DATA_START
"""
