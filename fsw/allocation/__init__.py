"""Allocation: from a torque to commands for whatever actuators the steering law does not take."""

from fsw.allocation.base import Allocator, NoAllocation
from fsw.allocation.momentum_bias import MomentumBias
from fsw.allocation.pseudo_inverse import PseudoInverse
from fsw.allocation.qp import QpAllocator
from fsw.stage import Family

allocators: Family[Allocator] = Family(
    "allocator",
    {"none": NoAllocation, "pseudo-inverse": PseudoInverse, "qp": QpAllocator, "momentum-bias": MomentumBias},
)
