"""The inertia, the axes of wheels and coils, and an air bearing's centre of mass."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from hil.fitting.balance import Balance
from hil.fitting.evidence import Evidence, Fit, Overlay
from hil.fitting.gyro import Rates
from hil.fitting.polarity import Sense, in_words, senses
from hil.fitting.solver import Solution, Unknown, Values, solve
from hil.fitting.windows import followed, split_tapers, tapers
from protocol.core.jit import Array
from protocol.core.layout import XYZ
from protocol.core.units import DEGREE

_ELEMENTS = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])  # of the tensor, among xx, yy, zz, xy, xz and yz
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
_TILTED = {"wheel": "wheels", "magnetorquer": "magnetorquers"}


class Body:
    """Fits the body and its actuators' axes. `axes` start as the plant has them, and are kept up with what is found."""

    def __init__(self, evidence: Evidence, rates: Rates, balance: Balance) -> None:
        self._evidence = evidence
        self._rates = rates
        self._balance = balance
        scenario = evidence.scenario
        craft = evidence.vehicle.spacecraft
        self._weight = (craft.mass or 0.0) * scenario.lab.gravity if scenario.lab else 0.0
        self._true_parameters: dict[str, Any] = {
            name: getattr(scenario.plant, table) for name, table in _TILTED.items()
        }
        self._described = {name: np.reshape(getattr(craft, table).axes, (-1, 3)) for name, table in _TILTED.items()}
        self.axes = {
            name: np.reshape(self._true_parameters[name].axes(axes), (-1, 3)) for name, axes in self._described.items()
        }
        self._mounted = {
            name: np.array(self._true_parameters[name].mounted_axes)
            if self._true_parameters[name].mounted_axes
            else axes
            for name, axes in self._described.items()
        }
        self._inertia = scenario.plant.true_inertia(evidence.vehicle)
        self._before: Values = {
            "wheel": self.axes["wheel"].copy(),
            "magnetorquer": self.axes["magnetorquer"]
            * np.reshape(self._true_parameters["magnetorquer"].scale, (-1, 1)),
            "thruster": craft.thrusters.torques(),
            "weight_arm": self._weight * np.array(scenario.lab.centre_of_mass if scenario.lab else [0.0] * 3),
            "drag": np.array([scenario.lab.drag if scenario.lab else 0.0]),
            "gyro_scale": np.ones(3),
            **{name: np.zeros(3) for name in ("torque", "gyro_bias", "level")},
        }
        self._held = evidence.is_held(balance.times[1:])
        self._growth = 1.0  # a first guess at the true inertia over the described one

    def check_polarity(self, against_command: set[int], fit: Fit) -> set[int]:
        """Find actuators that are reversed or swapped. Returns the wheels that have only their tachometer reversed,
        whose speed runs against both their command and the body."""
        balance = self._balance
        described = self._before | self._described
        sums = tapers(balance.good)
        whitener = balance.whitener(self._inertia, described["wheel"])
        found = (
            senses(lambda values: sums @ balance.excess(self._inertia, values) @ whitener, described)
            if sums.shape[0] > 5
            else {}
        )
        tachometers = {i for i in against_command if found.get(("wheel", i), (i, 1))[:2] == (i, -1)}
        for (device, i), sense in found.items():
            if device == "wheel" and i in tachometers:
                balance.momenta[:, i] *= -1
                sense = Sense(i, 1, sense.gain)
            fit.polarity += filter(None, [in_words(device, i, sense)])
            axis = sense.sign * described[device][sense.like]
            if device in self.axes and self.axes[device][i] @ axis < 0.9:
                self._mounted[device] = self._mounted[device].copy()
                self.axes[device][i] = self._mounted[device][i] = axis
        self._growth = 1 / np.median(
            [one.gain for (device, _), one in found.items() if device == "wheel" and one.gain] or [1.0]
        )
        for device in ("wheel", "magnetorquer", "thruster"):
            if untold := [str(i + 1) for i in range(len(described[device])) if (device, i) not in found]:
                fit.notes.append(f"The polarity of {device} {', '.join(untold)} was not tested: drive each by itself.")
        return tachometers

    def fit(self, fit: Fit) -> None:
        balance = self._balance
        first = {device: axes.copy() for device, axes in self.axes.items()}
        good = balance.good & ~balance.thrusts.any(axis=1)  # a valve's pulses are not known well enough
        sums, held_rows = split_tapers(good, self._held)
        if len(held_rows) < 12:
            fit.notes.append("The inertia is left alone: too few rates and speeds were recorded close together.")
        else:
            unknowns = self._unknowns()
            shaken = balance.shaken()

            def residuals(values: Values, of: Balance = balance) -> Array:
                inertia, model = self._model(values)
                return sums @ of.excess(inertia, model) @ of.whitener(inertia, model["wheel"])

            solution = solve(unknowns, residuals, held_rows, lambda values: residuals(values, shaken))
            shown = good & self._held
            models = []
            for inertia, model in ((self._inertia, self._before), self._model(solution.trial)):
                models.append(followed(balance.rates, balance.excess(inertia, model) @ np.linalg.pinv(inertia), shown))
            overlay = Overlay(
                "Body rate, from the actuators", "rad/s", balance.times[1:][shown], balance.rates[1:][shown], *models
            )
            if fit.holds_up(overlay, "the body"):
                self._record(unknowns, solution, fit)
        for device, table in _TILTED.items():
            if (
                not np.array_equal(self.axes[device], first[device])
                or self._mounted[device] is not self._described[device]
            ):
                pairs = zip(self.axes[device], self._mounted[device], strict=True)
                tilts = np.array([Rotation.align_vectors(*pair)[0].as_rotvec() for pair in pairs]).round(9)
                fit.changes[f"plant.{table}.misalignment"] = tilts.tolist()
                if not np.array_equal(self._mounted[device], self._described[device]):
                    fit.changes[f"plant.{table}.mounted_axes"] = self._mounted[device].tolist()

    def _unknowns(self) -> dict[str, Unknown]:
        before = self._before
        rates = self._rates
        moments = np.diag(self._inertia)
        sizes = np.sqrt(moments[_ROWS] * moments[_COLUMNS])
        elements = self._inertia[_ROWS, _COLUMNS]
        on_bearing = self._balance.up.any()
        has_coils = self._balance.dipoles.any()
        weight = self._weight or moments.mean() / 0.003  # near enough for a prior sigma
        coil_scales = np.abs(np.broadcast_to(self._true_parameters["magnetorquer"].scale, len(before["magnetorquer"])))
        if not has_coils:
            coil_scales = coil_scales[:0]
        unknowns = {
            "inertia": Unknown(elements, 0.5 * sizes, 0.05 * sizes, elements * self._growth),
            "wheel_tilt": Unknown(np.zeros((len(before["wheel"]), 2)), 3 * DEGREE, 0.5 * DEGREE),
            "magnetorquer_tilt": Unknown(np.zeros((len(coil_scales), 2)), 5 * DEGREE, DEGREE),
            "coil_scale": Unknown(coil_scales, 0.2, 0.05),
            "gyro_bias": Unknown(np.zeros(3), rates.bias),
            "gyro_scale": Unknown(np.ones(3), rates.scale),
        }
        if not on_bearing:  # whatever the surroundings exert
            return unknowns | {"torque": Unknown(np.zeros(3), 1e-4 * moments.mean())}
        return unknowns | {
            "weight_arm": Unknown(before["weight_arm"], 1e-3 * weight, 1e-5 * weight),
            "drag": Unknown(before["drag"], 1e-2 * moments.mean(), 1e-4 * moments.mean()),
            "level": Unknown(np.zeros(3), self._balance.up_bias),
        }

    def _model(self, values: Values) -> tuple[Array, Values]:
        axes = {device: _tilted(self.axes[device], values[f"{device}_tilt"]) for device in _TILTED}
        if len(values["coil_scale"]):
            axes["magnetorquer"] = axes["magnetorquer"] * values["coil_scale"][:, None]
        return values["inertia"][_ELEMENTS], self._before | values | axes

    def _record(self, unknowns: dict[str, Unknown], solution: Solution, fit: Fit) -> None:
        after = solution.written
        names = [f"inertia {XYZ[i]}{XYZ[j]}" for i, j in zip(_ROWS, _COLUMNS, strict=True)]
        if fit.add(solution, "inertia", "kg m^2", unknowns["inertia"].described, names):
            fit.changes |= {"plant.inertia": after["inertia"][_ELEMENTS].tolist(), "plant.inertia_scale": 1.0}
        for device, noun in (("wheel", "wheel"), ("magnetorquer", "coil")):
            key = f"{device}_tilt"
            tilts = after[key]
            names = [
                f"{noun} {i + 1} tilt toward {_words(way)}"
                for i in range(len(tilts))
                for way in _across(self.axes[device][i])
            ]
            fit.add(solution, key, "rad", 0 * tilts, names)
            self.axes[device] = _tilted(self.axes[device], tilts)
        if (
            solution.determined["inertia"][3:].any()
            and not solution.determined["wheel_tilt"].any()
            and self.axes["wheel"].size
        ):
            fit.notes.append(
                "A wheel's tilt and a product of inertia look alike unless the vehicle has momentum of its own. "
                "To tell them apart, start with the wheels or the body spinning."
            )
        names = [f"coil {i + 1} scale" for i in range(len(after["coil_scale"]))]
        if fit.add(solution, "coil_scale", "", unknowns["coil_scale"].described, names):
            fit.changes["plant.magnetorquers.scale"] = after["coil_scale"].tolist()
        if "weight_arm" in after and not self._weight:
            fit.notes.append("The centre of mass is left alone: the scenario gives no spacecraft.mass.")
        elif "weight_arm" in after:
            arms = Solution(*({"arm": part["weight_arm"] / self._weight} for part in solution))
            arms.determined["arm"] = solution.determined["weight_arm"]
            names = [f"centre of mass {axis}" for axis in XYZ]
            if fit.add(arms, "arm", "m", self._before["weight_arm"] / self._weight, names):
                fit.changes["lab.centre_of_mass"] = arms.written["arm"].tolist()
        if "drag" in after and fit.add(solution, "drag", "N m s", self._before["drag"], ["drag of the air"]):
            fit.changes["lab.drag"] = max(0.0, float(after["drag"][0]))


def _across(axis: Array) -> Array:
    """Two directions square to an axis, which for a body axis are the other two."""
    first, second = np.eye(3)[np.sort(np.argsort(np.abs(axis).round(1), kind="stable")[:2])]
    first = first - axis * (first @ axis)
    first /= np.linalg.norm(first)
    other = np.cross(axis, first)
    return np.array([first, other * np.sign(other @ second)])


def _tilted(axes: Array, tilts: Array) -> Array:
    if not tilts.any():
        return axes
    moved = axes + np.array([tilt @ _across(axis) for axis, tilt in zip(axes, tilts, strict=True)])
    return moved / np.linalg.norm(moved, axis=1, keepdims=True)


def _words(way: Array) -> str:
    return (
        XYZ[int(way.argmax())]
        if way.max() > 0.99
        else "(" + ", ".join(f"{part:.2f}" for part in way.round(2) + 0) + ")"
    )
