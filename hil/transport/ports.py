"""The ports of an interface, as one end sees them: what it sends, what it is asked for, and what comes."""

import contextlib
import math
import re
from collections import deque
from collections.abc import Callable
from typing import Any

from hil.options import Links, Options, named_links
from hil.scenario.model import Scenario
from hil.transport.budget import check_messages_fit
from hil.transport.health import LinkHealth
from hil.transport.schedules import WALL_CLOCK, Clock
from protocol.core.spelling import unknown
from protocol.errors import InputError, LinkError
from protocol.events import Code, Severity
from protocol.links import open_link
from protocol.links.base import Link
from protocol.links.impaired import ImpairedLink
from protocol.wire.framing import RAW
from protocol.wire.interface.deframing import MessageDeframer, Request, framed
from protocol.wire.interface.diagnosis import diagnose, misread
from protocol.wire.interface.packets import Packet
from protocol.wire.interface.translator import Translator

_TURN = 0.0002  # s that one of several ports is waited on
_CHECKED = 20  # first messages whose values are looked over
_TELL_EVERY = 5.0  # s


class Port:
    """One link and the messages on it. Requests go one at a time, since answers may all look alike."""

    def __init__(self, link: Link, outgoing: list[Packet], incoming: list[Packet], start: bytes, ready: bytes) -> None:
        self.link, self.outgoing, self.incoming = link, outgoing, incoming
        self.start = start  # that has yet to be sent
        self.ready = ready  # that is still awaited
        self.heard = b""  # meanwhile
        self.framing = (outgoing or incoming)[0].message.framing
        self.deframer = MessageDeframer((incoming or outgoing)[0].message.framing)
        requests = [Request.of(packet) for packet in outgoing if packet.message.when]
        self._unasked: list[Packet | Request] = [*requests, *(p for p in incoming if not p.message.when)]
        self.expected = self._at_rest = [*self._unasked, *(p for p in incoming if p.message.when)]
        self.awaited = deque[Packet]()  # the answers to our requests, in order
        self.deferred: Request | None = None  # one of the peer's, which the next tick's telemetry is to answer

    def ask(self) -> None:
        """Send the request for the next answer that is awaited."""
        if self.awaited:
            self.expected = [*self._unasked, self.awaited[0]]
            self.link.send(framed(Request.of(self.awaited[0]).data, self.framing))
        else:
            self.expected = self._at_rest

    def is_ready(self) -> bool:
        """Take the opening a step further, and return whether it is over."""
        has_peer = self.link.has_peer()
        if has_peer and self.start:
            self.link.send(self.start)
            self.start = b""
        if self.ready and not self.start:
            return self._has_said_ready()
        return has_peer or bool(self.heard)

    def _has_said_ready(self) -> bool:
        self.heard = self.heard[-1024:] + (self.link.receive(0.01) or b"")
        if self.ready not in self.heard:
            return False
        rest = self.heard.partition(self.ready)[2]
        if self.ready.isascii() and not self.ready.endswith(b"\n"):  # the rest of its line is no message
            more = self.link.receive(0.05) or b"" if b"\n" not in rest else b""
            rest = re.sub(rb"^[ -~]*\r?\n", b"", rest + more)
        self.deframer.feed(rest, self.link.whole)
        self.ready = b""
        return True


