"""The flight software's side of a run: its loop, its link, a log and any watchers."""

import contextlib
from pathlib import Path

from hil.adapters.specification import BuiltIn
from hil.files import warn
from hil.options import Links, Options, one_link
from hil.outputs import check_files
from hil.record.log_writer import LogWriter
from hil.record.recorder import Recorder
from hil.running.fsw_loop import FswLoop
from hil.running.inputs import inputs_of
from hil.running.listener import Listener, attach_publisher, link_notes, outcome
from hil.running.priority import steady
from hil.running.telecommands import TelecommandQueue
from hil.running.warm_up import warm_up
from hil.scenario.interfaces import load_interface
from hil.scenario.model import Scenario
from hil.transport.budget import check_fits
from hil.transport.device_endpoint import DeviceEndpoint
from hil.transport.fsw_endpoint import FswEndpoint
from hil.transport.ports import Ports
from hil.transport.protocol_client import ProtocolClient
from hil.verdict.evaluation import NO_STAGE_FAILS
from hil.verdict.result import Result
from protocol.errors import InputError
from protocol.links import open_link
from protocol.links.impaired import ImpairedLink


def serve_flight_software(
    scenario: Scenario, links: Links, options: Options, listener: Listener, own_plant: bool = False
) -> Result | None:
    """Answer the plant at `links` until its run ends. Under our own plant there is no result: the plant has it."""
    check_files(inputs_of(scenario, {}, options), options.outputs(), options.force)
    with contextlib.ExitStack() as stack:
        plant = (
            _open_devices(scenario, links, options)
            if options.interface
            else _open_plant(scenario, links, options, own_plant)
        )
        stack.push(lambda kind, error, trace: plant.close(outcome(error)))
        # Whether the plant keeps real time is not known yet.
        recorder = Recorder(scenario, "fsw", realtime=True) if options.log or not own_plant else None
        warm_up(scenario, recorder, plant=False, flight_software=True)
        queue = TelecommandQueue(None, options.commands, options.link) if options.commands else None
        loop = FswLoop(plant, scenario, recorder, queue)

        addresses: dict[str, str | None] = {"link": loop.health()["url"], "commands": queue.url if queue else None}
        if recorder:
            recorder.on_event = listener.event
            plant.health.on_event = lambda event: recorder.events("link", [event])
            stack.push(lambda kind, error, trace: recorder.close(loop.health(), outcome(error)))
            addresses["publish"] = attach_publisher(recorder, options, loop.health, addresses["commands"])
        if queue:
            stack.callback(queue.close)
            queue.on_event = plant.health.on_event
        listener.listening({purpose: address for purpose, address in addresses.items() if address})

        stack.enter_context(steady(options, realtime=True))
        plant.connect(options.timeout)
        writer = _begin_log(recorder, plant, options) if recorder and options.log else None
        listener.connected()
        stack.callback(plant.stop)  # before the log is closed, which may take a moment
        loop.serve(listener.progress)
        result = None if own_plant or recorder is None else _result(recorder, loop, plant, scenario)
    if own_plant and writer and writer.failure:  # which no result will tell
        raise InputError(f"cannot write {options.log}: {writer.failure}")
    return result


def _open_plant(scenario: Scenario, links: Links, options: Options, own_plant: bool) -> ProtocolClient:
    link = open_link(one_link(links), serve=False, options=options.link)
    if own_plant:
        link.baud = None  # the plant has done the budget, and it makes the faults of [link]
    elif scenario.link.active:
        link = ImpairedLink(link, scenario.link, scenario.seed + 1)
    try:
        if options.realtime and link.baud:
            check_fits(scenario.vehicle, options, link.baud, ("fsw",), options.wall_tick(scenario.vehicle.period))
    except InputError:
        link.close()
        raise
    return ProtocolClient(link, scenario, options)


def _open_devices(scenario: Scenario, links: Links, options: Options) -> DeviceEndpoint:
    translator = load_interface(options.interface or "", scenario)
    if unheard := translator.unheard():
        warn(
            f"{translator.source} does not carry all of {', '.join(unheard)}, which the flight software will go without"
        )
    return DeviceEndpoint(Ports(translator, links, scenario, options, as_plant=False), scenario, options)


def _begin_log(recorder: Recorder, plant: FswEndpoint, options: Options) -> LogWriter:
    realtime = bool(plant.schedule().period)
    writer = LogWriter(Path(options.log or ""), realtime, options.force)
    interface = {"interface": plant.translator.table} if plant.translator else {}
    recorder.attach(writer, realtime=realtime, software=BuiltIn().describe(), **interface)
    return writer


def _result(recorder: Recorder, loop: FswLoop, plant: FswEndpoint, scenario: Scenario) -> Result:
    result = recorder.result()
    result.link = loop.health()
    result.notes += link_notes(result.link, plant.translator)
    reason = "the plant judges a run; on a bench, `gyrostat replay` of this side's log does"
    result.checks = [check for check in result.checks if check.name == NO_STAGE_FAILS.name]
    result.not_evaluated = [(check.title, reason) for check in scenario.checks]
    return result
