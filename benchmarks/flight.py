"""Figures of the flight software from many starts. Name some groups, or run them all."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import hil
from hil.scenario.model import Scenario
from hil.scenario.overrides import overridden

TUMBLES, ORBIT = 20, 5500.0  # s
SSO = {"altitude_km": 500, "inclination_deg": 97.4, "epoch": "2025-01-01"}
HEADS = np.vstack([np.eye(3), -np.eye(3)]).tolist()


def coils_only(sun_sensor: bool, quiet_coils: bool, polar: bool) -> dict[str, Any]:
    """The bundled 2U, with a 3 deg Sun sensor for its photodiodes, or with coils that its magnetometer does not see."""
    table = hil.load("cubesat-coils-only", {"checks": []}).resolved()
    if sun_sensor:
        del table["sensors"]["photodiodes"]
        table["sensors"]["sun_sensor"] = {"noise_deg": 3, "boresights": HEADS, "field_of_view_deg": 60}
    if quiet_coils:
        table["spacecraft"]["magnetorquers"] = {"axes": HEADS[:3], "max_dipole": 0.2}
    return table | {"orbit": SSO} if polar else table


def tumble(table: dict[str, Any], rate: float, number: int) -> hil.Recording:
    """From a random attitude, about a random axis, at a random phase of the orbit and of the Sun."""
    random = np.random.default_rng(number)
    changes: dict[str, Any] = {
        "seed": number,
        "initial.attitude": Rotation.random(rng=random).as_quat().tolist(),
        "initial.body_rate_deg_s": Rotation.random(rng=random).apply([rate, 0, 0]).tolist(),
    }
    if "tle" in table["orbit"]:
        changes["orbit.epoch"] = str(np.datetime64("2008-09-20") + np.timedelta64(random.integers(30 * 86400), "s"))
    else:
        changes |= {f"orbit.{name}_deg": random.uniform(0, 360) for name in ("raan", "true_anomaly")}
    with warnings.catch_warnings(action="ignore"):
        return hil.run(Scenario.checked(overridden(table, changes), "tumble")).data


def each(function: Any, *arguments: Any, count: int = TUMBLES) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(function, *arguments), range(count)))


def last_above(data: hil.Recording, degrees: float) -> float:
    return float(data["time"][np.degrees(data["pointing_error"]) > degrees].max(initial=0.0))


def summary(title: str, runs: list[tuple[float, Any]]) -> None:
    minutes, errors = np.array([time for time, _ in runs]) / 60, [np.degrees(error) for _, error in runs]
    median, high = np.percentile(np.concatenate(errors), [50, 95])
    worst = max(np.percentile(error, 95) for error in errors)
    print(
        f"{title}: {np.median(minutes):.0f}, {minutes.max():.0f} min; {median:.2f} / {high:.2f} deg; "
        f"worst run's 95th {worst:.2f} deg",
        flush=True,
    )


def _detumble(rate: float, number: int) -> float:
    changes = {"rate_hz": 1, "duration": 60 * {11.2: 90, 100: 180, 250: 450}[rate], "fsw.modes.dwell": 1e6}
    table = overridden(
        coils_only(True, True, False), changes | {"fsw.navigation.type": "direct", "plant.max_step": min(0.1, 5 / rate)}
    )
    data = tumble(table, rate, number)
    return float(data["time"][np.degrees(data["body_rate"]) < 1].min(initial=np.inf)) / 60


def detumble() -> None:
    for rate in (11.2, 100, 250):
        minutes = each(_detumble, rate)
        print(f"From {rate} deg/s to 1 deg/s: median {np.median(minutes):.0f} min, worst {max(minutes):.0f} min")


def _sun_safe(table: dict[str, Any], number: int) -> tuple[float, Any]:
    data = tumble(
        overridden(table, {"duration": 4 * ORBIT, "fsw.mode": "sun-safe", "fsw.modes.dwell": 1e6}), 11.2, number
    )
    time, angle = (data[name][data["true_sunlit"] > 0] for name in ("time", "sun_angle"))
    held = np.convolve(np.degrees(angle) < 20, np.ones(1200), "valid") == 1200  # for ten sunlit minutes
    return float(time[: len(held)][held].min(initial=np.inf)), angle[time > 2 * ORBIT]


def _nadir(table: dict[str, Any], number: int) -> tuple[float, Any]:
    data = tumble(table | {"duration": 10 * ORBIT}, 11.2, number)
    return last_above(data, 20), data["pointing_error"][data["time"] > 7 * ORBIT]


def coils() -> None:
    variants = {
        "As bundled": (False, False, False),
        "As bundled, at 500 km and 97.4 deg": (False, False, True),
        "With a Sun sensor": (True, False, False),
        "With that, and no interference": (True, True, False),
    }
    for title, variant in variants.items():
        summary(f"Sun-safe. {title}", each(_sun_safe, coils_only(*variant)))
        summary(f"Nadir. {title}", each(_nadir, coils_only(*variant)))


def _bias(rate: float, number: int) -> tuple[float, Any, float]:
    table = hil.load("momentum-bias", {"checks": []}).resolved()
    if rate:
        table = overridden(
            table | {"initial": {"wheel_speeds_rpm": 2500}}, {"fsw.mode": "detumble", "duration": 40600.0}
        )
        data = tumble(table, rate, number)
    else:
        turn = Rotation.from_rotvec(Rotation.random(rng=number).apply([20, 0, 0]), degrees=True)
        angles = zip(("yaw", "pitch", "roll"), turn.as_euler("ZYX").tolist(), strict=True)
        data = hil.run("momentum-bias", {f"initial.{name}": angle for name, angle in angles}).data
    last_orbit = data["time"] > data["time"][-1] - 5800
    return last_above(data, 1), data["pointing_error"][last_orbit], data["wheel_speed_error"].max() * 30 / np.pi


def bias() -> None:
    for title, rate in (("20 deg off", 0.0), ("a tumble at 11.2 deg/s", 11.2)):
        runs = each(_bias, rate)
        summary(f"Momentum bias from {title}", [run[:2] for run in runs])
        print(f"  The wheel stays within {max(run[2] for run in runs):.0f} rpm")


def _stuck(number: int) -> tuple[float, int, float]:
    start = {"seed": number, "initial.attitude": Rotation.random(rng=number).as_quat().tolist(), "duration": 300.0}
    data = hil.run("cmg-stuck", start).data
    moves = [event.time for event in data.events if event.code == "recovery"]
    errors = np.degrees(data["pointing_error"])
    return errors[data["time"] > 200].max(), len(moves), errors[data["time"] > min(moves, default=299)].max()


def stuck() -> None:
    late, moves, upset = np.transpose(each(_stuck, count=100))
    print(f"cmg-stuck: {np.sum(late <= 0.06)} of 100 hold 0.06 deg after 200 s, the worst {late.max():.3f} deg")
    print(f"  {np.count_nonzero(moves)} moved, at most {moves.max():.0f} time(s), by up to {upset.max():.0f} deg")


GROUPS = {group.__name__: group for group in (detumble, coils, bias, stuck)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    for group in parser.parse_args().groups or GROUPS:
        GROUPS[group]()
