"""Someone else's flight software, written from docs/protocol.md alone, with mistakes that can be switched on.

    python peer.py PORT [MISTAKE ...]

It flies `VEHICLE`: three wheels and three coils along the body axes, a star tracker, a gyro, a magnetometer and GNSS.
"""

import math
import struct
import sys
import time
import zlib

import msgpack
import numpy as np
import serial
import zmq
from cobs import cobs
from scipy.spatial.transform import Rotation

INERTIA, WHEEL_INERTIA, MAX_TORQUE, MAX_DIPOLE, RATE_HZ = np.array([2.0, 2.5, 1.5]), 0.01, 0.2, 10.0, 4
START = {"type": "hold", "attitude": [0.8, 0.0, 0.36, 0.48]}
VEHICLE = {
    "duration": 40.0,
    "rate_hz": RATE_HZ,
    "spacecraft": {
        "inertia": INERTIA.tolist(),
        "wheels": {"axes": np.eye(3).tolist(), "inertia": WHEEL_INERTIA, "max_torque": MAX_TORQUE, "max_speed": 600.0},
        "magnetorquers": {"axes": np.eye(3).tolist(), "max_dipole": MAX_DIPOLE},
    },
    "sensors": {"gnss": {}},
    "orbit": {"epoch": "2026-04-01T06:00:00Z", "altitude_km": 600, "inclination_deg": 60, "true_anomaly_deg": 30},
    "plant": {"max_step": 0.05},
    "fsw": {"guidance": START},
}
COUNTS = [0, 3, 3, 0, 0, 1, 1, 1, 0, 1]
ALL_VALID = b"\x7f"
STATUS = 1 + 11 + 14 + 4 + 2 + 3 * 6
EARTH_RATE = np.array([0, 0, 7.2921158553e-5])


class Software:
    def __init__(self, *mistakes, housekeeping=True, stiffness=0.3, damping=1.0):
        self.mistakes, self.housekeeping, self.stiffness, self.damping = mistakes, housekeeping, stiffness, damping
        self.target, self.frozen = START, None

    def obey(self, order):
        if order["command"] == "target" and not {"ignores telecommands", "stale target"} & set(self.mistakes):
            self.target, self.frozen = order, None
        return "ignores telecommands" not in self.mistakes

    def step(self, seconds, readings):
        """The command, and the status."""
        has = self.mistakes.__contains__
        q, rate, speeds, field, fix = np.split(np.array(readings, float), [4, 7, 10, 13])
        if not (np.isfinite(readings).all() and q.any() and fix.any()):
            return [0.0] * 6, [math.nan] * STATUS
        attitude = Rotation.from_quat(q, scalar_first=not has("scalar last"))
        attitude = attitude.inv() if has("conjugate") else attitude
        rate = (
            np.radians(rate) if has("rate taken for degrees") else np.degrees(rate) if has("rate in degrees") else rate
        )

        target = self.aim(fix, 0.0)
        turning = (target.inv() * self.aim(fix, 0.1)).as_rotvec() / 0.1
        if has("frozen target"):
            self.frozen = target = self.frozen or target
            turning *= 0
        error = target.inv() * attitude
        torque = -INERTIA * (self.stiffness * error.as_rotvec() + self.damping * (rate - error.inv().apply(turning)))
        motors = -torque - np.cross(rate, WHEEL_INERTIA * speeds) * (not has("rate in degrees"))
        motors /= max(1, np.abs(motors).max() / MAX_TORQUE)
        motors *= -1 if has("wheels reversed") else [1, -1, 1] if has("wheel 2 reversed") else 1
        dipole = np.cross(WHEEL_INERTIA * speeds, field) * 1e-4 / max(field @ field, 1e-20)
        dipole = np.clip(dipole, -MAX_DIPOLE, MAX_DIPOLE) * (
            -1 if has("coils reversed") else [1, 1, -1] if has("coil 3 reversed") else 1
        )
        standby = has("drops to standby") and seconds > 2

        status = [math.nan] * STATUS
        status[:8] = [0 if standby else 3, *attitude.as_quat(scalar_first=True), *rate]
        if not standby:
            status[22:26] = q if has("lying housekeeping") else target.as_quat(scalar_first=True)
        if has("lying housekeeping"):  # it hides an offset of its own
            motors += 0.01
        return [0.0] * 6 if standby else [*np.clip(motors, -MAX_TORQUE, MAX_TORQUE).tolist(), *dipole.tolist()], status

    def aim(self, fix, ahead):
        target, has = self.target, self.mistakes.__contains__
        if "attitude" in target:
            return Rotation.from_quat(target["attitude"], scalar_first=True)
        days = fix[6] + fix[7] / 86400 + 0.5 * has("days from midnight")
        sidereal = 0.0 if has("earth-fixed for inertial") else 280.46061837 + 360.98564736629 * days
        earth = Rotation.from_euler("z", sidereal, degrees=True)
        position = earth.apply(fix[:3])
        velocity = earth.apply(fix[3:6] + np.cross(EARTH_RATE, fix[:3]) * (not has("velocity over the ground")))
        site = np.zeros(3)
        if target["type"] == "ground-site":
            angles = target["latitude_deg"], target["longitude_deg"]
            latitude, longitude = angles if has("site in degrees") else np.radians(angles)
            squared = 0.0 if has("round earth") else 6.69437999e-3  # the eccentricity of WGS 84
            normal = 6378137 / math.sqrt(1 - squared * math.sin(latitude) ** 2)
            out, up = normal * math.cos(latitude), normal * (1 - squared) * math.sin(latitude)
            site = earth.apply([out * math.cos(longitude), out * math.sin(longitude), up])
        sight = site + np.cross(EARTH_RATE, site) * ahead - position - velocity * ahead
        z = sight / np.linalg.norm(sight)
        x = np.cross(np.cross(velocity, position), z)
        x /= np.linalg.norm(x)
        return Rotation.from_matrix(np.column_stack([x, np.cross(z, x), z]))


