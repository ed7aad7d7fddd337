"""A stand-in for the `air-bearing` table, with its IMU and its wheels on a port each. It keeps its own time.

    python bench.py [SPEED]

It prints the two ports. Once commands have stopped, it prints the last, and its tilt and heading then, in degrees.
"""

import functools
import operator
import os
import select
import sys
import time
import tty

import numpy as np
from scipy.spatial.transform import Rotation

INERTIA, WHEEL, STEP = np.array([0.25, 0.25, 0.35]), 0.06 / 628.3, 1 / 40
WEIGHT_ARM, FIELD, UP = 8.0 * 9.80665 * np.array([2e-6, -1e-6, -2e-5]), [20.0, 0.0, -44.0], [0.0, 0.0, 1.0]
speed, noise = float(sys.argv[1]) if sys.argv[1:] else 1.0, np.random.default_rng(1).normal

(imu, _), (wheels, _) = ends = os.openpty(), os.openpty()
for _, other_end in ends:
    tty.setraw(other_end)
print(*(os.ttyname(other_end) for _, other_end in ends), flush=True)
while b"STREAM ON" not in os.read(imu, 100):
    pass

attitude = Rotation.from_euler("ZYX", [10, -8, 12], degrees=True)
rate, momentum, torque = np.zeros((3, 3))
pending, due, heard = b"", time.perf_counter(), time.perf_counter() + 60
while time.perf_counter() - heard < 2:
    if select.select([wheels], [], [], max(0.0, due - time.perf_counter()))[0]:
        *lines, pending = (pending + os.read(wheels, 1000)).split(b"\n")
        for word, *values in map(bytes.split, lines):
            if word == b"TORQUE":
                torque, heard, held = np.array(values, float) / 1e3, time.perf_counter(), attitude
            elif word == b"SPEED?":
                os.write(wheels, b"%.1f\n" % (momentum[int(values[0]) - 1] / WHEEL * 30 / np.pi))
        continue
    up, field = attitude.inv().apply([UP, FIELD])
    change = (np.cross(up, WEIGHT_ARM) - np.cross(rate, INERTIA * rate + momentum) - torque) / INERTIA
    attitude *= Rotation.from_rotvec((rate + change * STEP / 2) * STEP)
    rate, momentum, due = rate + change * STEP, momentum + torque * STEP, due + STEP / speed
    values = [*np.degrees(rate) + noise(0.05, 0.02, 3), *up + noise(0, 5e-4, 3), *field + noise(0, 0.2, 3)]
    line = b"IMU," + b",".join(b"%.4f" % value for value in values)
    if select.select([], [imu], [], 0)[1]:
        os.write(imu, b"$%b*%02X\r\n" % (line, functools.reduce(operator.xor, line)))

heading, *tilts = held.as_euler("ZYX", degrees=True)
print(*torque, np.hypot(*tilts), heading)
