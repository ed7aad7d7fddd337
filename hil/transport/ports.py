"""The ports of an interface, as one end sees them: what it sends, what it is asked for, and what comes."""

import contextlib
import math
import re
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from hil.options import Options
from hil.scenario.model import Scenario
from hil.transport.budget import check_messages_fit
from protocol.core.spelling import unknown
from protocol.errors import InputError, LinkError
from protocol.events import Code, Event, Events, Severity
from protocol.links import open_link
from protocol.links.base import Link
from protocol.links.impaired import ImpairedLink
from protocol.wire.framing import RAW
from protocol.wire.interface.deframing import MessageDeframer, Request, framed
from protocol.wire.interface.diagnosis import diagnose, misread
from protocol.wire.interface.packets import Packet
from protocol.wire.interface.translator import Translator

Links = str | Iterable[str] | Mapping[str, str]  # a URL, or several as NAME=URL
_TURN = 0.0002  # s that one of several ports is waited on
_CHECKED = 20  # first messages whose values are looked over
_TELL_EVERY = 5.0  # s


def named_links(given: Links) -> dict[str, str]:
    """By the name of the port, which is empty for messages that name none."""
    if isinstance(given, Mapping):
        return dict(given)
    found: dict[str, str] = {}
    for text in [given] if isinstance(given, str) else given:
        name, url = named.groups() if (named := re.fullmatch(r"([\w-]+)=(.+)", text)) else ("", text)
        if name in found:
            raise InputError(f"--link is given twice{f' for {name}' * bool(name)}")
        found[name] = url
    return found


class Line:
    """One port. Requests go one at a time, since answers may all look alike."""

    def __init__(self, link: Link, outgoing: list[Packet], incoming: list[Packet], start: bytes, ready: bytes) -> None:
        self.link, self.outgoing, self.incoming, self.start, self.ready = link, outgoing, incoming, start, ready
        self.framing = (outgoing or incoming)[0].message.framing
        self.deframer = MessageDeframer((incoming or outgoing)[0].message.framing)
        requests = [Request.of(packet) for packet in outgoing if packet.message.when]
        self.unasked: list[Packet | Request] = [*requests, *(p for p in incoming if not p.message.when)]
        self.expected = self._at_rest = [*self.unasked, *(p for p in incoming if p.message.when)]
        self.awaited, self.heard = deque[Packet](), b""
        self.deferred: Request | None = None  # one of the peer's, which the next tick's telemetry is to answer

    def ask(self) -> None:
        """For the next answer that is awaited."""
        self.expected = [*self.unasked, self.awaited[0]] if self.awaited else self._at_rest
        if self.awaited:
            self.link.send(framed(Request.of(self.awaited[0]).data, self.framing))

    def is_ready(self) -> bool:
        """Takes the opening a step further."""
        present = self.link.has_peer()
        if present and self.start:
            self.link.send(self.start)
            self.start = b""
        if self.ready and not self.start:
            self.heard = self.heard[-1024:] + (self.link.receive(0.01) or b"")
            if self.ready not in self.heard:
                return False
            rest = self.heard.partition(self.ready)[2]
            if self.ready.isascii() and not self.ready.endswith(b"\n"):  # the rest of its line is no message
                rest = re.sub(rb"^[ -~]*\r?\n", b"", rest + (self.link.receive(0.05) or b"") * (b"\n" not in rest))
            self.deframer.feed(rest, self.link.whole)
            self.ready = b""
            return True
        return present or bool(self.heard)


