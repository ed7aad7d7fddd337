"""The plant: actuators, dynamics and sensors. It has no I/O and no clock.

telemetry = plant.step(command)
"""

from sim.plant import Plant

__all__ = ["Plant"]
