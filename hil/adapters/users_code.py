"""The user's flight software in a process that Gyrostat has started. Whatever goes wrong with it fails the run."""

import contextlib
import sys
from collections import Counter
from collections.abc import Sequence

from hil.adapters import loaded_code
from hil.adapters.adapter import RunContext
from hil.adapters.child_process import ChildProcess, describe_status
from hil.adapters.remote import Remote
from hil.files import printable
from hil.process_tree import family_of
from hil.transport.endpoint import Endpoint
from protocol.errors import FlightError, LinkError
from protocol.wire.messages import Command, Telemetry

START_UP = 120.0  # s for it to load, unless there is a --timeout
_AFTER_GOODBYE = 1.0  # s to end by itself
_SHOWN = 5  # times that the same line is passed on
_REMEMBERED = 1000  # different lines


class UsersCode(Remote):
    """Each run has a new process, and so fresh static state."""

    def __init__(
        self,
        endpoint: Endpoint,
        context: RunContext,
        resources: contextlib.ExitStack,
        words: Sequence[str],
        orders: str = "",
    ) -> None:
        """`orders` are for a host of ours, which reads them from its standard input. A program has none."""
        super().__init__(endpoint, context, resources)
        self._timeout = context.options.timeout or START_UP
        self._failure: FlightError | None = None
        self._output = _Output(context.quiet)
        self._loaded = loaded_code.watcher()
        traces_imports = self._loaded and not orders
        self._process = ChildProcess(words, self._hear, environment={"PYTHONVERBOSE": "1"} if traces_imports else {})
        self.check_alive = self._check_process
        if orders:
            self._process.tell(orders)

    def connect(self) -> None:
        """A failure is kept for the first tick, so that it fails the run as it would at any other."""
        try:
            super().connect()
        except (LinkError, FlightError) as error:
            self._failure = FlightError(str(error))

    def listen(self, timeout: float) -> None:
        try:
            super().listen(timeout)
        except LinkError as error:
            raise self._failed(error) from None

    def exchange(self, telemetry: Telemetry, until: float) -> Command:
        if self._failure:
            raise self._failure
        try:
            return super().exchange(telemetry, until)
        except LinkError as error:
            raise self._failed(error) from None

    def close(self, reason: str) -> None:
        """It is told goodbye first, where its wire format has that. Otherwise it ends before its line does."""
        if self._loaded and self._process.status() is None:
            self._loaded.look_at(family_of(self._process.pid))
        hears_goodbye = self.endpoint.has_handshake and not self._failure
        with self._resources, contextlib.ExitStack() as last:
            last.callback(self._output.tell_repeats)
            if hears_goodbye:
                last.callback(self._process.close, 0.0 if reason else _AFTER_GOODBYE, self._output.mute)
                self.endpoint.close(reason)
            else:
                last.callback(self.endpoint.close, reason)
                self._process.close(0.0, self._output.mute)

    def _failed(self, error: LinkError) -> FlightError:
        """If its process has ended, that is the better explanation."""
        self._failure = self._ending(wait=0.2) or FlightError(str(error))
        return self._failure

    def _check_process(self) -> None:
        if ending := self._ending():
            self.endpoint.poll(0.0)  # since a host of ours leaves its own reason as it ends
            raise ending

    def _ending(self, wait: float = 0.0) -> FlightError | None:
        if (status := self._process.status(wait)) is None:
            return None
        last_line = printable(self._process.last_line)[:200]
        printed = f"; it last printed: {last_line}" if last_line else ""
        return FlightError(f"the flight software {describe_status(status)}{printed}")

    def _hear(self, line: str) -> bool:
        if self._loaded and self._loaded.hear(line):
            return False
        self._output.pass_on(printable(line))
        return True


class _Output:
    """Passes what the code prints on to our standard error. A line that comes again and again is only counted."""

    def __init__(self, quiet: bool) -> None:
        self._is_muted, self._printed = quiet, Counter[str]()

    def mute(self) -> None:
        """What it says of being ended is no news."""
        self._is_muted = True

    def pass_on(self, line: str) -> None:
        if self._is_muted:
            return
        if len(self._printed) >= _REMEMBERED:
            self.tell_repeats()
        self._printed[line] += 1
        if self._printed[line] <= _SHOWN:
            print(line, file=sys.stderr, flush=True)

    def tell_repeats(self) -> None:
        printed, self._printed = self._printed, Counter()
        for line, count in list(printed.items()):
            if count > _SHOWN:
                print(f"{line} ({count - _SHOWN:,} more times)", file=sys.stderr, flush=True)
