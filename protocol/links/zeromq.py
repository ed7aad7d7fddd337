"""The link over ZeroMQ: the plant binds a ROUTER, and the flight software connects a DEALER."""

import time

import zmq

from protocol.core.polling import give_way
from protocol.links.base import Link, LinkOptions
from protocol.links.sockets import Endpoint
from protocol.links.waiting import ready

# Plain integers and the unwrapped method: pyzmq's enums and wrappers cost microseconds a message.
_LAST, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_EVENTS, _READABLE = zmq.EVENTS, int(zmq.POLLIN)
_send, _get = zmq.backend.Socket.send, zmq.backend.Socket.get

_SOON = 0.0005  # s of polling at the start of a wait
_LAST_STRETCH = 0.0015  # s of polling at its end


class _SocketLink(Link):
    def __init__(self, kind: int, url: str, options: LinkOptions, serve: bool) -> None:
        self._endpoint = Endpoint(kind, url, options, serve=serve)
        self._socket = self._endpoint.socket
        self._descriptor = self._socket.fileno()
        self._last_stretch = _LAST_STRETCH if options.poll else 0.0
        self.url = self._endpoint.url

    def close(self) -> None:
        self._endpoint.close()

    def _send_parts(self, parts: tuple[bytes, ...], messages: int) -> None:
        try:
            for part in parts[:-1]:
                _send(self._socket, part, _MORE)
            _send(self._socket, parts[-1], _LAST)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            self._unsent += messages

    def _ready(self, timeout: float) -> bool:
        """Whether a message waits. A core that has gone to sleep is slow to wake, so poll where a message
        or a deadline is near, and sleep only in between."""
        end = time.perf_counter() + (timeout if timeout <= self._last_stretch else min(self._last_stretch, _SOON))
        while not self._readable():
            if (polled := time.perf_counter() >= end) or not give_way():
                # The descriptor signals changes only, so the socket is asked both before and after.
                sleep = timeout - self._last_stretch * polled
                if sleep > 0 and ready(self._descriptor, sleep) and self._readable():
                    return True
                if sleep > 0:
                    self.trouble = self._endpoint.mend() or self.trouble
                return False
        return True

    def _readable(self) -> bool:
        return bool(_get(self._socket, _EVENTS) & _READABLE)  # type: ignore[operator]


class ClientLink(_SocketLink):
    def __init__(self, url: str, options: LinkOptions) -> None:
        super().__init__(zmq.DEALER, url, options, serve=False)

    def send(self, *messages: bytes) -> None:
        self._send_parts(messages, len(messages))

    def receive(self, timeout: float) -> bytes | None:
        return self._socket.recv() if self._ready(timeout) else None


class ServerLink(_SocketLink):
    def __init__(self, url: str, options: LinkOptions) -> None:
        super().__init__(zmq.ROUTER, url, options, serve=True)
        self._socket.router_mandatory = True  # or it drops what it cannot deliver without a word
        self._peer = self._sender = b""
        self._more = False  # whether parts of the last multipart message are still to come

    def send(self, *messages: bytes) -> None:
        if self._peer:
            self._send_parts((self._peer, *messages), len(messages))

    def reply(self, message: bytes) -> None:
        self._send_parts((self._sender, message), 1)

    def adopt(self) -> None:
        self._peer = self._sender

    def receive(self, timeout: float) -> bytes | None:
        if not self._more:
            if not self._ready(timeout):
                return None
            self._sender = self._socket.recv()
        part = self._socket.recv(copy=False)
        self._more = part.more
        return part.bytes
