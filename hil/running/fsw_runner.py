"""The flight software's side put together: its loop, its link, a log and any watchers."""

import contextlib
from pathlib import Path

from fsw.warm_up import warm_up
from hil.adapters.specification import one_link
from hil.files import warn
from hil.options import Options
from hil.outputs import check_files
from hil.record.log import LogWriter
from hil.record.recorder import Recorder
from hil.running.fsw_loop import FswLoop
from hil.running.inputs import inputs_of
from hil.running.listener import Listener, attach_publisher, link_notes, outcome
from hil.running.telecommands import TelecommandQueue
from hil.scenario.interfaces import load_interface
from hil.scenario.model import Scenario
from hil.studies.under_test import OURS
from hil.transport.budget import check_fits
from hil.transport.device_endpoint import DeviceLoop
from hil.transport.ports import Lines, Links
from hil.transport.schedules import steady
from hil.verdict.evaluation import NO_STAGE_FAILS
from hil.verdict.result import Result
from protocol.errors import InputError
from protocol.links import open_link
from protocol.links.impaired import ImpairedLink
from protocol.wire.codec import Codec


def serve_flight_software(
    scenario: Scenario, url: Links, options: Options, listener: Listener, own_plant: bool = False
) -> Result | None:
    """Answer the plant at `url` until its run ends. Under our own plant there is no result: the plant has it."""
    check_files(inputs_of(scenario, {}, options), options.outputs(), options.force)
    with contextlib.ExitStack() as stack:
        loop = (
            _open_devices(stack, scenario, url, options)
            if options.interface
            else _open_session(stack, scenario, one_link(url), options, own_plant)
        )
        translator = loop.lines.translator if isinstance(loop, DeviceLoop) else None
        warm_up(scenario.vehicle, scenario.fsw)

        queue = recorder = None
        addresses: dict[str, str | None] = {"link": loop.health()["url"]}
        if options.log or not own_plant:
            recorder = Recorder(scenario, "fsw", realtime=True)  # whether the plant keeps real time is not known yet
            recorder.rehearse()
            recorder.on_event, recorded = listener.event, recorder
            loop.on_event = lambda event: recorded.events("link", [event])
            stack.push(lambda kind, error, trace: recorded.close(loop.health(), outcome(error)))
        if options.commands:
            queue = stack.enter_context(contextlib.closing(TelecommandQueue(None, options.commands, options.link)))
            queue.on_event, addresses["commands"] = loop.on_event, queue.url
        if recorder:
            addresses["publish"] = attach_publisher(recorder, options, loop.health, addresses.get("commands"))
        listener.listening({purpose: address for purpose, address in addresses.items() if address})

        stack.enter_context(steady(options, realtime=True))
        loop.connect(options.timeout)
        if recorder and options.log:
            header = {"interface": translator.table} if translator else {}
            writer = LogWriter(Path(options.log), bool(loop.tick), options.force)
            recorder.attach(writer, realtime=bool(loop.tick), software=OURS.describe(), **header)
        listener.connected()
        loop.serve(recorder, queue, listener.progress)
        if recorder is None:
            return None
        result = recorder.result()
        result.link = loop.health()
        result.notes += link_notes(result.link, translator)
        reason = "the plant judges a run; on a bench, `gyrostat replay` of this side's log does"
        result.checks = [check for check in result.checks if check.name == NO_STAGE_FAILS.name]
        result.not_evaluated = [(check.title, reason) for check in scenario.checks]
    if own_plant and options.log and writer.failure:  # since nobody reads this result
        raise InputError(f"cannot write {options.log}: {writer.failure}")
    return result


def _open_session(
    stack: contextlib.ExitStack, scenario: Scenario, url: str, options: Options, own_plant: bool
) -> FswLoop:
    link = open_link(url, serve=False, options=options.link)
    if scenario.link.active and not own_plant:
        link = ImpairedLink(link, scenario.link, scenario.seed + 1)
    if own_plant:
        link.baud = None  # the plant has done the budget
    loop = FswLoop(link, Codec(scenario.vehicle, options.float32), scenario, options)
    stack.push(lambda kind, error, trace: loop.close(outcome(error)))
    if options.realtime and link.baud:
        check_fits(scenario.vehicle, options, link.baud, ("fsw",), options.wall_tick(scenario.vehicle.period))
    return loop


def _open_devices(stack: contextlib.ExitStack, scenario: Scenario, links: Links, options: Options) -> DeviceLoop:
    translator = load_interface(options.interface or "", scenario)
    if unheard := translator.unheard():
        warn(
            f"{translator.source} does not carry all of {', '.join(unheard)}, which the flight software will go without"
        )
    lines = stack.enter_context(contextlib.closing(Lines(translator, links, scenario, options, as_plant=False)))
    loop = DeviceLoop(lines, scenario, options)
    stack.callback(loop.command_zero)  # even if it never came to a cycle
    return loop
