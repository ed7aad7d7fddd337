"""The flight software: a pure function of its settings and the inputs of its cycles, with no I/O and no clock.

    command = flight.step(telemetry)

The other names here are what a plug-in needs to add a controller, a steering law or an allocator.
"""

from fsw.allocation import allocators
from fsw.allocation.base import Allocator
from fsw.control import controllers
from fsw.control.base import Controller
from fsw.flight import FlightSoftware
from fsw.stage import StageSettings
from fsw.steering import steering_laws
from fsw.steering.base import Steering
from fsw.values import Demand, Estimate, Reference

__all__ = [
    "Allocator",
    "Controller",
    "Demand",
    "Estimate",
    "FlightSoftware",
    "Reference",
    "StageSettings",
    "Steering",
    "allocators",
    "controllers",
    "steering_laws",
]