class Lines:
    def __init__(
        self, translator: Translator, links: Links, scenario: Scenario, options: Options, as_plant: bool
    ) -> None:
        self.translator, self.counts = translator, Counter[str]()
        self.on_event: Callable[[Event], None] = lambda event: None
        self.write: Callable[[Packet], bytes]  # gives a message's bytes for this tick
        self.ahead = 0  # by how many ticks the last message was, or -1 if it was an old one
        self.outgoing, self.incoming = (translator.telemetry, translator.commands)[:: 1 if as_plant else -1]
        self.lines: list[Line] = []
        self._events, self._told_at, self._unchecked, self._misreading = Events(), -math.inf, _CHECKED, ""
        urls = _urls(translator, named_links(links))
        with contextlib.ExitStack() as opened:
            for number, (port, url) in enumerate(urls.items()):
                link = opened.enter_context(
                    contextlib.closing(open_link(url, serve=as_plant, options=options.link, framing=RAW))
                )
                if scenario.link.active:
                    link = ImpairedLink(link, scenario.link, scenario.seed + 2 * number + (not as_plant), RAW)
                own = [[p for p in packets if p.message.port == port] for packets in (self.outgoing, self.incoming)]
                openings = [p.message for p in own[0] + own[1]] + ([translator.spec] if number == 0 else [])
                start, ready = (
                    next(filter(None, (getattr(o, name) for o in openings)), b"") for name in ("start", "ready")
                )
                self.lines.append(Line(link, own[0], own[1], start, ready))
                if options.realtime and link.baud:
                    check_messages_fit(own[0], own[1], link.baud, options.wall_tick(scenario.vehicle.period), port)
            opened.pop_all()
        self.urls = {port: line.link.url for port, line in zip(urls, self.lines, strict=True)}
        self.url = ", ".join(f"{port}={url}" if port else url for port, url in self.urls.items())

    def connect(self, timeout: float | None, still_hoping: Callable[[], None] = lambda: None) -> None:
        start, waiting = time.perf_counter(), self.lines
        while waiting := [line for line in waiting if not line.is_ready()]:
            still_hoping()
            time.sleep(0.005)
            if time.perf_counter() - start > (timeout or math.inf):
                line = waiting[0]
                awaited = f"sent {line.ready!r}" if line.ready and line.link.has_peer() else "came"
                clue = (
                    f"; only {line.heard[-48:]!r} came"
                    if line.heard
                    else (f"; {line.link.trouble}" if line.link.trouble else "")
                )
                raise LinkError(f"no peer {awaited} on {line.link.url} within {timeout:g} s{clue}")

    def send(self, tick: int, everything: bool = False) -> list[tuple[Link, list[bytes]]]:
        """The messages that are due and wait for no request. Returns them, with their links."""
        sent = []
        for line in self.lines:
            frames = []
            for packet in line.outgoing:
                if times := 1 if everything else 0 if packet.message.when else packet.due(tick):
                    frames += [framed(self.write(packet), line.framing)] * times
            if frames:
                line.link.send(*frames)
                sent.append((line.link, frames))
        return sent

    def request(self, tick: int) -> None:
        """Ask for what is due. An answer that never came is given up."""
        for line in self.lines:
            if due := [packet for packet in line.incoming if packet.message.when and packet.due(tick)]:
                self.counts["unanswered"] += len(line.awaited)
                # Those that were never asked for go first, so that one dead device does not silence the others.
                line.awaited = deque(dict.fromkeys([*list(line.awaited)[1:], *due]))
                line.ask()

    def receive(self, timeout: float, tick: int | None, answer_requests: bool = True) -> Packet | None:
        """The next message, which is on the board unless it carries an older tick. A request is answered, or else
        it waits, and with it all that follows on its port."""
        for line in self.lines:
            if packet := self._next(line, tick, answer_requests):
                return packet
        for line in self.lines:
            if line.deferred:
                continue
            if data := line.link.receive(timeout if len(self.lines) == 1 else min(timeout, _TURN)):
                line.deframer.feed(data, line.link.whole)
                if packet := self._next(line, tick, answer_requests):
                    return packet
                timeout = 0.0
        return None

    def has_request(self) -> bool:
        """Whether a request of the peer's is waiting for its answer."""
        return any(line.deferred for line in self.lines)

    def clues(self) -> str:
        """What may explain a peer that gives no usable message."""
        found = [self._misreading]
        for line in self.lines:
            sample = line.deframer.sample + line.deframer.pending
            found += [line.link.trouble, diagnose(sample, line.incoming) if sample else ""]
            found += [f"{packet.message.when!r} got no answer" for packet in list(line.awaited)[:1]]
        return "".join(f"; {clue}" for clue in found if clue)

    def has_garbage(self) -> bool:
        return any(line.deframer.skipped or line.deframer.pending for line in self.lines)

    def health(self) -> dict[str, Any]:
        counted = ("resent", "repeated", "rejected", "late", "blind", "skipped", "reconnections", "unanswered", "extra")
        return {
            "url": self.url,
            "damaged": sum(line.deframer.stretches for line in self.lines),
            "unsent": sum(line.link.unsent for line in self.lines),
            **{name: self.counts[name] for name in counted},
            "skipped_bytes": sum(line.deframer.skipped for line in self.lines),
            "foreign": sum(line.link.foreign for line in self.lines),
            "saturated": sum(self.translator.saturations().values()),
        }

    def reject(self, text: str) -> None:
        self.counts["rejected"] += 1
        self._events.time = time.perf_counter()
        self._events.repeating(Severity.WARNING, Code.BAD_MESSAGE, text)
        for event in self._events.take():
            self.on_event(event)

    def close(self) -> None:
        for line in self.lines:
            line.link.close()

    def _next(self, line: Line, tick: int | None, answer_requests: bool) -> Packet | None:
        skipped = line.deframer.skipped
        while found := line.deferred or line.deframer.next(line.expected):
            line.deferred = None
            if isinstance(found, Request) and not answer_requests:
                line.deferred = found
                return None
            if isinstance(found, Request):
                line.link.send(framed(self.write(found.answer), line.framing))
            elif found.message.when and not line.awaited:  # its request was given up
                self.counts["late"] += 1
            else:
                break
        if line.deframer.skipped > skipped and (now := time.perf_counter()) - self._told_at > _TELL_EVERY:
            self._told_at, sample = now, line.deframer.sample + line.deframer.pending * (found is None)
            self.on_event(Event(Severity.WARNING, Code.BAD_MESSAGE, diagnose(sample, line.incoming)))
        if not isinstance(found, Packet):
            return None
        self.ahead = found.commit(-1 if tick is None else tick)
        if found.message.when:
            line.awaited.popleft()
            line.ask()
        if self._unchecked and self.ahead >= 0:
            self._unchecked -= 1
            if text := misread(found):
                self._unchecked, self._misreading = 0, text
                self.reject(text)
        return found


def _urls(translator: Translator, given: dict[str, str]) -> dict[str, str]:
    ports = translator.ports
    if len(ports) == 1 and list(given) == [""]:
        return {ports[0]: given[""]}
    for name in given.keys() - set(ports):
        text = unknown("port", name, filter(None, ports)) if name else "every message names its port; give NAME=URL"
        raise InputError(f"--link: in {translator.source}, {text}")
    if lacking := [port for port in ports if port not in given]:
        raise InputError(f"{translator.source} needs --link {f'{lacking[0]}=' * bool(lacking[0])}URL too")
    return {port: given[port] for port in ports}
