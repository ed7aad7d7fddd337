"""Rewrites the table in each page of docs/methods: the paper's figure beside what Gyrostat gives."""

import functools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import hil
from hil.verdict.result import quantity

PAGES = Path(__file__).parents[1] / "docs/methods"
Row = tuple[str, str, str]


@functools.cache
def flown(name: str, changes: tuple[tuple[str, Any], ...] = ()) -> hil.Result:
    return hil.run(name, dict(changes))


def peak(name: str, signal: str, after: float = 0.0, suffix: str = "", **changes: Any) -> str:
    data = flown(name, tuple(changes.items())).data
    return quantity(np.nanmax(np.abs(data[signal][data["time"] >= after])), data.units[signal], suffix)


def metric(name: str, which: str = "settling_time", **changes: Any) -> str:
    result = flown(name, tuple(changes.items()))
    return quantity(result.metrics[which], result.units[which])


def check(name: str, title: str, **changes: Any) -> str:
    return next(c.value_text() for c in flown(name, tuple(changes.items())).checks if c.name.startswith(title))


def each(measure: Callable[..., str], names: list[str], *arguments: Any, **changes: Any) -> str:
    return "; ".join(measure(name, *arguments, **changes) for name in names)


def over_attitudes(name: str, count: int = 40) -> list[hil.Result]:
    attitudes = np.random.default_rng(0).normal(size=(count, 4))
    return [hil.run(name, {"initial.attitude": (q / np.linalg.norm(q)).tolist()}, keep=False) for q in attitudes]


def fault_tolerant_steering() -> Iterator[Row]:
    name, data = "cmg-faults", flown("cmg-faults").data
    yield "Within 1 deg for good", "converges", metric(name)
    yield "Peak angle-estimate error", "0.71 deg", check(name, "Peak angle")
    yield "Peak fault-estimate error", "0.26 rad/s", f"{data['gimbal_fault_error'].max():.3f} rad/s"
    yield "Torque error after 38.1 s: the law's residual", "2e-4 N m", check(name, "Steering residual")
    yield "The same, delivered", "not told apart", check(name, "Delivered")
    yield "Singularity reached (det under 0.3)", "5.6 s", f"{data['time'][data['singularity_measure'] < 0.3][0]:.1f} s"
    yield "Rate that GSR asks for", "over the limit", check("cmg-faults-gsr", "Rate asked")
    yield (
        "Error after 100 s: local; RLS; RLS with a stuck gimbal",
        "",
        each(peak, [name, "cmg-faults-rls", "cmg-stuck"], "pointing_error", 100),
    )
    yield "Within 1 deg for good, RLS", "", metric("cmg-faults-rls")
    for name in ("cmg-faults", "cmg-faults-rls", "cmg-stuck", "cmg-faults-gsr"):
        for checks in zip(*(result.checks for result in over_attitudes(name)), strict=True):
            if checks[0].name != "Gimbal rate command" or not all(c.passed for c in checks):
                low, high = (pick(checks, key=lambda c: c.value).value_text() for pick in (min, max))
                passed = sum(c.passed for c in checks)
                yield (
                    f"`{name}` from 40 random attitudes: {checks[0].name.lower()}",
                    "",
                    f"{low} to {high}; {passed} pass",
                )


def allocation() -> Iterator[Row]:
    fast, dump, slow, static = (f"allocation-{case}" for case in ("fast", "fast-dump", "slow", "static"))
    yield "Within 1 deg: case 1; case 2; static weights", "about 30 s", each(metric, [fast, dump, static])
    yield "Within 1 deg: case 3", "about 60 s", f"{metric(slow)} ({check(slow, 'Error at 60')} at 60 s)"
    saturated = np.flatnonzero(np.abs(flown(fast).data["wheel_torque_command"]).max(axis=0) > 3.199e-3) + 1
    yield "Wheels that saturate, case 1", "all", " and ".join(map(str, saturated))
    yield (
        "Thruster impulse: case 1; 2; 3",
        "one helps; both fire; none",
        each(metric, [fast, dump, slow], "thruster_impulse"),
    )
    yield (
        "Stored momentum at 60 s: case 1; 2",
        "much less in case 2",
        each(metric, [fast, dump], "final_stored_momentum"),
    )
    for title, gain in (("Wheel speed error at 60 s, case 2", 0.0), ("The same with `null_space_gain = 0.1`", 0.1)):
        yield (
            title,
            "" if gain else "small",
            peak(dump, "wheel_speed_error", 60, "rpm", **{"fsw.allocation.null_space_gain": gain}),
        )
    yield "Peak allocation residual: case 1; 2", "alike", each(peak, [fast, dump], "steering_residual")
    yield "Share of dumping unmet: dynamic; static", "met; not met", each(check, [fast, static], "Share of dumping")


