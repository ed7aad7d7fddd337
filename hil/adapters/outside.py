"""Flight software at the end of a link: a program that Gyrostat starts, or a peer that the user does."""

import contextlib
import os
import re
import socket
import sys
import tempfile
from pathlib import Path

from hil.adapters.adapter import RunContext
from hil.adapters.code_files import words_of
from hil.adapters.remote import Remote
from hil.adapters.users_code import UsersCode
from hil.options import Links, is_own_link, named_links, one_link
from hil.scenario.interfaces import load_interface
from hil.scenario.model import Scenario
from hil.transport.budget import check_fits
from hil.transport.endpoint import Endpoint
from hil.transport.health import LinkHealth
from hil.transport.interface_endpoint import InterfaceEndpoint
from hil.transport.ports import Ports
from hil.transport.protocol_endpoint import ProtocolEndpoint
from protocol.errors import InputError
from protocol.links import open_link
from protocol.links.impaired import ImpairedLink
from protocol.links.serial_line import NEW_PTY
from protocol.wire.codec import Codec

_LONGEST_PATH = 90  # bytes of a socket's folder


def open_peer(links: Links, interface: Path | None, context: RunContext) -> Remote:
    with contextlib.ExitStack() as resources:
        endpoint, _ = _open_endpoint(resources, links, interface, context)
        peer = Remote(endpoint, context, resources.pop_all())
    peer.url = endpoint.summary()["url"]
    return peer


def open_program(command: str, links: Links, interface: Path | None, context: RunContext) -> UsersCode:
    with contextlib.ExitStack() as resources, contextlib.ExitStack() as unless_started:
        endpoint, urls = _open_endpoint(resources, links, interface, context)
        unless_started.callback(endpoint.close, "")
        words = _filled_in(resources, command, urls, context.scenario)
        program = UsersCode(endpoint, context, kept := contextlib.ExitStack(), words)
        unless_started.pop_all()
        kept.push(resources.pop_all())
        return program


def open_protocol(
    resources: contextlib.ExitStack, link: str, context: RunContext, senders: tuple[str, ...]
) -> ProtocolEndpoint:
    """The plant's end of our protocol. In real time, the messages of the `senders` must fit the line."""
    scenario, options = _with_baud(link, context), context.options
    line = open_link(_own_url(resources, link) if is_own_link(link) else link, serve=True, options=options.link)
    if scenario.link.active:
        line = ImpairedLink(line, scenario.link, scenario.seed)
    try:
        if options.realtime and line.baud:
            check_fits(scenario.vehicle, options, line.baud, senders, options.wall_tick(scenario.vehicle.period))
    except InputError:
        line.close()
        raise
    return ProtocolEndpoint(line, Codec(scenario.vehicle, options.float32), options, LinkHealth(options, context.clock))


def _open_endpoint(
    resources: contextlib.ExitStack, links: Links, interface: Path | None, context: RunContext
) -> tuple[Endpoint, dict[str, str]]:
    """With the address of each of its ports."""
    if interface is None:
        endpoint = open_protocol(resources, one_link(links), context, ("plant",))
        return endpoint, {"": endpoint.link.url}
    scenario = _with_baud(links, context)
    translator = load_interface(interface, scenario)
    if is_own_link(links):
        urls = dict.fromkeys(translator.ports, _own_url(resources, str(links)))
    else:
        urls = {name: _with_free_port(url) for name, url in named_links(links).items()}
    ports = Ports(translator, urls, scenario, context.options, as_plant=True, clock=context.clock)
    return InterfaceEndpoint(ports, context.options), ports.urls


def _with_baud(links: Links, context: RunContext) -> Scenario:
    """A pseudo-terminal has no speed, so `--baud` throttles it as `[link]` would."""
    if context.options.baud and is_own_link(links) and links != "zmq":
        return context.scenario.changed({"link.baud": context.options.baud})
    return context.scenario


def _own_url(resources: contextlib.ExitStack, link: str) -> str:
    if link != "zmq":
        return NEW_PTY
    folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="gyrostat-"))
    fits = sys.platform != "win32" and len(os.fsencode(folder)) < _LONGEST_PATH
    return f"ipc://{folder}/link" if fits else "tcp://127.0.0.1:*"


def _with_free_port(url: str) -> str:
    """`udp://HOST:*` is a port for the program to listen on, which nothing else is using."""
    if not (url.startswith("udp://") and url.endswith(":*")):
        return url
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as trial:
        trial.bind(("127.0.0.1", 0))
        return f"{url[:-1]}{trial.getsockname()[1]}"


def _filled_in(resources: contextlib.ExitStack, command: str, urls: dict[str, str], scenario: Scenario) -> list[str]:
    """The words of the command, with each `{name}` replaced."""
    first = next(iter(urls.values()))
    values = urls | {"link": first, "port": first.rpartition(":")[2]}
    if "{scenario}" in command:
        path = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="gyrostat-")), "scenario.toml")
        path.write_text(scenario.to_toml(), "utf-8")
        values["scenario"] = str(path)
    words = [re.sub(r"\{([\w-]+)\}", lambda found: values.get(found[1], found[0]), word) for word in words_of(command)]
    if first.startswith(("/dev/pts/", "/dev/ttys", "ipc://")) and not any(first in word for word in words):
        raise InputError("--fsw-command must have {link} in it, where the program is told its port")
    return words
