"""A plug-in with one of everything that the plant takes."""

import numpy as np

import fsw
import sim

FAN = sim.kinds.add(sim.ActuatorKind("fan", sim.TorquerSheet, sim.Channel("push", "N m"), slot=40, script_key="pushes"))
SPECTRUM = sim.Channel("spectrum", "", list("abcdefghijkl"))
ANALYSER = sim.kinds.add(sim.SensorKind("analyser", sim.SensorSheet, [SPECTRUM], slot=41))
CELLS = sim.kinds.add(sim.SensorKind("cells", sim.SensorSheet, [sim.Channel("current", "A", list("abcd"))], slot=42))
CAMERA = sim.kinds.add(
    sim.SensorKind("camera", sim.MountedSheet, [sim.Channel("view", "", sim.WXYZ)], slot=43, form=sim.Form.QUATERNION)
)
LASER = sim.kinds.add(sim.SensorKind("laser", sim.MountedSheet, [sim.Channel("fringes", "Hz", sim.XYZ)], slot=44))

sim.models.register(FAN)(type("Fan", (sim.Actuator,), {}))


@sim.models.register(ANALYSER)
class Analyser(sim.Sensor):
    def read(self, time, truth):
        return range(12)


@sim.models.register(CELLS)
class Cells(sim.Sensor):
    def read(self, time, truth):
        return [-3, 0, 2, 5]


@sim.models.register(CAMERA)
class Camera(sim.Sensor):
    def read(self, time, truth):
        return truth["true_attitude"]


@fsw.drivers.register(CAMERA)
class CameraDriver(fsw.Driver):
    gives = fsw.Observed.ATTITUDE


@sim.models.register(LASER)
class Laser(sim.Sensor):
    def read(self, time, truth):
        return 1000 * truth["true_body_rate"]


@fsw.drivers.register(LASER)
class LaserDriver(fsw.Driver):
    gives = fsw.Observed.RATE

    def convert(self, reading, estimate):
        return reading / 1000


@sim.disturbances.register("eddy")
class Eddy(sim.Disturbance):
    class Settings(sim.Settings):
        damping: float = 1.0

    def torque(self, time, truth):
        return -self.settings.damping * np.asarray(truth["true_body_rate"])