class Line:
    def __init__(self, url):
        self.socket = self.port = None
        if url.startswith("ipc://"):
            self.socket = zmq.Context.instance().socket(zmq.DEALER)
            self.socket.linger, self.socket.reconnect_ivl = 0, 5
            self.socket.connect(url)
        else:
            self.port, self.pending = serial.Serial(url, timeout=0.02), b""

    def send(self, *message):
        data = msgpack.packb(message)
        if self.socket:
            self.socket.send(data)
        else:
            self.port.write(b"\0" + cobs.encode(data + zlib.crc32(data).to_bytes(4, "little")) + b"\0")

    def receive(self):
        if self.socket:
            return [msgpack.unpackb(self.socket.recv())] if self.socket.poll(20) else []
        *frames, self.pending = (self.pending + self.port.read(self.port.in_waiting or 1)).split(b"\0")
        found = []
        for frame in frames:
            try:
                data = cobs.decode(frame)
            except cobs.DecodeError:
                continue
            if len(data) > 4 and zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:]:
                found.append(msgpack.unpackb(data[:-4]))
        return found

    def close(self):
        (self.socket or self.port).close()


def serve(url, software, stopped=lambda: False, spoil=lambda message: message):
    """Until the goodbye. `spoil` may change each command and housekeeping message on its way out."""
    line, session, called, last, done = Line(url), 0, 0.0, (-1, []), set()
    while not stopped():
        if not session and time.perf_counter() > called + 0.1:
            line.send(1, 1, 0, 77, 10**9 // RATE_HZ, COUNTS)
            called = time.perf_counter()
        for kind, _, theirs, *fields in line.receive():
            if kind == 2:
                session = theirs
            elif kind == 7 and theirs == session:
                return line.close()
            elif kind == 4 and theirs == session:
                tick, time_ns, valid, readings, *more = fields
                if tick != last[0]:
                    orders = more[0] if more else []
                    done |= {number for number, order in orders if number not in done and software.obey(order)}
                    events = [[0, "accepted", order["command"], number] for number, order in orders if number in done]
                    values, status = software.step(time_ns / 1e9, readings if valid == ALL_VALID else [0] * 21)
                    report = [6, 1, session, tick, struct.pack(f"<{STATUS}d", *status), events]
                    last = (
                        tick,
                        [[5, 1, session, tick, values, int(software.housekeeping)], report][
                            : 1 + software.housekeeping
                        ],
                    )
                for message in filter(None, map(spoil, map(list, last[1]))):
                    line.send(*message)
    return line.close()


if __name__ == "__main__":
    serve(sys.argv[1], Software(*sys.argv[2:]))
