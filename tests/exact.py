"""The margins of a PD loop on wheels, from an exact discrete model in python-control."""

import control
import numpy as np
from scipy.optimize import brentq


def skew(vector):
    return np.cross(np.eye(3), vector)


def open_loop(scenario, stiffness, damping, stored, feeds_forward):
    """Broken at the body torque. The state is attitude and rate, and the command is held through each tick."""
    wheels, period = scenario.spacecraft.wheels, 1 / scenario.rate_hz
    axes = np.array(wheels.axes)
    light = np.linalg.inv(np.array(scenario.spacecraft.inertia) - wheels.inertia * axes.T @ axes)
    a = np.block([[np.zeros((3, 3)), np.eye(3)], [np.zeros((3, 3)), light @ skew(stored)]])
    gains = np.hstack([stiffness, damping + feeds_forward * skew(stored)])
    loop = control.c2d(control.ss(a, np.vstack([np.zeros((3, 3)), light]), gains, 0), period)
    tick = control.ss(np.zeros((3, 3)), np.eye(3), np.eye(3), 0, period)
    for _ in range(round(scenario.plant.command_delay / period)):
        loop = loop * tick
    return loop


def margins(loop):
    """All axes together. The gain margin is where a closed-loop pole leaves the unit circle."""

    def values(w):
        return sorted(np.linalg.eigvals(loop(np.exp(1j * w * loop.dt))), key=abs)

    crossings, grid = [], np.geomspace(0.05, np.pi / loop.dt, 200)
    for i, sizes in enumerate(np.abs([values(w) for w in grid]).T):
        for k in np.flatnonzero(np.diff(sizes > 1)):
            w = brentq(lambda w, i=i: abs(values(w)[i]) - 1, grid[k], grid[k + 1])
            crossings.append((w, np.angle(-values(w)[i])))
    return {
        "gain_margin": brentq(lambda k: abs(control.feedback(k * loop, np.eye(3)).poles()).max() - 1, 1, 1e4),
        "phase_margin": min(abs(angle) for _, angle in crossings),
        "delay_margin": min(angle % (2 * np.pi) / w for w, angle in crossings),
        "crossover": max(w for w, _ in crossings),
    }


def margins_of_axis(loop, axis):
    """With the other axes closed, by python-control's own routine."""
    others = np.diag([float(i != axis) for i in range(3)])
    single = control.feedback(loop, others)[axis, axis]
    _, phase, _, _, crossover, _ = control.stability_margins(
        control.frd(single, np.geomspace(0.2, 5, 300), smooth=True)
    )
    return {"phase_margin": np.radians(phase), "crossover": crossover}
