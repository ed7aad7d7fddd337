"""The socket for live telecommands. A request is a msgpack map, and its answer is `[accepted, text, time]`."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import msgpack
import zmq

from hil.files import nesting
from protocol.errors import InputError, LinkError
from protocol.links.base import LinkOptions
from protocol.links.sockets import Endpoint

_LONGEST = 2048  # bytes in a request
_DEEPEST = 8
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


class Answer(NamedTuple):
    """`time` is that of the tick at which the telecommand took effect or was refused."""

    accepted: bool
    text: str
    time: float

    def describe(self) -> str:
        return f"{'Accepted' if self.accepted else 'Refused'} at {self.time:g} s: {self.text}"


class CommandPort:
    def __init__(self, url: str, options: LinkOptions) -> None:
        self._endpoint = Endpoint(zmq.ROUTER, url, options, serve=True)
        self.url, self.close = self._endpoint.url, self._endpoint.close

    def take(self, time: float) -> tuple[dict[str, Any], Callable[[Answer], None]] | None:
        """A request that is waiting, and the way to answer it."""
        socket = self._endpoint.socket
        if not socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            return None
        sender, *_, data = socket.recv_multipart()

        def reply(answer: Answer) -> None:
            socket.send_multipart([sender, msgpack.packb(answer)])

        with contextlib.suppress(ValueError, TypeError, msgpack.UnpackException):
            body = msgpack.unpackb(data) if len(data) <= _LONGEST else None
            if isinstance(body, dict) and nesting(body) <= _DEEPEST:
                return body, reply
        reply(Answer(False, f"a telecommand is a msgpack map of at most {_LONGEST} bytes", time))
        return None


def send(url: str, body: dict[str, Any], options: LinkOptions, timeout: float) -> Answer:
    """Send one telecommand to a running session, and wait for its answer."""
    try:
        request = msgpack.packb(body)
    except (TypeError, OverflowError):
        raise InputError("a telecommand holds only numbers, text, true, false, lists and tables") from None
    with contextlib.closing(Endpoint(zmq.DEALER, url, options, serve=False)) as endpoint:
        endpoint.socket.sndtimeo = endpoint.socket.rcvtimeo = round(timeout * 1e3)
        try:
            endpoint.socket.send(request)
            accepted, text, time, *_ = msgpack.unpackb(endpoint.socket.recv())
            return Answer(bool(accepted), str(text), float(time))
        except zmq.Again:
            raise LinkError(
                f"no answer from {url} within {timeout:g} s; was the run started with --commands {url}?"
            ) from None
        except (ValueError, TypeError, msgpack.UnpackException):
            raise LinkError(f"what answered on {url} is not a command port") from None
