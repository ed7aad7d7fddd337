"""Whole runs: the plant's side with or without our flight software, and the flight software's side alone."""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fsw.rehearsal import rehearse
from hil.files import check_writable
from hil.loop.budget import check_fits
from hil.loop.child import FlightProcess
from hil.loop.clock import steady
from hil.loop.desk import Desk
from hil.loop.options import Options
from hil.loop.rig import OWN_LINKS, Observer, Rig, attach_publisher, outcome
from hil.loop.station import Station
from hil.record.log import LogWriter
from hil.record.recorder import Recorder
from hil.scenario.loading import load
from hil.scenario.model import Scenario
from hil.verdict.evaluation import NO_STAGE_FAILS
from hil.verdict.result import Result
from protocol.links import open_link
from protocol.links.impaired import ImpairedLink


def run(
    scenario: str | Path | Scenario,
    overrides: Mapping[str, Any] | None = None,
    *,
    link: str = "inproc",
    plugins: Iterable[str | Path] = (),
    keep: bool = True,
    **options: Any,
) -> Result:
    """Fly a scenario and return its checks, its metrics and, unless `keep` is false, its data.

    `link` is `inproc`, `zmq` or `serial`, or the URL at which an outside flight software will call.
    `options` are those of the command line: `log`, `force`, `realtime`, `speed`, `baud` and so on.
    """
    flown = load(scenario, overrides, plugins, own_fsw=link in OWN_LINKS)
    return run_plant(flown, link, Options(**options), Observer(), keep)


def run_plant(
    scenario: Scenario,
    link: str,
    options: Options,
    observer: Observer,
    keep: bool = False,
    process: FlightProcess | None = None,
) -> Result:
    with contextlib.ExitStack() as stack:
        rig = Rig(stack, scenario, link, options, observer, keep, process)
        step, flight, ticks = rig.bench.step, rig.flight, scenario.last_tick + 1
        stride = max(1, round(scenario.rate_hz * options.speed / 10)) if options.realtime else 128
        for first in range(0, ticks, stride):
            observer.progress(first)
            for _ in range(min(stride, ticks - first)):
                step(flight)
        return rig.result()


def serve_flight_software(
    scenario: Scenario, url: str, options: Options, observer: Observer, own_plant: bool = False
) -> Result | None:
    """Answer the plant at `url` until its run ends. Under our own plant there is no result: the plant has it."""
    if options.log:
        check_writable(Path(options.log), options.force)
    link = open_link(url, serve=False, options=options.link)
    if scenario.link.active and not own_plant:
        link = ImpairedLink(link, scenario.link, scenario.seed + 1)
    if own_plant:
        link.baud = None  # the plant has done the budget
    with contextlib.ExitStack() as stack:
        station = Station(link, scenario, options)
        stack.push(lambda kind, error, trace: station.close(outcome(error)))
        if options.realtime and link.baud:
            check_fits(scenario.vehicle, options, link.baud, ("fsw",), options.wall_tick(scenario.vehicle.period))
        rehearse(scenario.vehicle, scenario.fsw)

        desk = recorder = None
        addresses: dict[str, str | None] = {"link": link.url}
        if options.log or not own_plant:
            recorder = Recorder(scenario, "fsw", realtime=True)  # whether the plant keeps real time is not known yet
            recorder.rehearse()
            recorder.on_event, recorded = observer.event, recorder
            station.on_event = lambda event: recorded.events("link", [event])
            stack.push(lambda kind, error, trace: recorded.close(station.health(), outcome(error)))
        if options.commands:
            desk = stack.enter_context(contextlib.closing(Desk(None, options.commands, options.link)))
            desk.on_event, addresses["commands"] = station.on_event, desk.url
        if recorder:
            addresses["publish"] = attach_publisher(recorder, options, station.health, addresses.get("commands"))
        observer.listening({purpose: address for purpose, address in addresses.items() if address})

        stack.enter_context(steady(options, realtime=True))
        station.connect(options.timeout)
        if recorder and options.log:
            recorder.attach(LogWriter(Path(options.log), bool(station.tick)), realtime=bool(station.tick))
        observer.connected()
        station.serve(recorder, desk, observer.progress)
        if recorder is None:
            return None
        result = recorder.result()
        result.link = station.health()
        reason = "the plant judges a run; on a bench, `gyrostat replay` of this side's log does"
        result.checks = [check for check in result.checks if check.name == NO_STAGE_FAILS.name]
        result.not_evaluated = [(check.title, reason) for check in scenario.checks]
        return result
