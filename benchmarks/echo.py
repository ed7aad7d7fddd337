"""The least that two Python processes can do over ZeroMQ: the floor under a lockstep or a real-time tick."""

import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator

import zmq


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


def lockstep(size: int, answer_size: int, stretches: int) -> float:
    """Seconds a round trip: the median over stretches of 128."""
    with _echo(answer_size) as (socket, peer):
        message = bytes(size)

        def trip() -> None:
            socket.send_multipart((peer, message))
            socket.recv_multipart()

        return statistics.median(timeit.repeat(trip, number=128, repeat=stretches)) / 128


def paced(size: int, answer_size: int, count: int, period: float) -> tuple[list[float], int]:
    """Each tick's lateness, and how many answers came after their tick. It skips the slots lost in a stall."""
    lateness, missed = [], 0
    with _echo(answer_size) as (socket, peer):
        message, deadline = bytes(size), time.monotonic()
        for _ in range(count):
            time.sleep(max(0.0, deadline - time.monotonic()))
            lateness.append(time.monotonic() - deadline)
            deadline += period * (1 + int(lateness[-1] / period + 0.25))
            socket.send_multipart((peer, message))
            socket.recv_multipart()
            missed += time.monotonic() > deadline
    return lateness, missed


if __name__ == "__main__":
    client, answer = zmq.Context().socket(zmq.DEALER), bytes(int(sys.argv[2]))
    client.connect(sys.argv[1])
    client.send(b"hello")
    while client.recv():
        client.send(answer)
