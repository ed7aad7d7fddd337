"""Reads a whole log into memory."""

from pathlib import Path

from hil.record.log import LogReader
from hil.rows import LoggedEvent
from hil.verdict.recording import Recording
from hil.verdict.signals import Block


def read_log(path: str | Path) -> Recording:
    """Read a log into memory. A damaged one gives every whole tick and one warning."""
    reader = LogReader(path)
    parts = list(reader.blocks())
    blocks = [part.rows for part in parts if isinstance(part, Block)]
    return Recording(reader.run, blocks, [part for part in parts if isinstance(part, LoggedEvent)])
