"""A stand-in for a test bench: an air-bearing table with three wheels, on a serial port.

    python bench.py /dev/ttyUSB0
    gyrostat fsw bench.toml --link /dev/ttyUSB1

It is written from docs/protocol.md alone. Like much real hardware, it streams float32 telemetry on its own
clock, and that clock has been running for a month. Replace `Table` with your own sensors and drivers.
"""

import argparse
import math
import random
import time
import zlib
from collections.abc import Iterator
from typing import Any

import msgpack
import serial
from cobs import cobs

VERSION, (HELLO, WELCOME, REFUSAL, TELEMETRY, COMMAND, GOODBYE) = 1, (1, 2, 3, 4, 5, 7)
PERIOD_NS = 20_000_000
COUNTS = [0, 3, 0, 0, 0, 1, 1, 0, 0, 0]  # three wheels, a star tracker and a gyro
CLOCK_START_NS = 30 * 86400 * 10**9
COMMAND_LIFETIME = 5  # ticks


class Table:
    inertia, wheel_inertia, max_torque = (0.5, 0.6, 0.4), 0.001, 0.05

    def __init__(self) -> None:
        self.attitude = [math.cos(0.3), 0.6 * math.sin(0.3), 0.0, 0.8 * math.sin(0.3)]
        self.rate, self.wheel_speeds = [0.0] * 3, [0.0] * 3

    def read(self) -> list[float]:
        return self.attitude + self.rate + self.wheel_speeds

    def drive(self, torques: list[float], dt: float) -> None:
        w = list(self.rate)
        h = [self.inertia[i] * w[i] + self.wheel_inertia * self.wheel_speeds[i] for i in range(3)]
        for i, torque in enumerate(torques):
            motor = max(-self.max_torque, min(self.max_torque, torque))
            gyroscopic = w[i - 2] * h[i - 1] - w[i - 1] * h[i - 2]
            acceleration = -(motor + gyroscopic) / (self.inertia[i] - self.wheel_inertia)
            self.rate[i] += acceleration * dt
            self.wheel_speeds[i] += (motor / self.wheel_inertia - acceleration) * dt
        (a, b, c, d), (x, y, z) = self.attitude, (rate * dt / 2 for rate in self.rate)
        q = a - b * x - c * y - d * z, b + a * x + c * z - d * y, c + a * y - b * z + d * x, d + a * z + b * y - c * x
        self.attitude = [part / math.hypot(*q) for part in q]


class Line:
    def __init__(self, port: str, baud: int) -> None:
        self.port, self.pending = serial.serial_for_url(port, baud, timeout=0.001, write_timeout=1), b""

    def send(self, *message: Any) -> None:
        data = msgpack.packb(message, use_single_float=True)
        self.port.write(b"\0" + cobs.encode(data + zlib.crc32(data).to_bytes(4, "little")) + b"\0")

    def receive(self) -> Iterator[list[Any]]:
        *frames, self.pending = (self.pending[-32768:] + self.port.read(4096)).split(b"\0")
        for frame in frames:
            try:
                data = cobs.decode(frame)
            except cobs.DecodeError:
                continue
            if len(data) > 4 and zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:]:
                yield msgpack.unpackb(data[:-4])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("port")
    parser.add_argument("--baud", type=int, default=115200)
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--speed", type=float, default=1.0, help="run faster than real time")
    given = parser.parse_args()
    table, line, tick_ns = Table(), Line(given.port, given.baud), round(PERIOD_NS / given.speed)
    session, tick, start = random.randrange(1, 2**31), 0, math.inf
    torques, answered = [0.0] * 3, -math.inf

    while tick * PERIOD_NS <= given.seconds * 1e9:
        for kind, version, theirs, *fields in line.receive():
            if kind == HELLO and (version, fields[1], [*fields[2], 0, 0, 0][:10]) != (VERSION, PERIOD_NS, COUNTS):
                line.send(REFUSAL, VERSION, 0, fields[0], "this bench has three wheels and runs at 50 Hz")
            elif kind == HELLO:
                line.send(WELCOME, VERSION, session, fields[0], PERIOD_NS, COUNTS, CLOCK_START_NS, tick_ns)
                start = min(start, time.perf_counter())
            elif kind == COMMAND and theirs == session and answered <= fields[0] < tick and len(fields[1]) == 3:
                answered, torques = fields[:2]
        if time.perf_counter() >= start + tick * tick_ns / 1e9:
            table.drive(torques if tick - answered <= COMMAND_LIFETIME else [0.0] * 3, PERIOD_NS / 1e9)
            line.send(TELEMETRY, VERSION, session, tick, CLOCK_START_NS + tick * PERIOD_NS, b"\x1f", table.read())
            tick += 1

    line.send(GOODBYE, VERSION, session, "")
    error = math.degrees(2 * math.asin(math.hypot(*table.attitude[1:])))
    print(f"final error {error:.4f} deg")
    return int(error > 0.1)


if __name__ == "__main__":
    raise SystemExit(main())
