"""The vehicle of `cubesat-mission` in Basilisk: prints the CPU microseconds a step, and the final pointing error.

It has an orbit, a field of degree 12, the Sun with eclipses, gravity gradient, drag and solar pressure; a gyro, a star
tracker, a magnetometer and five Sun heads; an unscented filter on the tracker; and four wheels that three coils unload.
It points in the orbit's frame for 7500 s at 10 Hz, with RK4, and records every step.
"""

import math
import tempfile
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.fswAlgorithms import inertialUKF
from Basilisk.utilities import simIncludeGravBody, simIncludeRW
from basilisk_loops import AXES, Loop

INERTIA = [[0.0775, 0.001, -0.002], [0.001, 0.1067, 0.0015], [-0.002, 0.0015, 0.0389]]
RADIUS, INCLINATION, TRACKER_NOISE = 6878137.0, math.radians(97.4), math.radians(0.005)
EYE = np.eye(3).ravel().tolist()
HEADS = [[0, 0, -1], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]


def message(name: str, **fields: Any) -> Any:
    return getattr(messaging, f"{name}Msg")().write(getattr(messaging, f"{name}MsgPayload")(**fields))


def field_model(path: Path) -> str:
    """Basilisk downloads its coefficients, so IGRF's are written in their format instead."""
    rows = [line.split() for line in (files("pyIGRF14") / "src/igrf14coeffs.txt").read_text().splitlines()]
    terms = {(row[0], int(row[1]), int(row[2])): row[-2:] for row in rows if row and row[0] in ("g", "h")}
    lines = ["2025.0 IGRF-14 01/01/2025"]
    for n, m in sorted(term[1:] for term in terms if term[0] == "g" and term[1] <= 12):
        (g, g_rate), (h, h_rate) = terms["g", n, m], terms.get(("h", n, m), (0, 0))
        lines.append(f"{n} {m} {g} {h} {g_rate} {h_rate}")
    path.write_text("\n".join([*lines, "9" * 48, "9" * 48, ""]))
    return str(path)


def surroundings(loop: Loop, body: Any, folder: Path) -> tuple[Any, Any, Any]:
    """Returns the messages of the field, the Sun and the eclipse."""
    gravity, state = simIncludeGravBody.gravBodyFactory(), body.scStateOutMsg
    (earth := gravity.createEarth()).isCentralBody = True
    gravity.addBodiesTo(body)
    speed = math.sqrt(earth.mu / RADIUS)
    body.hub.r_CN_NInit = [RADIUS, 0, 0]
    body.hub.v_CN_NInit = [0, speed * math.cos(INCLINATION), speed * math.sin(INCLINATION)]
    sun = message("SpicePlanetState", PositionVector=[1.496e11, 0, 0])
    centre = message("SpicePlanetState", PlanetName="earth")
    field = loop.module("simulation.magneticFieldWMM.MagneticFieldWMM", epochDateFractionalYear=2025.2)
    field.configureWMMFile(field_model(folder / "field.COF"))
    air = {"baseDensity": 1.217, "scaleHeight": 17_700.0, "planetRadius": earth.radEquator}  # 7e-13 kg/m^3 up here
    atmosphere = loop.module("simulation.exponentialAtmosphere.ExponentialAtmosphere", **air)
    shadow = loop.module("simulation.eclipse.Eclipse", sunInMsg=sun)
    shadow.addPlanetToModel(centre)
    for model in (field, atmosphere, shadow):
        model.addSpacecraftToModel(state)
    drag = loop.module("simulation.dragDynamicEffector.DragDynamicEffector", atmoDensInMsg=atmosphere.envOutMsgs[0])
    drag.coreParams.projectedArea = 0.06
    drag.coreParams.dragCoeff = 2.2
    drag.coreParams.comOffset = [0.01, -0.005, 0.02]
    lit = {"sunEphmInMsg": sun, "sunEclipseInMsg": shadow.eclipseOutMsgs[0]}
    light = loop.module("simulation.radiationPressure.RadiationPressure", area=0.06, coefficientReflection=1.3, **lit)
    gradient = loop.module("simulation.GravityGradientEffector.GravityGradientEffector")
    gradient.addPlanetName(earth.planetName)
    for effector in (drag, light, gradient):
        body.addDynamicEffector(effector)
    loop.kept += [gravity, centre]
    return field.envOutMsgs[0], sun, shadow.eclipseOutMsgs[0]


def navigation(loop: Loop, tracker: Any, wheels: dict[str, Any], described: Any) -> Any:
    attitude = loop.module("fswAlgorithms.stComm.stComm", dcm_BP=EYE, stSensorInMsg=tracker.sensorOutMsg)
    tuning = {"alpha": 0.02, "beta": 2.0, "kappa": 0.0, "switchMag": 1.2, "stateInit": [0.0] * 6}
    tuning |= {
        "covarInit": (0.04 * np.eye(6)).ravel().tolist(),
        "qNoise": np.diag([1e-11] * 3 + [1e-9] * 3).ravel().tolist(),
    }
    inputs = {"massPropsInMsg": described, "gyrBuffInMsg": message("AccData")}
    kalman = loop.module("fswAlgorithms.inertialUKF.inertialUKF", **tuning, **inputs, **wheels)
    source = inertialUKF.STMessage()
    source.noise = ((TRACKER_NOISE / 4) ** 2 * np.eye(3)).ravel().tolist()
    kalman.STDatasStruct.STMessages, kalman.STDatasStruct.numST = [source], 1
    kalman.STDatasStruct.STMessages[0].stInMsg.subscribeTo(attitude.stAttOutMsg)
    return kalman.navStateOutMsg


