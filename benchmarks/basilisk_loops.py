"""Basilisk's side of the comparison: prints the CPU microseconds a step of one closed loop, and its final error.

    python basilisk_loops.py wheels|cmgs|python

The vehicles are those of `benchmark-wheels` and `benchmark-cmgs`: 100 s at 100 Hz, RK4, every step recorded.
"""

import importlib
import math
import sys
import time
from typing import Any

import numpy as np
from Basilisk.architecture import messaging, sysModel
from Basilisk.utilities import SimulationBaseClass, simIncludeRW

INERTIA = [[10.0, 0.0, 0.0], [0.0, 12.0, 0.0], [0.0, 0.0, 8.0]]
MRP_GAIN, RATE_GAIN = 2.0, 6.0
_OUT, _UP = math.sqrt(2 / 3), math.sqrt(1 / 3)
AXES = np.array([[_OUT, 0, _UP], [0, _OUT, _UP], [-_OUT, 0, _UP], [0, -_OUT, _UP]])
SPINS = np.array([[0.0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0]])


class Loop:
    """Keeps every module and message alive, and runs modules in the order in which they are made."""

    def __init__(self, rate_hz: int = 100) -> None:
        self.simulation = SimulationBaseClass.SimBaseClass()
        self.simulation.CreateNewProcess("process").addTask(self.simulation.CreateNewTask("task", 10**9 // rate_hz))
        self.kept: list[Any] = []

    def add(self, model: Any, **values: Any) -> Any:
        """A key that ends in `InMsg` is subscribed, and any other is set."""
        for name, value in values.items():
            getattr(model, name).subscribeTo(value) if name.endswith("InMsg") else setattr(model, name, value)
        self.kept += [model, *values.values()]
        self.simulation.AddModelToTask("task", model)
        return model

    def fly(self, seconds: int, steps: int) -> float:
        """Returns the CPU microseconds a step."""
        self.simulation.InitializeSimulation()
        self.simulation.ConfigureStopTime(seconds * 10**9)
        start = time.process_time()
        self.simulation.ExecuteSimulation()
        return (time.process_time() - start) / steps * 1e6

    def module(self, path: str, **values: Any) -> Any:
        package, _, name = f"Basilisk.{path}".rpartition(".")
        return self.add(getattr(importlib.import_module(package), name)(), **values)


class PythonController(sysModel.SysModel):
    def __init__(self) -> None:
        super().__init__()
        self.guidInMsg, self.output = messaging.AttGuidMsgReader(), messaging.ArrayMotorTorqueMsg()
        self.shares = np.linalg.pinv(AXES).T

    def UpdateState(self, nanoseconds: int) -> None:  # noqa: N802
        error, payload = self.guidInMsg(), messaging.ArrayMotorTorqueMsgPayload()
        payload.motorTorque = (
            self.shares @ (MRP_GAIN * np.array(error.sigma_BR) + RATE_GAIN * np.array(error.omega_BR_B))
        ).tolist()
        self.output.write(payload, nanoseconds, self.moduleID)


def feedback(loop: Loop, error: Any) -> Any:
    described = messaging.VehicleConfigMsg().write(
        messaging.VehicleConfigMsgPayload(ISCPntB_B=np.ravel(INERTIA).tolist())
    )
    gains = {"K": MRP_GAIN, "P": RATE_GAIN, "Ki": -1.0}
    return loop.module(
        "fswAlgorithms.mrpFeedback.mrpFeedback", **gains, guidInMsg=error, vehConfigInMsg=described
    ).cmdTorqueOutMsg


def with_wheels(loop: Loop, body: Any, error: Any, in_python: bool) -> list[Any]:
    factory = simIncludeRW.rwFactory()
    for axis in AXES.tolist():
        factory.create("custom", axis, Js=0.02, u_max=0.2, Omega=500.0, Omega_max=6000.0)
    if in_python:
        torques = loop.add(PythonController(), guidInMsg=error).output
    else:
        inputs = {"vehControlInMsg": feedback(loop, error), "rwParamsInMsg": factory.getConfigMessage()}
        all_axes = np.eye(3).ravel().tolist()
        torques = loop.module(
            "fswAlgorithms.rwMotorTorque.rwMotorTorque", controlAxes_B=all_axes, **inputs
        ).rwMotorTorqueOutMsg
    wheels = loop.module("simulation.reactionWheelStateEffector.ReactionWheelStateEffector", rwMotorCmdInMsg=torques)
    factory.addToSpacecraft("wheels", wheels, body)
    loop.kept.append(factory)
    return [torques, wheels.rwSpeedOutMsg]


def with_cmgs(loop: Loop, body: Any, navigation: Any, error: Any) -> list[Any]:
    from Basilisk.simulation.vscmgStateEffector import VSCMGStateEffector

    cmgs, transverse = VSCMGStateEffector(), np.cross(AXES, SPINS)
    masses = {
        "IW1": 0.01,
        "IW2": 0.005,
        "IW3": 0.005,
        "IG1": 0.02,
        "IG2": 0.02,
        "IG3": 0.02,
        "massW": 1.0,
        "massG": 1.0,
    }
    for frame in zip(SPINS.tolist(), transverse.tolist(), AXES.tolist(), strict=True):
        axes = dict(zip(("gsHat0_B", "gtHat0_B", "ggHat_B"), frame, strict=True))
        cmgs.AddVSCMG(messaging.VSCMGConfigMsgPayload(Omega=200.0, **axes, **masses))
    body.addStateEffector(cmgs)

    frames = {"Gs0Matrix_B": SPINS, "Gt0Matrix_B": transverse, "GgMatrix_B": AXES}
    each = {"JsList": 0.03, "JtList": 0.025, "JgList": 0.025, "IwsList": 0.01, "Omega0List": 200.0}
    fields = {name: axes.ravel().tolist() for name, axes in frames.items()} | {
        name: [value] * 4 for name, value in each.items()
    }
    array = messaging.VSCMGArrayConfigMsg().write(messaging.VSCMGArrayConfigMsgPayload(numVSCMG=4, **fields))
    steering = loop.module(
        "fswAlgorithms.vscmgVelocitySteering.VscmgVelocitySteering",
        vehControlInMsg=feedback(loop, error),
        vscmgParamsInMsg=array,
        attNavInMsg=navigation,
        attGuideInMsg=error,
        speedsInMsg=cmgs.speedOutMsg,
    )
    steering.setW_g([1.0] * 4)
    steering.setW0_s([1e-6] * 4)
    steering.setMu(1e-9)
    servo = loop.module(
        "fswAlgorithms.vscmgGimbalRateServo.VscmgGimbalRateServo",
        vscmgRefStatesInMsg=steering.vscmgRefStatesOutMsg,
        vsmcgParamsInMsg=array,
        attInMsg=navigation,
        speedsInMsg=cmgs.speedOutMsg,
    )
    servo.setK_gammaDot(20.0)
    loop.add(cmgs, cmdsInMsg=servo.cmdsOutMsg)
    return [servo.cmdsOutMsg, cmgs.speedOutMsg]


def main(case: str) -> None:
    loop = Loop()
    body = loop.module("simulation.spacecraft.Spacecraft")  # whose integrator is RK4 by default
    body.hub.mHub, body.hub.IHubPntBc_B = 100.0, INERTIA
    body.hub.sigma_BNInit, body.hub.omega_BN_BInit = [0.1, 0.2, -0.15], [0.01, -0.01, 0.02]
    navigation = loop.module("simulation.simpleNav.SimpleNav", scStateInMsg=body.scStateOutMsg).attOutMsg
    target = loop.module("fswAlgorithms.inertial3D.inertial3D").attRefOutMsg
    error = loop.module(
        "fswAlgorithms.attTrackingError.attTrackingError", attNavInMsg=navigation, attRefInMsg=target
    ).attGuidOutMsg
    actuation = (
        with_cmgs(loop, body, navigation, error) if case == "cmgs" else with_wheels(loop, body, error, case == "python")
    )
    errors, *_ = [loop.add(message.recorder()) for message in (error, body.scStateOutMsg, *actuation)]

    print(loop.fly(100, 10_000), math.degrees(4 * math.atan(np.linalg.norm(errors.sigma_BR[-1]))))


if __name__ == "__main__":
    main(sys.argv[1])
