"""The process of a `Flight` class."""

import os
import pickle
import runpy
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hil.adapters.mailbox import ANSWERED, FAILED, HOSTED, REFUSED, Mailbox, give_up, host
from hil.plugins import load_exactly
from hil.release import PACKAGES
from protocol.core.arrays import ShapeError, checked
from protocol.core.layout import Layout
from protocol.core.spelling import unknown
from protocol.errors import describe_failure


def main() -> None:
    host(_start)


def _start(mailbox: Mailbox, orders: dict[str, Any]) -> Callable[[], None]:
    load_exactly(orders["plugins"])
    vehicle, path = pickle.loads(bytes.fromhex(orders["vehicle"])), Path(orders["path"])
    vehicle.fsw = orders["fsw"]
    mailbox.post(ANSWERED, HOSTED)
    if orders["names_its_code"]:
        sys.addaudithook(_name_code)
    sys.path.insert(0, str(path.parent))
    for name in list(sys.modules):  # so that it finds a `sim.py` of its own, and not our package
        own = path.parent / name.partition(".")[0]
        if own.name in PACKAGES and (own.with_suffix(".py").is_file() or (own / "__init__.py").is_file()):
            del sys.modules[name]
    try:
        made = runpy.run_path(str(path), run_name=path.stem).get("Flight")
    except (Exception, SystemExit) as error:
        give_up(mailbox, REFUSED, f"cannot load {path.name}: {describe_failure(error)}")
    if not callable(getattr(made, "step", None)):
        give_up(mailbox, REFUSED, f"{path.name} needs a class Flight, with a method step(self, time, readings)")
    try:
        return _Host(made(vehicle), vehicle, mailbox).step  # type: ignore[misc]
    except (Exception, SystemExit) as error:
        give_up(mailbox, FAILED, describe_failure(error))
        raise


def _name_code(event: str, arguments: tuple[Any, ...]) -> None:
    """Print each file that is run or imported, in the words of `python -v`, for a study to record."""
    if event == "exec" and os.path.isfile(path := getattr(arguments[0], "co_filename", "")):
        os.write(2, os.fsencode(f"\n# code object from {os.path.abspath(path)}\n"))


class _Host:
    def __init__(self, flight: Any, vehicle: Any, mailbox: Mailbox) -> None:
        self._flight, self._mailbox = flight, mailbox
        self._inputs, self._outputs = np.frombuffer(mailbox.inputs), np.frombuffer(mailbox.outputs)
        self._readings = {name: vehicle.telemetry.spans[name] for name in vehicle.telemetry.channels}
        answer = Layout([*vehicle.command, *vehicle.housekeeping])
        self._places = {name: self._outputs[at:][: len(one.labels)] for name, (one, at) in answer.named().items()}
        self._unsaid = np.append(vehicle.idle_command(), np.full(vehicle.housekeeping.size, np.nan))

    def step(self) -> None:
        try:
            if telecommands := self._mailbox.take_note():
                self._mailbox.leave_note([[number, self._execute(body)] for number, body in telecommands])
            values = self._inputs[1:].copy()
            answer = self._flight.step(
                self._inputs.item(0), {name: values[span] for name, span in self._readings.items()}
            )
            if not isinstance(answer, Mapping):
                give_up(self._mailbox, FAILED, f"step must return a dict of commands, not {answer!r:.40}")
            self._outputs[...] = self._unsaid
            for name, value in answer.items():
                if (place := self._places.get(name)) is None:
                    give_up(self._mailbox, FAILED, f"step returned an {unknown('name', name, self._places)}")
                else:
                    place[...] = checked(value, place.shape, name)
        except ShapeError as error:
            give_up(self._mailbox, FAILED, f"of what step returned, {error}")
        except (Exception, SystemExit) as error:
            give_up(self._mailbox, FAILED, describe_failure(error))

    def _execute(self, body: dict[str, Any]) -> str:
        """Returns why it is refused, or nothing."""
        if not hasattr(self._flight, "telecommand"):
            return "the class Flight has no method telecommand(self, body)"
        try:
            self._flight.telecommand(body)
        except ValueError as error:
            return str(error)[:200] or "it is refused"
        return ""
