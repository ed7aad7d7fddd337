"""A whole run from the plant's side, with our flight software or with one that calls."""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hil.adapters.child_process import ChildProcess
from hil.adapters.specification import FswSpec, specify
from hil.options import Links, Options
from hil.running.listener import Listener
from hil.running.plant_runner import PlantRunner
from hil.scenario.loading import load
from hil.scenario.model import Scenario
from hil.verdict.result import Result
from protocol.errors import FlightError


def run(
    scenario: str | Path | Scenario,
    overrides: Mapping[str, Any] | None = None,
    *,
    link: Links = "inproc",
    plugins: Iterable[str | Path] = (),
    keep: bool = True,
    **options: Any,
) -> Result:
    """Fly a scenario and return its checks, its metrics and, unless `keep` is false, its data.

    `link` is `inproc`, `zmq` or `serial`, or the URL at which an outside flight software will call.
    `options` are those of the command line: `log`, `force`, `realtime`, `fsw`, `interface` and so on.
    """
    how = Options.named(options)
    software = specify(link, how)
    return run_plant(load(scenario, overrides, plugins, own_fsw=software.is_ours), software, how, Listener(), keep)


def run_plant(
    scenario: Scenario,
    software: FswSpec,
    options: Options,
    listener: Listener,
    keep: bool = False,
    process: ChildProcess | None = None,
) -> Result:
    with contextlib.ExitStack() as stack:
        runner = PlantRunner(stack, scenario, software, options, listener, keep=keep, process=process)
        step, ticks = runner.loop.step, scenario.last_tick + 1
        stride = max(1, round(scenario.rate_hz * options.speed / 10)) if options.realtime else 128
        try:
            for first in range(0, ticks, stride):
                listener.progress(first)
                for _ in range(min(stride, ticks - first)):
                    step()
        except FlightError as error:
            runner.fail(error)
        return runner.result()