class Ports:
    def __init__(
        self,
        translator: Translator,
        links: Links,
        scenario: Scenario,
        options: Options,
        as_plant: bool,
        clock: Clock = WALL_CLOCK,
    ) -> None:
        self.translator, self.health, self._clock = translator, LinkHealth(options, clock), clock
        self.write: Callable[[Packet], bytes]  # gives a message's bytes for this tick
        self.ahead = 0  # by how many ticks the last message was, or -1 if it was an old one
        self.outgoing = translator.telemetry if as_plant else translator.commands
        self.incoming = translator.commands if as_plant else translator.telemetry
        self.ports: list[Port] = []
        self._told_of_garbage_at = -math.inf
        self._unchecked, self._misreading = _CHECKED, ""
        urls = _urls(translator, named_links(links))
        with contextlib.ExitStack() as opened:
            for number, (name, url) in enumerate(urls.items()):
                link = open_link(url, serve=as_plant, options=options.link, framing=RAW)
                opened.callback(link.close)
                if scenario.link.active:
                    link = ImpairedLink(link, scenario.link, scenario.seed + 2 * number + (0 if as_plant else 1), RAW)
                self.ports.append(port := self._port(link, name, is_first=number == 0))
                if options.realtime and link.baud:
                    period = options.wall_tick(scenario.vehicle.period)
                    check_messages_fit(port.outgoing, port.incoming, link.baud, period, name)
            opened.pop_all()
        self.urls = {name: port.link.url for name, port in zip(urls, self.ports, strict=True)}
        self.url = ", ".join(f"{name}={url}" if name else url for name, url in self.urls.items())

    def connect(self, timeout: float | None, check_alive: Callable[[], None] = lambda: None) -> None:
        start, waiting = self._clock.now(), self.ports
        while waiting := [port for port in waiting if not port.is_ready()]:
            check_alive()
            self._clock.sleep(0.005)
            if self._clock.now() - start > (timeout or math.inf):
                port = waiting[0]
                awaited = f"sent {port.ready!r}" if port.ready and port.link.has_peer() else "came"
                clue = f"only {port.heard[-48:]!r} came" if port.heard else port.link.trouble
                reason = f"no peer {awaited} on {port.link.url} within {timeout:g} s"
                raise LinkError(f"{reason}; {clue}" if clue else reason)

    def send(self, tick: int, everything: bool = False) -> list[tuple[Link, list[bytes]]]:
        """Send the messages that are due and wait for no request. Returns them, with their links."""
        sent = []
        for port in self.ports:
            frames = []
            for packet in port.outgoing:
                if everything:
                    frames.append(framed(self.write(packet), port.framing))
                elif not packet.message.when and (times := packet.due(tick)):
                    frames += [framed(self.write(packet), port.framing)] * times
            if frames:
                port.link.send(*frames)
                sent.append((port.link, frames))
        return sent

    def request(self, tick: int) -> None:
        """Ask for what is due. An answer that never came is given up."""
        for port in self.ports:
            if due := [packet for packet in port.incoming if packet.message.when and packet.due(tick)]:
                self.health.counts["unanswered"] += len(port.awaited)
                # Those that were never asked for go first, so that one dead device does not silence the others.
                port.awaited = deque(dict.fromkeys([*list(port.awaited)[1:], *due]))
                port.ask()

    def receive(self, timeout: float, tick: int | None, answer_requests: bool = True) -> Packet | None:
        """The next message, which is in the signal table unless it carries an older tick. A request is answered, or
        else it waits, and with it all that follows on its port."""
        for port in self.ports:
            if packet := self._next(port, tick, answer_requests):
                return packet
        for port in self.ports:
            if port.deferred:
                continue
            if data := port.link.receive(timeout if len(self.ports) == 1 else min(timeout, _TURN)):
                port.deframer.feed(data, port.link.whole)
                if packet := self._next(port, tick, answer_requests):
                    return packet
                timeout = 0.0
        return None

    def has_request(self) -> bool:
        """Whether a request of the peer's is waiting for its answer."""
        return any(port.deferred for port in self.ports)

    def has_garbage(self) -> bool:
        return any(port.deframer.skipped or port.deframer.pending for port in self.ports)

    def diagnostics(self) -> str:
        """What may explain a peer that gives no usable message, to be put at the end of a sentence."""
        found = [self._misreading]
        for port in self.ports:
            found.append(port.link.trouble)
            if sample := port.deframer.sample + port.deframer.pending:
                found.append(diagnose(sample, port.incoming))
            if port.awaited:
                found.append(f"{port.awaited[0].message.when!r} got no answer")
        return "".join(f"; {clue}" for clue in found if clue)

    def summary(self) -> dict[str, Any]:
        links = [port.link for port in self.ports]
        return {
            "url": self.url,
            **self.health.summary(links, "unanswered", "extra"),
            "damaged": sum(port.deframer.stretches for port in self.ports),
            "skipped_bytes": sum(port.deframer.skipped for port in self.ports),
            "foreign": sum(link.foreign for link in links),
            "saturated": sum(self.translator.saturations().values()),
        }

    def close(self) -> None:
        for port in self.ports:
            port.link.close()

    def _port(self, link: Link, name: str, is_first: bool) -> Port:
        """The `start` and `ready` at the top of the file are those of the first port."""
        outgoing = [packet for packet in self.outgoing if packet.message.port == name]
        incoming = [packet for packet in self.incoming if packet.message.port == name]
        openings: list[Any] = [packet.message for packet in outgoing + incoming]
        if is_first:
            openings.append(self.translator.spec)
        start = next((opening.start for opening in openings if opening.start), b"")
        ready = next((opening.ready for opening in openings if opening.ready), b"")
        return Port(link, outgoing, incoming, start, ready)

    def _next(self, port: Port, tick: int | None, answer_requests: bool) -> Packet | None:
        skipped = port.deframer.skipped
        packet = self._next_packet(port, answer_requests)
        if port.deframer.skipped > skipped:
            self._tell_of_garbage(port, port.deframer.sample + (b"" if packet else port.deframer.pending))
        if packet is None:
            return None
        self.ahead = packet.commit(-1 if tick is None else tick)
        if packet.message.when:
            port.awaited.popleft()
            port.ask()
        if self._unchecked and self.ahead >= 0:
            self._unchecked -= 1
            if text := misread(packet):
                self._unchecked, self._misreading = 0, text
                self.health.reject(text)
        return packet

    def _next_packet(self, port: Port, answer_requests: bool) -> Packet | None:
        while found := port.deferred or port.deframer.next(port.expected):
            port.deferred = None
            if isinstance(found, Packet):
                if port.awaited or not found.message.when:
                    return found
                self.health.counts["late"] += 1  # its request was given up
            elif answer_requests:
                port.link.send(framed(self.write(found.answer), port.framing))
            else:
                port.deferred = found
                break
        return None

    def _tell_of_garbage(self, port: Port, sample: bytes) -> None:
        if (now := self._clock.now()) - self._told_of_garbage_at > _TELL_EVERY:
            self._told_of_garbage_at = now
            self.health.tell(Severity.WARNING, Code.BAD_MESSAGE, diagnose(sample, port.incoming))


def _urls(translator: Translator, given: dict[str, str]) -> dict[str, str]:
    ports = translator.ports
    if len(ports) == 1 and list(given) == [""]:
        return {ports[0]: given[""]}
    for name in given.keys() - set(ports):
        text = unknown("port", name, filter(None, ports)) if name else "every message names its port; give NAME=URL"
        raise InputError(f"--link: in {translator.source}, {text}")
    for name in ports:
        if name not in given:
            raise InputError(f"{translator.source} needs --link {f'{name}=URL' if name else 'URL'} too")
    return {name: given[name] for name in ports}
