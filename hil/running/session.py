"""Bench tests in Python: run until a time or a condition, send, inject and read."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import msgpack

from hil.adapters.specification import specify
from hil.options import Links, Options
from hil.rows import MODE_NAMES, LoggedEvent
from hil.running.command_port import Answer
from hil.running.listener import Listener
from hil.running.plant_runner import PlantRunner
from hil.scenario.loading import load
from hil.scenario.model import Scenario
from hil.verdict.result import Result
from protocol.errors import FlightError, InputError


class Session:
    """A run that moves only when told to. Its arguments are those of `hil.run`; use it in a `with` block.

    With `link` a serial port or a ZeroMQ address, the same test drives an outside flight software.
    """

    def __init__(
        self,
        scenario: str | Path | Scenario,
        overrides: Mapping[str, Any] | None = None,
        *,
        link: Links = "inproc",
        plugins: Iterable[str | Path] = (),
        keep: bool = True,
        **options: Any,
    ) -> None:
        how = Options.named(options)
        software = specify(link, how)
        self.scenario = load(scenario, overrides, plugins, own_fsw=software.is_ours)
        self.events: list[LoggedEvent] = []
        self._failure: FlightError | None = None
        with contextlib.ExitStack() as stack:
            self._runner = PlantRunner(
                stack, self.scenario, software, how, Listener(event=self.events.append), keep=keep
            )
            self._step()
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    @property
    def time(self) -> float:
        """Of the last tick that was run."""
        return self._runner.recorder.time

    @property
    def mode(self) -> str | None:
        """The flight software's mode, if it sent housekeeping at the last tick."""
        return MODE_NAMES.get(self.read("mode"))

    def read(self, signal: str) -> Any:
        """A signal's value at the last tick, in SI: a float, or an array if it has several columns."""
        try:
            labels = self._runner.recorder.run.signals.describe(signal).labels
        except ValueError as error:
            raise InputError(str(error)) from None
        values = self._runner.recorder.latest().as_recorded(signal)[0]
        return values if labels[0] else float(values[0])

    def run_for(self, seconds: float) -> None:
        self.run_until(self.time + seconds)

    def run_until(self, goal: float | Callable[[], object], timeout: float | None = None) -> None:
        """Run to a time, or until a condition holds. A condition has `timeout` simulated seconds, by default
        the rest of the scenario's duration, after which `TimeoutError` is raised."""
        half_tick = self.scenario.vehicle.period / 2
        if not callable(goal):
            while self.time < goal - half_tick:
                self._step()
            return
        start, end = self.time, self.scenario.duration if timeout is None else self.time + timeout
        while not goal():
            if self.time >= end - half_tick:
                raise TimeoutError(f"the condition did not hold between {start:g} s and {self.time:g} s")
            self._step()

    def send(self, command: str, /, **arguments: Any) -> Answer:
        """Send a telecommand, and run until it is accepted or refused."""
        try:  # through msgpack, so that it reads the same over every link
            body = msgpack.unpackb(
                msgpack.packb({"command": command, **arguments}, default=lambda array: array.tolist())
            )
        except (TypeError, AttributeError, OverflowError, ValueError):
            raise InputError("a telecommand holds only numbers, text, booleans, lists and dictionaries") from None
        answers: list[Answer] = []
        loop = self._runner.loop
        loop.queue.submit(body, loop.plant.time, answers.append)
        self._step()
        while not answers:
            self._step()
        return answers[0]

    def inject(self, device: str, number: int | None = None, /, **fault: Any) -> None:
        """Give a device a fault, with the keys of `[[faults]]`. Raises `InputError` if the plant refuses."""
        self._order("inject", device=device, number=number, **fault)

    def clear(self, device: str, number: int | None = None, /) -> None:
        """End a device's faults."""
        self._order("clear", device=device, number=number)

    def result(self) -> Result:
        """The checks, metrics and data of the run so far. A note says so if that is not the whole scenario."""
        return self._runner.result()

    def _order(self, command: str, **arguments: Any) -> None:
        answer = self.send(command, **{name: value for name, value in arguments.items() if value is not None})
        if not answer.accepted:
            raise InputError(answer.text)

    def _step(self) -> None:
        if self._failure:
            raise self._failure
        try:
            self._runner.loop.step()
        except FlightError as error:
            self._runner.fail(error)
            self._failure = error
            raise
