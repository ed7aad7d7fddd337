"""A PD law for `benchmark-wheels` behind `INTERFACE`, which shares no code with Gyrostat and can misbehave.

Usage: text_peer.py PORT MANNER [FROM_TICK]
"""

import os
import sys
import time
import tty

INTERFACE = """
[[telemetry]]
encoding = "text"
fields = [{ text = "T" }, { signal = "measured_attitude" }, { signal = "measured_body_rate" }]

[[command]]
encoding = "text"
fields = [{ text = "C" }, { signal = "wheel_torque_command" }]
"""
AXES = [[0.8165, 0, 0.5774], [0, 0.8165, 0.5774], [-0.8165, 0, 0.5774], [0, -0.8165, 0.5774]]


def answer(line, gain=1.0):
    scalar, *values = (float(cell) for cell in line.split(b",")[1:])
    sign = 1 if scalar >= 0 else -1
    opposed = [gain * (sign * values[i] + 6 * values[3 + i]) for i in range(3)]
    torques = [0.75 * sum(a * b for a, b in zip(axis, opposed, strict=True)) for axis in AXES]
    return ("C," + ",".join(map(repr, torques)) + "\n").encode()


def serve(port, manner="once", since="0"):
    line_end = os.open(port, os.O_RDWR | os.O_NOCTTY)
    tty.setraw(line_end, 0)
    if manner == "greets":
        os.write(line_end, b"C,0,0,0,0\n")
    for tick, line in enumerate(os.fdopen(line_end, "rb")):
        now = manner if tick >= int(since) else "once"
        if now == "silent":
            continue
        if now == "late" and tick == int(since):
            time.sleep(0.3)
        os.write(line_end, answer(line) * 2 if now == "twice" else answer(line))
        if now == "twice-slowly" or (now == "once-more" and tick == int(since)):
            time.sleep(0.005)
            os.write(line_end, answer(line))
        if now == "two-minds":
            os.write(line_end, answer(line, gain=2.0))


if __name__ == "__main__":
    serve(*sys.argv[1:])
