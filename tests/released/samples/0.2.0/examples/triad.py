"""Navigation of your own: TRIAD (Black 1964) on the first two directions that any sensors give.

gyrostat run examples/no_star_tracker.toml --plugin examples/triad.py --set fsw.navigation.type=triad
"""

import numpy as np
from scipy.spatial.transform import Rotation

import fsw


def frame(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    normal = np.cross(first, second) / np.linalg.norm(np.cross(first, second))
    return np.column_stack([first, normal, np.cross(first, normal)])


@fsw.navigators.register("triad")
class Triad(fsw.Navigation):
    """The gyro carries the estimate while there are not two directions well apart."""

    class Settings(fsw.StageSettings):
        least_sine: float = 0.2  # of the angle between the two

    def step(self, estimate: fsw.Estimate) -> None:
        if self.observations.rate.fresh:
            estimate.rate = self.observations.rate.value
        attitude = Rotation.from_quat(estimate.attitude, scalar_first=True)
        attitude *= Rotation.from_rotvec(estimate.rate * estimate.elapsed)
        seen = list(self.observations.sightings(estimate).values())[:2]
        body, inertial = np.array([one.body for one in seen]), np.array([one.inertial for one in seen])
        if len(seen) == 2 and np.linalg.norm(np.cross(*body)) > self.settings.least_sine:
            attitude = Rotation.from_matrix(frame(*inertial) @ frame(*body).T)
            estimate.attitude_known = True
        estimate.attitude = attitude.as_quat(scalar_first=True)
