"""The files that a run reads, which nothing that it writes may replace."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from hil import plugins
from hil.adapters.code_files import files_of
from hil.options import Options
from hil.scenario.loading import source_files
from hil.scenario.model import Scenario


def inputs_of(
    scenario: str | Path | Scenario | None,
    overrides: Mapping[str, Any],
    options: Options,
    plugin_paths: Iterable[str | Path] = (),
) -> Iterator[Path]:
    """The scenario with all that it extends or names, the plug-ins, the user's flight software, and the keys."""
    if scenario:
        yield from source_files(scenario, overrides)
    yield from map(Path, [*plugin_paths, *plugins.loaded, *plugins.imported])
    yield from files_of(options)
    if options.keys:
        yield from Path(options.keys).glob("*.key*")
