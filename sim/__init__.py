"""The plant: actuators, dynamics and sensors. It has no I/O and no clock.

    telemetry = plant.step(command)

The other names here are what a plug-in needs to add a sensor, an actuator or a disturbance.
"""

from protocol.core.layout import WXYZ, XYZ, Channel
from protocol.core.settings import Settings, key
from protocol.devices.kind import ActuatorKind, Form, SensorKind, kinds
from protocol.devices.sheets import DeviceArray as ActuatorSheet
from protocol.devices.sheets import Fitted as SensorSheet
from protocol.devices.sheets import Mounted as MountedSheet
from protocol.devices.sheets import Torquers as TorquerSheet
from protocol.devices.sheets import measuring
from sim import models
from sim.actuators.base import Actuator
from sim.environment.disturbance import Disturbance
from sim.plant import Plant
from sim.registry import disturbances
from sim.sensors.base import Sensor

__all__ = [
    "WXYZ",
    "XYZ",
    "Actuator",
    "ActuatorKind",
    "ActuatorSheet",
    "Channel",
    "Disturbance",
    "Form",
    "MountedSheet",
    "Plant",
    "Sensor",
    "SensorKind",
    "SensorSheet",
    "Settings",
    "TorquerSheet",
    "disturbances",
    "key",
    "kinds",
    "measuring",
    "models",
]
