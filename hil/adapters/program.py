"""`--fsw-command`: a program that is started for each run, and told where its link is."""

import contextlib
import re
import socket
import tempfile
from pathlib import Path
from typing import Any

from hil.adapters.child_process import GuestProcess
from hil.adapters.code_files import words_of
from hil.adapters.hosted import START_UP
from hil.scenario.model import Scenario
from hil.transport.interface_endpoint import InterfaceResponder
from hil.transport.protocol_endpoint import LinkedResponder
from protocol.errors import FlightError, InputError, LinkError
from protocol.wire.messages import Command, Telemetry


def with_free_port(url: str) -> str:
    """`udp://HOST:*` is a port for the program to listen on, which nothing else is using."""
    if not (url.startswith("udp://") and url.endswith(":*")):
        return url
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as trial:
        trial.bind(("127.0.0.1", 0))
        return f"{url[:-1]}{trial.getsockname()[1]}"


class Program:
    """A responder whose peer is ours to start. Whatever goes wrong with that peer fails the run."""

    def __init__(
        self,
        responder: LinkedResponder | InterfaceResponder,
        urls: dict[str, str],
        scenario: Scenario,
        command: str,
        quiet: bool,
    ) -> None:
        self._responder, self._stack, self._failure = responder, contextlib.ExitStack(), ""
        self._said_goodbye = isinstance(responder, LinkedResponder)
        first = next(iter(urls.values()))
        values = urls | {"link": first, "port": first.rpartition(":")[2]}
        if "{scenario}" in command:
            path = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="gyrostat-")), "scenario.toml")
            path.write_text(scenario.to_toml(), "utf-8")
            values["scenario"] = str(path)
        with self._stack:
            words = [
                re.sub(r"\{([\w-]+)\}", lambda found: values.get(found[1], found[0]), word)
                for word in words_of(command)
            ]
            if first.startswith(("/dev/pts/", "/dev/ttys", "ipc://")) and not any(first in word for word in words):
                raise InputError("--fsw-command must have {link} in it, where the program is told its port")
            self._process = GuestProcess(words, quiet, is_program=True)
            self._stack = self._stack.pop_all()

    @property
    def timing(self) -> Any:
        return self._responder.timing

    @property
    def answered(self) -> bool:
        return self._responder.answered

    def connect(self, timeout: float | None) -> None:
        try:
            self._responder.connect(timeout or START_UP, self._process.check)
        except (LinkError, FlightError) as error:
            self._failure = str(error)

    def exchange(self, telemetry: Telemetry) -> Command:
        try:
            if self._failure:
                raise FlightError(self._failure)
            return self._responder.exchange(telemetry)
        except LinkError as error:
            self._said_goodbye = False
            self._process.check(wait=0.2)
            raise FlightError(str(error)) from None

    def finish(self) -> None:
        try:
            self._responder.finish()
        except LinkError as error:
            raise FlightError(str(error)) from None

    def health(self) -> dict[str, Any]:
        return self._responder.health()

    def close(self, reason: str) -> None:
        """An interface has no goodbye, so the program ends before its line does."""
        self._process.note_its_libraries()
        with self._stack, contextlib.ExitStack() as last:
            if self._said_goodbye:
                last.callback(self._process.close, patient=not reason)
            else:
                self._process.close()
            self._responder.close(reason)
