"""With NUMBA_DISABLE_JIT=1, kernels run as plain Python and must give the same results."""

import os
import struct
import sys

import pytest

from protocol.core.jit import record
from support import finish

PROGRAM = """
import numpy as np
import hil
from hil.scenario.interfaces import translator_for
from protocol.wire.messages import Telemetry

flown = hil.load("slew")
fields = [{"signal": f"measured_body_rate_{axis}", "type": kind} for axis, kind in zip("xyz", ["f32", "f64", "i16"])]
fields += [{"signal": "time", "type": "u32"}]
table = {"telemetry": [{"fields": fields}], "unused": list(flown.vehicle.command.channels)}
sender, receiver = (translator_for(table, "it.toml", flown) for _ in range(2))
values, span = np.zeros(flown.vehicle.telemetry.size), flown.vehicle.telemetry.spans["measured_body_rate"]
values[span] = 0.25, 0.01, -300
sender.post_telemetry(telemetry := Telemetry(0, 70_000_600_000_000, values))
data = sender.write_telemetry(sender.telemetry[0], telemetry)
receiver.telemetry[0].match(data, 0, True)
receiver.telemetry[0].commit(0)
print(data.hex(), *receiver.take_telemetry()[span].tolist())
"""


def test_binary_numbers_have_all_their_bytes(start):
    ended = finish(start("-c", PROGRAM, program=[sys.executable], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}))
    assert ended.out.split() == [struct.pack("<fdhI", 0.25, 0.01, -300, 70_000).hex(), "0.25", "0.01", "-300.0"]


@pytest.mark.parametrize("name", ["size", "take", "mean", "flags"])
def test_a_field_cannot_have_a_name_of_numpys(name):
    with pytest.raises(ValueError, match=f"field named '{name}'"):
        record(**{name: float})
