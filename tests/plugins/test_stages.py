import subprocess

import numpy as np
import pytest

import hil
from support import SHORT, bundled, codes, needs, rotation

WHEELS = "benchmark-wheels"
CONTROLLER = """
    @fsw.controllers.register("mine")
    class Mine(fsw.Controller):
        def step(self, estimate, reference, demand):
            {}
"""


def fly(name=WHEELS, **stages):
    return hil.run(name, SHORT | {f"fsw.{stage}": {"type": kind} for stage, kind in stages.items()})


@pytest.mark.parametrize(
    "value",
    [
        "np.array([1.0, 0.0, -2.0])",
        "np.array([1.0, 9.0, 0.0, 9.0, -2.0, 9.0])[::2]",
        "np.array([-2.0, 0.0, 1.0])[::-1]",
        "np.array([1, 0, -2])",
        "np.array([1, 0, -2], np.float32)",
        "np.array([1, 0, -2], '>f8')",
        "(1, 0.0, -2)",
        "[1.0, 0.0, -2.0]",
    ],
)
def test_whatever_is_assigned_is_flown_and_logged_as_if_written_in_place(value, plug):
    plug(CONTROLLER.format("demand.torque[:] = 1.0, 0.0, -2.0"))
    expected = fly(controller="mine").data["wheel_torque_command"]
    plug(CONTROLLER.format(f"demand.torque = {value}"))
    data = fly(controller="mine").data
    assert (data["torque_demand"] == [1, 0, -2]).all()
    np.testing.assert_array_equal(data["wheel_torque_command"], expected)
    np.testing.assert_array_equal(fly().data["true_attitude"], bundled(WHEELS).data["true_attitude"][:201])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("demand.torque = np.ones(2)", "demand.torque must have shape (3,), not (2,)"),
        ("demand.torque = np.ones((3, 1))", "demand.torque must have shape (3,), not (3, 1)"),
        ("demand.torque = 0.1", "demand.torque must have shape (3,), not ()"),
        ("demand.torque = None", "demand.torque must be real numbers"),
        ("demand.torque = [1j, 0, 0]", "demand.torque must be real numbers"),
        ("demand.torque = [1, [2, 3], 4]", "demand.torque must be real numbers"),
        ("estimate.rate = np.ones(4)", "estimate.rate must have shape (3,), not (4,)"),
        ("reference.attitude = np.ones(3)", "reference.attitude must have shape (4,), not (3,)"),
    ],
)
def test_a_wrong_shape_is_an_event_that_names_it_and_fails_the_run(line, cause, plug):
    plug(CONTROLLER.format(line))
    result = fly(controller="mine")
    assert [cause in event.text for event in result.events if event.code == "stage-failed"][:1] == [True]
    assert not (result.passed or result.data["wheel_torque_command"].any())


def test_a_misspelt_demand_is_not_flown_as_zero(plug):
    plug(CONTROLLER.format("demand.torques = np.ones(3)"))
    with pytest.raises(hil.InputError, match="but no torques"):
        fly(controller="mine")


def test_a_plugin_may_hand_anything_to_the_law_that_it_derives_from_and_spoil_what_it_is_given(plug):
    plug("""
        @fsw.allocators.register("mine")
        class Mine(fsw.allocators.members["pseudo-inverse"]):
            def step(self, torque, estimate, reference):
                super().step(np.repeat(torque, 2)[::2], estimate, reference)
                torque[:] = 0.0
    """)
    mine, ours = fly(allocation="mine").data, fly(allocation="pseudo-inverse").data
    for name in ("torque_demand", "wheel_torque_command"):
        np.testing.assert_array_equal(mine[name], ours[name])


def test_guidance_and_a_fault_estimator_of_a_plugin_fly(plug):
    plug("""
        @fsw.targets.register("about-z")
        class AboutZ(fsw.Target):
            def step(self, estimate, reference):
                reference.attitude = np.cos(0.1), 0, 0, np.sin(0.1)

        @fsw.fault_estimators.register("told")
        class Told(fsw.FaultEstimator):
            def step(self, estimate):
                self.rows["effectiveness"] = 0.5
    """)
    count = hil.load(WHEELS).vehicle.counts["wheel"]
    faults = [
        {"at": 0.0, "device": "wheel", "number": n + 1, "type": "effectiveness", "value": 0.5} for n in range(count)
    ]
    stages = {"fsw.guidance": {"type": "about-z"}, "fsw.fault_estimator": {"type": "told"}}
    result = hil.run(WHEELS, stages | {"faults": faults, "checks": []})
    np.testing.assert_allclose(rotation(result.data["true_attitude"][-1]).as_rotvec(), [0, 0, 0.2], atol=1e-4)
    assert result.data["torque_error"][-2000:].max() < 0.01 * np.abs(result.data["torque_demand"][-2000:]).max()
    assert "stage-failed" not in codes(result.events)


@needs("cc")
@pytest.mark.parametrize("link", ["inproc", "zmq"])
def test_c_code_with_static_state_is_started_once_and_stepped_once_a_tick(link, plug, tmp_path):
    source = (
        "static int starts, steps; void start(void) { starts++; } int step(void) { return 1000 * starts + steps++; }"
    )
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "law.so"], input=source.encode(), check=True)
    plug(f"""
        import ctypes

        law = ctypes.CDLL("{tmp_path}/law.so")

        @fsw.controllers.register("c")
        class Wrapped(fsw.Controller):
            def setup(self):
                law.start()

            def step(self, estimate, reference, demand):
                demand.torque = law.step(), 0, 0
    """)
    data = hil.run(WHEELS, SHORT | {"fsw.controller": {"type": "c"}}, link=link).data
    np.testing.assert_array_equal(data["torque_demand_x"], 1000 + np.arange(201))
