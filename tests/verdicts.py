"""A small run that passes, flight software to spoil it with, and what each form of output says of it."""

import json
import re
import shlex
import sys
import textwrap
from xml.etree import ElementTree

import tomli_w

import text_peer
from support import cli

FINAL_ERROR = {"name": "Final error", "metric": "final_pointing_error", "max_deg": 5}
AT_REST = {"initial": {"attitude": [1, 0, 0, 0], "body_rate": [0, 0, 0]}}


def hold(folder, **changes):
    table = {"extend": "benchmark-wheels", "duration": 40.0, "rate_hz": 10, "checks": [FINAL_ERROR]} | changes
    (folder / "hold.toml").write_text(tomli_w.dumps(table))
    return folder / "hold.toml"


def flight(folder, more="pass", head="", name="flight.py"):
    """A PD law as a class. `more` may change `out`, which is what `step` returns."""
    source = f"""
        import numpy as np
        {head}

        class Flight:
            def __init__(self, vehicle):
                self.shares = np.linalg.pinv(vehicle.spacecraft.wheels.axes).T

            def step(self, time, readings):
                tick, attitude = round(10 * time), readings["measured_attitude"]
                opposed = np.sign(attitude[0]) * attitude[1:] + 5 * readings["measured_body_rate"]
                out = {{"wheel_torque_command": self.shares @ opposed}}
                {more}
                return out
    """
    (folder / name).write_text(textwrap.dedent(source))
    return folder / name


def program(folder, *words):
    """The options that fly `text_peer`."""
    (folder / "text.toml").write_text(text_peer.INTERFACE)
    command = shlex.join([sys.executable, "-S", text_peer.__file__, "{link}", *map(str, words)])
    return {"interface": folder / "text.toml", "fsw_command": command}


def flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def junit_kinds(path):
    """The kinds of message in a JUnit file. A file of plain passes has none."""
    root = ElementTree.parse(path).getroot()
    return {kind for kind in ("failure", "error", "skipped") if root.findall(f".//testcase/{kind}")}


def passes_of_a_log(log):
    """Whether the report of a log, and its JUnit file, show a pass."""
    page, junit = log.with_suffix(".html"), log.with_suffix(".xml")
    assert cli("report", log, "-o", page, "--junit", junit).code == 0
    badge = re.search(r'<h1.*?class="badge ([\w-]+)', page.read_text(), re.DOTALL)[1]
    return {"report": badge == "pass", "JUnit of the report": not junit_kinds(junit)}


def passes_of(*words, junit):
    """Whether a command shows a pass in each of its forms. It is run twice."""
    shown, printed = cli(*words), cli(*words, "--json", "--junit", junit)
    return {
        "terminal": not re.search("FAIL|NOT COMPLETE|differ", shown.out),
        "exit code": shown.code == 0,
        "JSON": json.loads(printed.out)["passed"],
        "JUnit": not junit_kinds(junit),
    }
