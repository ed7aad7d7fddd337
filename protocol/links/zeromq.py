"""The link over ZeroMQ: the plant binds a ROUTER, and the flight software connects a DEALER."""

import select

import zmq

from protocol.links.base import Link, LinkOptions
from protocol.links.sockets import Endpoint

# Plain integers and the unwrapped method: pyzmq's enums and wrappers cost microseconds a message.
_LAST, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_READABLE = int(zmq.POLLIN)
_send = zmq.backend.Socket.send
_SLICE_MS = 10  # the longest that one blocking receive lasts
_COARSE = 0.015  # s; a longer wait is left to ZeroMQ, which counts in whole milliseconds


class _SocketLink(Link):
    def __init__(self, kind: int, url: str, options: LinkOptions, serve: bool) -> None:
        self._endpoint = Endpoint(kind, url, options, serve=serve)
        self._socket = self._endpoint.socket
        self._socket.rcvtimeo = _SLICE_MS
        self.url = self._endpoint.url

    def close(self) -> None:
        self._endpoint.close()

    def _send_parts(self, parts: tuple[bytes, ...]) -> None:
        try:
            for part in parts[:-1]:
                _send(self._socket, part, _MORE)
            _send(self._socket, parts[-1], _LAST)
        except zmq.Again:
            pass

    def _ready(self, timeout: float) -> bool:
        """Wait to the microsecond. The descriptor signals changes only, so ask the socket before and after."""
        if self._socket.get(zmq.EVENTS) & _READABLE:  # type: ignore[operator]
            return True
        if timeout <= 0 or not select.select([self._socket.fileno()], [], [], timeout)[0]:
            return False
        return bool(self._socket.get(zmq.EVENTS) & _READABLE)  # type: ignore[operator]


class ClientLink(_SocketLink):
    def __init__(self, url: str, options: LinkOptions) -> None:
        super().__init__(zmq.DEALER, url, options, serve=False)

    def send(self, *messages: bytes) -> None:
        self._send_parts(messages)

    def receive(self, timeout: float) -> bytes | None:
        try:
            return self._socket.recv() if timeout > _COARSE or self._ready(timeout) else None
        except zmq.Again:
            return None


class ServerLink(_SocketLink):
    def __init__(self, url: str, options: LinkOptions) -> None:
        super().__init__(zmq.ROUTER, url, options, serve=True)
        self._peer = self._sender = b""
        self._more = False  # whether parts of the last multipart message are still to come

    def send(self, *messages: bytes) -> None:
        if self._peer:
            self._send_parts((self._peer, *messages))

    def reply(self, message: bytes) -> None:
        self._send_parts((self._sender, message))

    def adopt(self) -> None:
        self._peer = self._sender

    def receive(self, timeout: float) -> bytes | None:
        if not self._more:
            if timeout <= _COARSE and not self._ready(timeout):
                return None
            try:
                self._sender = self._socket.recv()
            except zmq.Again:
                return None
        part = self._socket.recv(copy=False)
        self._more = part.more
        return part.bytes
