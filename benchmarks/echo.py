"""The least that two Python processes can do over ZeroMQ or UDP: the floor under a lockstep or a real-time tick."""

import contextlib
import math
import os
import socket as sockets
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator

import zmq

_EVENTS, _READABLE, _get = zmq.EVENTS, int(zmq.POLLIN), zmq.backend.Socket.get


@contextlib.contextmanager
def _echo(answer_size: int) -> Iterator[tuple[zmq.Socket, bytes]]:
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.linger = 0
        socket.bind(url := f"ipc://{folder}/echo")
        with subprocess.Popen([sys.executable, __file__, url, str(answer_size)]) as peer:
            try:
                yield socket, socket.recv_multipart()[0]
            finally:
                peer.kill()


def _poll(socket: zmq.Socket, until: float = math.inf) -> bool:
    """As Gyrostat waits when a message or a deadline is near."""
    while not _get(socket, _EVENTS) & _READABLE:
        if time.perf_counter() >= until:
            return False
        os.sched_yield()
    return True


def lockstep(size: int, answer_size: int, count: int) -> float:
    """The mean seconds of a round trip."""
    with _echo(answer_size) as (socket, peer):
        message = bytes(size)

        def trip() -> None:
            socket.send_multipart((peer, message))
            _poll(socket)
            socket.recv_multipart()

        return timeit.timeit(trip, number=count) / count


def paced(size: int, answer_size: int, count: int, period: float) -> tuple[list[float], int]:
    """Each tick's lateness, and the misses: answers that came after their tick, and slots lost in a stall."""
    lateness, missed = [], 0
    with _echo(answer_size) as (socket, peer):
        message, deadline = bytes(size), time.perf_counter()
        for tick in range(count):
            while _poll(socket, deadline):
                socket.recv_multipart()
            lateness.append(time.perf_counter() - deadline)
            deadline += period * (1 + (lost := int(lateness[-1] / period + 0.25)))
            socket.send_multipart((peer, (stamp := tick.to_bytes(4)) + message[4:]))
            while (answered := _poll(socket, deadline)) and not socket.recv_multipart()[1].startswith(stamp):
                pass
            missed += lost + (not answered)
    return lateness, missed


@contextlib.contextmanager
def udp_peer(answer_size: int) -> Iterator[int]:
    """A process that answers each datagram with so many zeros. Gives its port."""
    with subprocess.Popen([sys.executable, __file__, "udp", str(answer_size)], stdout=subprocess.PIPE) as peer:
        try:
            yield int(next(iter(peer.stdout or ())))
        finally:
            peer.kill()


def udp_lockstep(port: int, size: int, count: int) -> float:
    """The mean seconds of a round trip."""
    with sockets.socket(type=sockets.SOCK_DGRAM) as own:
        own.connect(("127.0.0.1", port))
        message = bytes(size)
        return timeit.timeit(lambda: own.send(message) and own.recv(999), number=count) / count


if __name__ == "__main__" and sys.argv[1] == "udp":
    server, answer = sockets.socket(type=sockets.SOCK_DGRAM), bytes(int(sys.argv[2]))
    server.bind(("127.0.0.1", 0))
    print(server.getsockname()[1], flush=True)
    while True:
        server.sendto(answer, server.recvfrom(999)[1])
elif __name__ == "__main__":
    client, answer = zmq.Context().socket(zmq.DEALER), bytes(int(sys.argv[2]))
    client.connect(sys.argv[1])
    client.send(b"hello")
    while _poll(client):
        client.send(client.recv()[:4] + answer[4:])
