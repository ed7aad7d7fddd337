"""The flight software: a pure function of its settings and the inputs of its cycles, with no I/O and no clock.

    command = flight.step(telemetry)

The other names here are what a plug-in needs to fill a stage of the cycle, or to drive a device of its own.
"""

from fsw import drivers
from fsw.actuators.driver import ActuatorDriver
from fsw.allocation import allocators
from fsw.allocation.base import Allocator
from fsw.control import controllers
from fsw.control.base import Controller
from fsw.fault_estimation import fault_estimators
from fsw.fault_estimation.base import FaultEstimator
from fsw.flight import FlightSoftware
from fsw.guidance import targets
from fsw.guidance.base import Target
from fsw.navigation import navigators
from fsw.navigation.base import Navigation
from fsw.navigation.status import SensorStatus
from fsw.sensors.driver import Driver
from fsw.sensors.observations import FIELD, SUN, Observed
from fsw.stage import StageSettings
from fsw.steering import steering_laws
from fsw.steering.base import Steering
from fsw.values import Demand, Estimate, Reference

__all__ = [
    "FIELD",
    "SUN",
    "ActuatorDriver",
    "Allocator",
    "Controller",
    "Demand",
    "Driver",
    "Estimate",
    "FaultEstimator",
    "FlightSoftware",
    "Navigation",
    "Observed",
    "Reference",
    "SensorStatus",
    "StageSettings",
    "Steering",
    "Target",
    "allocators",
    "controllers",
    "drivers",
    "fault_estimators",
    "navigators",
    "steering_laws",
    "targets",
]