def hybrid_steering() -> Iterator[Row]:
    three = ["hybrid-hyperbolic", "hybrid-elliptic", "hybrid-null-motion"]
    two, qp = ["hybrid-escape-hyperbolic", "hybrid-escape-elliptic"], {"fsw.steering.type": "bounded-qp"}
    yield "Attitude error: scenario 1; 2; 3", "0.006 deg", each(peak, three, "pointing_error")
    yield "Rate error", "0.006 deg/s", each(peak, three, "rate_error")
    yield (
        "Rate error on raw sensors, scenario 1",
        "0.006 deg/s",
        peak(three[0], "rate_error", **{"fsw.navigation.type": "direct"}),
    )
    yield "The law's residual", "2e-16; 4e-17; 2e-17 N m", each(peak, three, "steering_residual")
    yield "Delivered torque error", "not given", each(peak, three, "torque_error")
    yield "The same with the bounded QP: scenario 1; 2", "", each(peak, three[:2], "torque_error", **qp)
    yield "Peak energy index: game; null motion", "0.002; 0.030 J", each(peak, three[::2], "energy_index")
    yield "Escape to an index of 0.1: scenario 4; 5", "escapes", each(check, two, "Escape")
    yield "Delivered torque error meanwhile", "4e-16; 4e-15 N m", each(peak, two, "torque_error")
    yield "Escape with the bounded QP", "", each(check, two, "Escape", **qp)
    yield "Its delivered torque error", "", each(peak, two, "torque_error", **qp)
    for title, name in (("Trap, delivered torque error", "hybrid-trap"), ("Stress, attitude error", "hybrid-stress")):
        yield f"{title}: game; bounded QP", "", f"{check(name, '', **{'fsw.steering.type': 'game'})}; {check(name, '')}"


def slew() -> Iterator[Row]:
    designs = ["slew", "slew-design-2", "slew-design-3"]
    yield "Settling time: design I; II; III", "28.71; 32.96; 34.32 s", each(metric, designs)
    yield "Gimbal drive", "1.26; 1.05; 1.03", each(metric, designs, "gimbal_drive")
    yield (
        "Settling time of design I: CMG 1 out; CMG 2 out",
        "not given",
        each(metric, ["slew-cmg1-failed", "slew-cmg2-failed"]),
    )
    yield "Shaped: settling time; gimbal drive", "", f"{metric('slew-shaped')}; {metric('slew-shaped', 'gimbal_drive')}"
    yield "Shaped: peak tracking error on the way", "", peak("slew-shaped", "tracking_error")
    for name in ("slew", "slew-shaped"):
        starts = np.random.default_rng(0).normal(size=(100, 4)) * 1e-3
        times = [
            hil.run(name, {"initial.gimbal_angles": a.tolist()}, keep=False).metrics["settling_time"] for a in starts
        ]
        yield (
            f"`{name}`, 100 starts moved by 1e-3 rad: least; median; most",
            "",
            "; ".join(f"{t:.2f} s" for t in np.percentile(times, [0, 50, 100])),
        )


def takeover() -> Iterator[Row]:
    three = ["takeover-static", "takeover-dynamic", "takeover-state-feedback"]
    yield "Within 1 deg for good: static; dynamic; baseline", "within 400 s", each(metric, three)
    yield "Error after 400 s", "", each(peak, three, "pointing_error", 400)
    yield "Peak torque of a rate module", "static is least", each(check, three, "Peak torque of a rate")
    yield "Mean torque to 400 s", "static least, baseline most", each(check, three, "Mean torque")
    for scale in (0.7, 1.3):
        yield (
            f"Within 1 deg with {scale} times the inertia: static; dynamic",
            "robust",
            each(metric, three[:2], **{"plant.inertia_scale": scale}),
        )
    yield "Within 1 deg with a rate module lost, static", "", metric("takeover-module-lost")
    yield (
        "Within 1 deg with `inertia_weighted`, static",
        "",
        metric(three[0], **{"fsw.controller.inertia_weighted": True}),
    )


if __name__ == "__main__":
    for rows in (fault_tolerant_steering, allocation, hybrid_steering, slew, takeover):
        page = PAGES / f"{rows.__name__.replace('_', '-')}.md"
        table = "| Figure | Paper | Gyrostat |\n|---|---|---|\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows())
        page.write_text(re.sub(r"\| Figure \| Paper .*\n(\|.*\n)*", table, page.read_text()))
        print(table)
