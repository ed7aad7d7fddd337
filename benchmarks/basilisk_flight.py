"""Basilisk's compiled guidance-error, feedback and wheel-torque modules, as a class for `--fsw`.

Run as a script, in an environment with both programs, it compares that flight with the same one in Basilisk.
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from Basilisk.architecture import messaging
from basilisk_loops import Loop, feedback


class Flight:
    def __init__(self, vehicle: Any) -> None:
        wheels, self.loop = vehicle.spacecraft.wheels, Loop()
        self.count, self.navigation = len(wheels.axes), messaging.NavAttMsg()
        described = messaging.RWArrayConfigMsgPayload(
            GsMatrix_B=np.ravel(wheels.axes).tolist(), JsList=[wheels.inertia] * self.count, numRW=self.count
        )
        error = self.loop.module(
            "fswAlgorithms.attTrackingError.attTrackingError",
            attNavInMsg=self.navigation,
            attRefInMsg=messaging.AttRefMsg().write(messaging.AttRefMsgPayload()),
        ).attGuidOutMsg
        self.torques = self.loop.module(
            "fswAlgorithms.rwMotorTorque.rwMotorTorque",
            controlAxes_B=np.eye(3).ravel().tolist(),
            vehControlInMsg=feedback(self.loop, error),
            rwParamsInMsg=messaging.RWArrayConfigMsg().write(described),
        ).rwMotorTorqueOutMsg
        self.loop.simulation.InitializeSimulation()

    def step(self, time: float, readings: dict[str, np.ndarray]) -> dict[str, Any]:
        attitude = readings["measured_attitude"] * np.copysign(1.0, readings["measured_attitude"][0])
        state = {
            "sigma_BN": (attitude[1:] / (1 + attitude[0])).tolist(),
            "omega_BN_B": readings["measured_body_rate"].tolist(),
        }
        self.navigation.write(messaging.NavAttMsgPayload(**state))
        self.loop.simulation.TotalSim.SingleStepProcesses()
        return {"wheel_torque_command": self.torques.read().motorTorque[: self.count]}


if __name__ == "__main__":
    import hil

    ours = np.degrees(hil.run("benchmark-wheels", fsw=__file__).metrics["final_pointing_error"])
    theirs = float(
        subprocess.check_output([sys.executable, Path(__file__).with_name("basilisk_loops.py"), "wheels"]).split()[1]
    )
    print(f"Final error with Basilisk's modules: {ours:.5f} deg in Gyrostat, {theirs:.5f} deg in Basilisk")
