"""The flight software's side put together: its loop, its link, a log and any watchers."""

import contextlib
from pathlib import Path

from fsw.rehearsal import rehearse
from hil.files import check_writable
from hil.loop.budget import check_fits
from hil.loop.clock import steady
from hil.loop.fsw_loop import FswLoop
from hil.loop.options import Options
from hil.loop.telecommands import TelecommandQueue
from hil.record.log import LogWriter
from hil.record.recorder import Recorder
from hil.scenario.model import Scenario
from hil.sides.shared import Listener, attach_publisher, outcome
from hil.verdict.evaluation import NO_STAGE_FAILS
from hil.verdict.result import Result
from protocol.links import open_link
from protocol.links.impaired import ImpairedLink
from protocol.wire.codec import Codec


def serve_flight_software(
    scenario: Scenario, url: str, options: Options, listener: Listener, own_plant: bool = False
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
        loop = FswLoop(link, Codec(scenario.vehicle, options.float32), scenario, options)
        stack.push(lambda kind, error, trace: loop.close(outcome(error)))
        if options.realtime and link.baud:
            check_fits(scenario.vehicle, options, link.baud, ("fsw",), options.wall_tick(scenario.vehicle.period))
        rehearse(scenario.vehicle, scenario.fsw)

        queue = recorder = None
        addresses: dict[str, str | None] = {"link": link.url}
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
            recorder.attach(LogWriter(Path(options.log), bool(loop.tick)), realtime=bool(loop.tick))
        listener.connected()
        loop.serve(recorder, queue, listener.progress)
        if recorder is None:
            return None
        result = recorder.result()
        result.link = loop.health()
        reason = "the plant judges a run; on a bench, `gyrostat replay` of this side's log does"
        result.checks = [check for check in result.checks if check.name == NO_STAGE_FAILS.name]
        result.not_evaluated = [(check.title, reason) for check in scenario.checks]
        return result
