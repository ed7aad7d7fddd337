"""How well `gyrostat fit` finds a known plant, over many seeded check-outs with noisy sensors."""

import argparse
import itertools
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import hil
from hil.scenario.model import Scenario

AXES = np.eye(3)
PULSES = itertools.product((1e-3, 2e-3), AXES, (1, -1, 0, -1, 1, 0))
VEHICLE: dict[str, Any] = {
    "duration": 112.0,
    "rate_hz": 10,
    "spacecraft": {
        "inertia": [0.05, 0.06, 0.04],
        "wheels": {"axes": AXES.tolist(), "inertia": 5e-5, "max_torque": 3e-3, "max_speed_rpm": 6000},
    },
    "sensors": {
        "star_tracker": {"noise_deg": 0.02, "rate_hz": 2, "latency": 0.3},
        "gyro": {"noise_deg_s": 0.02, "bias_deg_s": 0.1},
        "wheel_tachometer": {"noise_rpm": 2},
    },
    "initial": {"wheel_speeds_rpm": [1500, -2000, 1000]},
    "plant": {"max_step": 0.05},
    "fsw": {
        "mode": "open-loop",
        "script": [
            {"at": 2.0 + 3 * i, "wheel_torques": (size * sign * axis).tolist()}
            for i, (size, axis, sign) in enumerate(PULSES)
        ],
    },
}


def trial(seed: int) -> tuple[float, list[float]]:
    """The inertia's worst error as a share of its moments, and each value's error over its stated deviation."""
    random = np.random.default_rng(seed)
    turn = Rotation.from_rotvec(random.normal(0, 0.2, 3)).as_matrix()
    inertia = turn @ np.diag([0.05, 0.06, 0.04] * random.uniform(0.85, 1.15, 3)) @ turn.T
    tilts, bias = random.normal(0, np.radians(1.5), (3, 3)), random.normal(0, np.radians(0.1), 3)
    frictions = {"coulomb_friction": random.uniform(2e-5, 1e-4, 3), "viscous_friction": random.uniform(1e-7, 4e-7, 3)}
    wheels = {name: values.tolist() for name, values in (frictions | {"misalignment": tilts}).items()}
    plant = {"inertia": ((inertia + inertia.T) / 2).tolist(), "wheels": wheels, "gyro": {"bias": bias.tolist()}}
    described = Scenario.checked(VEHICLE, "check-out")
    with tempfile.TemporaryDirectory() as folder:
        changes = {f"plant.{name}": value for name, value in plant.items()} | {"seed": seed}
        hil.run(described, changes, log=Path(folder, "run.log"))
        found = {value.name: value for value in hil.fit(Path(folder, "run.log"), described).values}
    truth = {f"gyro bias {axis}": value for axis, value in zip("xyz", bias, strict=True)}
    truth |= {f"inertia {'xyz'[i]}{'xyz'[j]}": inertia[i, j] for i in range(3) for j in range(i, 3)}
    for i, axis in enumerate(Rotation.from_rotvec(tilts).apply(AXES)):
        truth |= {f"wheel {i + 1} {name.replace('_', ' ')}": values[i] for name, values in frictions.items()}
        truth |= {f"wheel {i + 1} tilt toward {'xyz'[j]}": axis[j] / axis[i] for j in range(3) if j != i}
    worst = max(abs(found[name].value - truth[name]) for name in truth if "inertia" in name) / np.diag(inertia).min()
    errors = [
        (one.value - truth.get(name, one.described)) / one.deviation for name, one in found.items() if one.determined
    ]
    return float(worst), errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    with ProcessPoolExecutor() as pool:
        worst, errors = zip(*pool.map(trial, range(parser.parse_args().runs)), strict=True)
    pooled = np.concatenate(errors)
    print(f"Worst element of the inertia: median {np.median(worst):.2%}, at most {max(worst):.2%}")
    print(f"Every value within three deviations: {sum(np.abs(one).max() < 3 for one in errors)} of {len(errors)} fits")
    print(f"Values: {len(pooled)}, of which {np.mean(np.abs(pooled) < 3):.2%} within three; rms {np.std(pooled):.2f}")
