"""Which column of a bench's CSV holds which of our values, and in what unit."""

from pathlib import Path
from typing import NamedTuple

from hil.exchange.tables import heading
from hil.scenario.loading import read_toml
from protocol.core.layout import Channel
from protocol.core.spelling import unknown
from protocol.errors import InputError


class Source(NamedTuple):
    name: str  # normalised, as `heading` does it
    unit: str = ""  # as the mapping gives it
    mapped: bool = False


def sources(channels: list[Channel], mapping: Path | None) -> dict[str, Source]:
    """For each of our columns, the one to look for: its own name, unless the mapping names another."""
    found = {column: Source(column) for channel in channels for column in channel.columns}
    keys = {c.name: c.columns for c in channels} | {column: [column] for column in found}
    for ours, given in (read_toml(mapping) if mapping else {}).items():
        try:
            if ours not in keys:
                raise ValueError(unknown("channel", ours, keys))
            entry = dict(given) if isinstance(given, dict) else {"columns": given}
            theirs, unit = entry.pop("columns", None) or entry.pop("column", None), entry.pop("unit", "")
            theirs = [theirs] if isinstance(theirs, str) else theirs
            if entry or not isinstance(theirs, list) or not all(isinstance(name, str) for name in [*theirs, unit]):
                raise ValueError('write a column name, a list of them, or { columns = [...], unit = "deg/s" }')
            if len(theirs) != len(keys[ours]):
                raise ValueError(f"{len(theirs)} columns are given for {', '.join(keys[ours])}")
            for column, name in zip(keys[ours], theirs, strict=True):
                found[column] = Source(heading(name)[0], unit, mapped=True)
        except ValueError as error:
            raise InputError(f"{mapping}: {ours}: {error}") from None
    return found
