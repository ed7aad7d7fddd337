"""Links over a plain TCP connection or UDP."""

import contextlib
import errno
import socket
import sys
import time
from collections import deque

from protocol.core.polling import give_way
from protocol.errors import InputError, LinkError
from protocol.links.addresses import Address, host_and_port, resolved
from protocol.links.base import Link, LinkOptions
from protocol.links.waiting import ready
from protocol.wire.framing import MAX_MESSAGE, Framing

_RETRY_EVERY = 0.05  # s
_POLL_FOR = 0.0003  # s at the start of a wait, since a core that has gone to sleep is slow to wake
_MOST_WAITING = 4 * MAX_MESSAGE  # bytes
_SILENT_AFTER = 1.0  # s without a byte, after which a connection gives way to a new one
_KEEP_ALIVE = {"TCP_KEEPIDLE": 2, "TCP_KEEPALIVE": 2, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 15}  # s, but for the count
_RECEIVE_ERRORS = {socket.AF_INET: (socket.IPPROTO_IP, 11), socket.AF_INET6: (socket.IPPROTO_IPV6, 25)}  # on Linux


def _bound(address: Address, kind: int) -> socket.socket:
    made = socket.socket(address.family, kind)
    try:
        if kind == socket.SOCK_STREAM and sys.platform != "win32":
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        made.bind(address[1:])
    except OSError as error:
        made.close()
        raise LinkError(f"cannot listen on {address.host} port {address.port}: {str(error.strerror).lower()}") from None
    made.setblocking(False)
    return made


