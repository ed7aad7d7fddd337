"""Opens whatever answers a plant's telemetry when that is not our own flight software."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Callable
from typing import NamedTuple

from hil.adapters.built_in import Responder
from hil.adapters.hosted import hosted
from hil.adapters.program import Program, with_free_port
from hil.options import Options
from hil.running.listener import outcome
from hil.scenario.interfaces import load_interface
from hil.scenario.model import Scenario
from hil.transport.budget import check_fits
from hil.transport.endpoint import LockstepResponder
from hil.transport.hold import RealTimeResponder
from hil.transport.interface_endpoint import InterfaceResponder, PacedInterfaceResponder
from hil.transport.ports import Lines, Links, named_links
from hil.transport.protocol_endpoint import LinkedResponder
from protocol.errors import InputError
from protocol.events import Event
from protocol.links import open_link
from protocol.links.impaired import ImpairedLink
from protocol.links.serial_line import NEW_PTY
from protocol.wire.codec import Codec
from protocol.wire.interface.translator import Translator

OWN_LINKS = ("inproc", "zmq", "serial")  # for which Gyrostat starts the flight software itself
_LONGEST_PATH = 90  # bytes of a socket's folder


class Peer(NamedTuple):
    responder: Responder
    connect: Callable[[], None] = lambda: None
    url: str = ""  # where it is awaited, if the user is to start it
    session: LinkedResponder | None = None  # if it speaks our protocol
    translator: Translator | None = None


def one_link(link: Links) -> str:
    """Without an interface there is only one."""
    if list(urls := named_links(link)) != [""]:
        raise InputError("--link NAME=URL is for the ports of an --interface")
    return urls[""]


def flies_ours(link: Links, options: Options) -> bool:
    return not options.has_guest and isinstance(link, str) and link in OWN_LINKS


def open_peer(
    stack: contextlib.ExitStack,
    scenario: Scenario,
    link: Links,
    options: Options,
    hear: Callable[[Event], None],
    quiet: bool = False,
) -> Peer:
    """`stack` closes it. `hear` is told the link's events. A `quiet` guest's prints are not passed on."""
    is_own = isinstance(link, str) and link in OWN_LINKS
    if options.fsw:
        if link not in ("inproc", "zmq") or scenario.link.active:
            raise InputError("--fsw needs no link, so it takes neither --link nor faults in [link]; see --fsw-command")
        guest = hosted(scenario, options, quiet)
        stack.push(lambda kind, error, trace: guest.close(outcome(error)))
        return Peer(guest, translator=getattr(guest, "translator", None))
    if is_own and options.baud and link != "zmq":  # a pseudo-terminal has no speed
        scenario = scenario.changed({"link.baud": options.baud})
    remote: LinkedResponder | InterfaceResponder
    if options.interface:
        translator = load_interface(options.interface, scenario)
        if is_own and not options.fsw_command:
            raise InputError("--interface describes your flight software: give --fsw or --fsw-command, or use `plant`")
        given = dict.fromkeys(translator.ports, _own_url(stack, str(link))) if is_own else named_links(link)
        lines = Lines(translator, {name: with_free_port(url) for name, url in given.items()}, scenario, options, True)
        lines.on_event, urls, lifetime = hear, lines.urls, scenario.link.command_lifetime
        remote = (
            PacedInterfaceResponder(lines, options, lifetime)
            if options.realtime
            else InterfaceResponder(lines, options)
        )
        peer = Peer(remote, lambda: remote.connect(options.timeout), lines.url, translator=translator)
    else:
        remote = open_session(stack, scenario, str(link) if is_own else one_link(link), options, ("plant",))
        remote.on_event, urls = hear, {"": remote.link.url}
        peer = Peer(remote, lambda: remote.connect(options.timeout), remote.link.url, session=remote)
    try:
        if options.fsw_command:
            program = Program(remote, urls, scenario, options.fsw_command, quiet)
            peer = peer._replace(responder=program, connect=lambda: program.connect(options.timeout), url="")
    finally:
        stack.push(lambda kind, error, trace: peer.responder.close(outcome(error)))
    return peer


def open_session(
    stack: contextlib.ExitStack, scenario: Scenario, link: str, options: Options, sides: tuple[str, ...]
) -> LinkedResponder:
    """The plant's end of our protocol, which the caller must close. The messages of `sides` must fit the line."""
    vehicle, faults = scenario.vehicle, scenario.link
    if link == "serial":
        faults = faults.model_copy(update={"baud": options.baud or faults.baud})
    line = open_link(_own_url(stack, link) if link in OWN_LINKS else link, serve=True, options=options.link)
    if faults.active:
        line = ImpairedLink(line, faults, scenario.seed)
    try:
        if options.realtime and line.baud:
            check_fits(vehicle, options, line.baud, sides, options.wall_tick(vehicle.period))
    except InputError:
        line.close()
        raise
    if options.realtime:
        return RealTimeResponder(line, Codec(vehicle, options.float32), options, faults.command_lifetime)
    return LockstepResponder(line, Codec(vehicle, options.float32), options)


def _own_url(stack: contextlib.ExitStack, link: str) -> str:
    if link != "zmq":
        return NEW_PTY
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="gyrostat-"))
    fits = sys.platform != "win32" and len(os.fsencode(folder)) < _LONGEST_PATH
    return f"ipc://{folder}/link" if fits else "tcp://127.0.0.1:*"
