"""A reaction wheel's row, which its several effects share."""

from typing import Annotated

from protocol.core.jit import Table, record

ROTOR = record(
    axis=3,
    inertia=float,
    max_torque=float,
    max_speed=float,
    coulomb=float,
    viscous=float,
    scale=float,
    effectiveness=float,
    bias=float,
    stuck=bool,
    speed=float,
    motor=float,
    held=bool,
    goal=float,  # the speed that a held wheel has after the step
    torque=float,  # the net torque on the rotor through the step
)
Rotors = Annotated[Table, ROTOR]