def _keep_alive(connection: socket.socket) -> None:
    """Have the system probe an idle connection. Each system has only some of these options."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEP_ALIVE.items():
        if hasattr(socket, name):
            with contextlib.suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


class TcpLink(Link):
    """It connects, and keeps trying; or it listens, and takes one peer at a time.

    A board that is reset does not close its connection. So an idle one is probed, and a silent one is replaced when
    a new one calls.
    """

    def __init__(self, url: str, options: LinkOptions, framing: Framing) -> None:
        listens = options.listen is not None or not host_and_port(url)[0]
        self._address = address = resolved(url, listens, options.insecure)
        self._frame, self.deframer = framing.frame, framing.deframer()
        self._listener: socket.socket | None = None
        self._peer: socket.socket | None = None
        self._dialling: socket.socket | None = None
        self._inbox: deque[bytes] = deque()
        self._outbox, self._tried = b"", 0.0
        self._heard_at = 0.0  # when the peer connected, or last sent a byte
        if listens:
            self._listener = _bound(address._replace(port=options.listen or address.port), socket.SOCK_STREAM)
            self._listener.listen(1)
            address = address._replace(port=self._listener.getsockname()[1])
        self.url = address.url("socket")
        self.has_peer()

    @property
    def damaged(self) -> int:
        return self.deframer.damaged

    def has_peer(self) -> bool:
        if self._peer is None and (peer := self._accept() if self._listener else self._dial()):
            self._take(peer)
        return self._peer is not None

    def send(self, *messages: bytes) -> None:
        if self.has_peer() and len(self._outbox) < _MOST_WAITING:
            self._outbox += b"".join(map(self._frame, messages))
            self._flush()
        else:
            self._unsent += len(messages)

    def receive(self, timeout: float) -> bytes | None:
        if not self._inbox:
            self._flush()
            if not (self.has_peer() and self._peer):
                time.sleep(max(0.0, min(timeout, _RETRY_EVERY / 5)))
            elif ready(self._peer.fileno(), self._wait_for(timeout)):
                self._read(self._peer)
            elif time.perf_counter() - self._heard_at > _SILENT_AFTER and (caller := self._accept()):
                self._hang_up()
                self._take(caller)
                self.trouble = "a new connection has replaced one that had gone silent"
        return self._inbox.popleft() if self._inbox else None

    def close(self) -> None:
        self._flush()
        with contextlib.suppress(OSError):  # closing with unread bytes would reset the connection, and lose ours
            if self._peer:
                self._peer.recv(1 << 20)
        for each in filter(None, (self._peer, self._dialling, self._listener)):
            each.close()

    def _take(self, peer: socket.socket) -> None:
        peer.setblocking(False)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        _keep_alive(peer)
        self._peer = peer
        self._heard_at = time.perf_counter()
        self.trouble = ""

    def _wait_for(self, timeout: float) -> float:
        """How long one wait may be, while bytes are still to be sent or a new connection may call."""
        if self._outbox:
            timeout = min(timeout, 0.001)
        elif self._listener:
            timeout = min(timeout, _SILENT_AFTER)
        return max(0.0, timeout)

    def _read(self, peer: socket.socket) -> None:
        try:
            if not (data := peer.recv(MAX_MESSAGE)):
                raise ConnectionResetError
        except BlockingIOError:
            return
        except OSError:
            self._hang_up()
            return
        self._heard_at = time.perf_counter()
        self.trouble = ""
        self._inbox.extend(self.deframer.feed(data))

    def _accept(self) -> socket.socket | None:
        with contextlib.suppress(OSError):
            return self._listener.accept()[0] if self._listener else None
        return None

    def _dial(self) -> socket.socket | None:
        if self._dialling is None and time.perf_counter() - self._tried > _RETRY_EVERY:
            self._dialling, self._tried = socket.socket(self._address.family), time.perf_counter()
            self._dialling.setblocking(False)
            self._dialling.connect_ex(self._address[1:])
        if not (self._dialling and ready(self._dialling.fileno(), 0.0, to_write=True)):
            return None
        made, self._dialling = self._dialling, None
        with contextlib.suppress(OSError):  # a free port of this machine can come to be connected to itself
            if not made.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) and made.getpeername() != made.getsockname():
                return made
        self.trouble = self.trouble or f"nothing listens on {self.url}"
        made.close()
        return None

    def _flush(self) -> None:
        try:
            if self._outbox and self._peer:
                self._outbox = self._outbox[self._peer.send(self._outbox) :]
        except BlockingIOError:
            pass
        except OSError:
            self._hang_up()

    def _hang_up(self) -> None:
        if self._peer:
            self._peer.close()
        self._peer, self._outbox, self.trouble = None, b"", "the peer closed the connection"


class UdpLink(Link):
    """Sends to where the peer listens, and takes datagrams from that host alone. Each message is one datagram."""

    whole = True

    def __init__(self, url: str, options: LinkOptions) -> None:
        peer = resolved(url, True, options.insecure)
        if not peer.port:
            raise InputError(f"{url} must give the port at which the peer listens")
        local = ("::1" if ":" in peer.host else "127.0.0.1") if peer.is_local else ""
        self._socket = _bound(Address(peer.family, local, options.listen or 0), socket.SOCK_DGRAM)
        self._peer, self._descriptor, self._polls = peer[1:], self._socket.fileno(), options.poll
        self.url, self._first = peer.url("udp"), deque[bytes](maxlen=64)
        self._heard = False
        if sys.platform == "linux":  # so that it is told of a datagram that found nobody there
            self._socket.setsockopt(*_RECEIVE_ERRORS[peer.family], 1)

    def send(self, *messages: bytes) -> None:
        if not self._heard:
            self._first.clear()
            self._first.extend(messages)
        for message in messages:
            try:
                self._socket.sendto(message, self._peer)
            except OSError as error:
                self._unsent += self._heard
                if error.errno == errno.ECONNREFUSED:
                    return

    def receive(self, timeout: float) -> bytes | None:
        start = time.perf_counter()
        polling_until, end = start + min(timeout, _POLL_FOR * self._polls), start + timeout
        while not ready(self._descriptor, 0.0):
            if (now := time.perf_counter()) >= polling_until or not give_way():
                if end > now and ready(self._descriptor, end - now):
                    break
                return None
        try:
            data, sender = self._socket.recvfrom(65535)
        except OSError:
            self._undelivered(timeout)
            return None
        if sender[0] != self._peer[0]:
            self.foreign += 1
            return None
        self._heard, self.trouble = True, ""
        return data

    def close(self) -> None:
        self._socket.close()

    def _undelivered(self, timeout: float) -> None:
        """Until the peer has spoken, what is known not to have reached it can safely go again."""
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                while True:
                    self._socket.recvmsg(1, 512, socket.MSG_ERRQUEUE)
        self.trouble = f"nothing listens on {self.url}"
        if not self._heard and timeout >= _RETRY_EVERY / 5:
            time.sleep(_RETRY_EVERY / 5)
            self.send(*self._first)
