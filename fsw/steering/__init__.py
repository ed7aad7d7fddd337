"""Steering: from a torque to gimbal rates and, in the hybrid laws, wheel torques."""

from fsw.stage import Family
from fsw.steering.base import NoSteering, Steering
from fsw.steering.bounded_qp import BoundedSteering
from fsw.steering.game import CooperativeGame
from fsw.steering.gsr import Gsr
from fsw.steering.kkt import Kkt
from fsw.steering.null_motion import NullMotion

steering_laws: Family[Steering] = Family(
    "steering law",
    {
        "none": NoSteering,
        "kkt": Kkt,
        "gsr": Gsr,
        "game": CooperativeGame,
        "null-motion": NullMotion,
        "bounded-qp": BoundedSteering,
    },
)
