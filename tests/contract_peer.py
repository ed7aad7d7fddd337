"""Flight software for the contract suite, which shares no code with Gyrostat: a class, and a program on a serial port.

It drives three wheels. At tick n it commands (n + 1) / 1000 of each, but at `SPOILED_AT` the first gets the value
of the environment variable SPOILED, if that is set.
Usage: contract_peer.py PORT protocol|text MANNER COUNTS
"""

import json
import os
import sys
import tty
import zlib

import msgpack
from cobs import cobs

RATE_HZ, SPOILED_AT, DROPPED_AT = 10, 5, 5


def commands(tick, spoiled):
    values = [(tick + 1) / 1000] * 3
    if tick == SPOILED_AT and spoiled:
        values[0] = float(spoiled)
    return values


class Flight:
    def __init__(self, vehicle):
        self.signal = f"wheel_{vehicle.spacecraft.wheels.command}_command"

    def step(self, time, readings):
        return {self.signal: commands(round(time * RATE_HZ), os.environ.get("SPOILED"))}


def ticks_to_answer(tick, manner):
    """`repeats` sends an old answer again after each new one."""
    if manner == "drops" and tick == DROPPED_AT:
        return []
    return [tick, max(0, tick - 2)] if manner == "repeats" else [tick]


def serve_text(port, manner, spoiled):
    for line in os.fdopen(port, "rb"):
        ticks = ticks_to_answer(int(line.split(b",")[1]), manner)
        os.write(port, "".join(f"C,{n},{','.join(map(repr, commands(n, spoiled)))}\n" for n in ticks).encode())


def serve_protocol(port, manner, spoiled, counts):
    def framed(*message):
        data = msgpack.packb(message)
        return b"\0" + cobs.encode(data + zlib.crc32(data).to_bytes(4, "little")) + b"\0"

    os.write(port, framed(1, 1, 0, 77, 10**9 // RATE_HZ, counts))
    pending = b""
    while data := os.read(port, 4096):
        *frames, pending = (pending + data).split(b"\0")
        for kind, _, session, *fields in (msgpack.unpackb(cobs.decode(frame)[:-4]) for frame in frames if frame):
            if kind == 7:
                return
            if kind == 4:
                ticks = ticks_to_answer(fields[0], manner)
                os.write(port, b"".join(framed(5, 1, session, n, commands(n, spoiled)) for n in ticks))


if __name__ == "__main__":
    _, name, wire_format, manner, counts = sys.argv
    port = os.open(name, os.O_RDWR | os.O_NOCTTY)
    tty.setraw(port, 0)
    if wire_format == "text":
        serve_text(port, manner, os.environ.get("SPOILED"))
    else:
        serve_protocol(port, manner, os.environ.get("SPOILED"), json.loads(counts))