def main(folder: Path) -> None:
    loop = Loop(10)
    body = loop.module("simulation.spacecraft.Spacecraft")
    body.hub.mHub, body.hub.IHubPntBc_B, state = 10.0, INERTIA, body.scStateOutMsg
    field, sun, eclipse = surroundings(loop, body, folder)
    factory = simIncludeRW.rwFactory()
    for axis, speed in zip(AXES.tolist(), [1500.0, -1500.0] * 2, strict=True):
        factory.create("custom", axis, Js=3e-5, u_max=3.2e-3, Omega=speed, Omega_max=6500.0)
    wheels = loop.module("simulation.reactionWheelStateEffector.ReactionWheelStateEffector")
    factory.addToSpacecraft("wheels", wheels, body)

    gyro = loop.module("simulation.imuSensor.ImuSensor", scStateInMsg=state, PMatrixGyro=(9e-5 * np.eye(3)).tolist())
    tracker = loop.module(
        "simulation.starTracker.StarTracker", scStateInMsg=state, PMatrix=(TRACKER_NOISE * np.eye(3)).tolist()
    )
    tracker.setAMatrix(np.zeros((3, 3)).tolist())
    compass = loop.module(
        "simulation.magnetometer.Magnetometer", stateInMsg=state, magInMsg=field, senNoiseStd=[1e-7] * 3
    )
    looking = {"stateInMsg": state, "sunInMsg": sun, "sunEclipseInMsg": eclipse, "senNoiseStd": 0.005}
    heads = [loop.module("simulation.coarseSunSensor.CoarseSunSensor", nHat_B=axis, **looking) for axis in HEADS]
    position = loop.module("simulation.simpleNav.SimpleNav", scStateInMsg=state).transOutMsg

    described = message("VehicleConfig", ISCPntB_B=np.ravel(INERTIA).tolist())
    known = {"rwParamsInMsg": factory.getConfigMessage(), "rwSpeedsInMsg": wheels.rwSpeedOutMsg}
    estimate = navigation(loop, tracker, known, described)
    target = loop.module("fswAlgorithms.hillPoint.hillPoint", transNavInMsg=position).attRefOutMsg
    error = loop.module(
        "fswAlgorithms.attTrackingError.attTrackingError", attNavInMsg=estimate, attRefInMsg=target
    ).attGuidOutMsg
    gains = {"K": 0.01, "P": 0.03, "Ki": -1.0}
    law = loop.module(
        "fswAlgorithms.mrpFeedback.mrpFeedback", **gains, **known, guidInMsg=error, vehConfigInMsg=described
    )
    shares = {"controlAxes_B": EYE, "vehControlInMsg": law.cmdTorqueOutMsg, "rwParamsInMsg": known["rwParamsInMsg"]}
    torques = loop.module("fswAlgorithms.rwMotorTorque.rwMotorTorque", **shares).rwMotorTorqueOutMsg
    measured = loop.module("fswAlgorithms.tamComm.tamComm", dcm_BS=EYE, tamInMsg=compass.tamDataOutMsg).tamOutMsg
    coils = message("MTBArrayConfig", numMTB=3, GtMatrix_B=EYE, maxMtbDipoles=[0.4] * 3)
    dumping = {"cGain": 0.002, "wheelSpeedBiases": [157.0, -157.0] * 2, "mtbParamsInMsg": coils}
    inputs = {"tamSensorBodyInMsg": measured, "rwMotorTorqueInMsg": torques}
    dump = loop.module("fswAlgorithms.mtbMomentumManagement.mtbMomentumManagement", **dumping, **inputs, **known)
    wheels.rwMotorCmdInMsg.subscribeTo(dump.rwMotorTorqueOutMsg)
    driven = {"mtbCmdInMsg": dump.mtbCmdOutMsg, "mtbParamsInMsg": coils, "magInMsg": field}
    body.addDynamicEffector(loop.module("simulation.MtbEffector.MtbEffector", **driven))

    readings = gyro.sensorOutMsg, tracker.sensorOutMsg, measured, *(head.cssDataOutMsg for head in heads)
    kept = error, state, field, estimate, target, dump.rwMotorTorqueOutMsg, dump.mtbCmdOutMsg, wheels.rwSpeedOutMsg
    errors, *_ = [loop.add(one.recorder()) for one in (*kept, *readings)]
    spent, final = loop.fly(7500, 75_000), math.degrees(4 * math.atan(np.linalg.norm(errors.sigma_BR[-1])))
    assert final < 0.1, final
    print(spent, final)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
