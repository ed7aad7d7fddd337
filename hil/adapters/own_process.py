"""Our own flight software in a second process, as `gyrostat run` has it."""

import contextlib
import dataclasses
import json
from typing import Any

from hil import plugins
from hil.adapters.adapter import RunContext
from hil.adapters.child_process import ChildProcess
from hil.adapters.outside import open_protocol
from hil.adapters.remote import Remote
from hil.children import TO_CLOSE_ITS_LOG
from protocol.errors import InputError, LinkError

_START_UP = 300.0  # s, since it may have kernels to compile first
_PLANT_ONLY: dict[str, Any] = dict.fromkeys(("fsw_log", "commands", "publish", "timeout", "baud"))


class OwnProcess(Remote):
    def __init__(self, link: str, process: ChildProcess, context: RunContext) -> None:
        """The process has been started, and waits for its orders."""
        options, self._process = context.options, process
        with contextlib.ExitStack() as resources:
            resources.callback(process.close, TO_CLOSE_ITS_LOG)
            endpoint = open_protocol(resources, link, context, ("plant", "fsw"))
            super().__init__(endpoint, context, resources.pop_all())
        self._timeout, self.check_alive = max(_START_UP, options.timeout or 0.0), self._check_process
        its_options = dataclasses.replace(
            options,
            log=options.fsw_log,
            core=None if options.core is None else options.core + 1,
            reconnect=True,  # a session may pause for long, and the process ends with its parent anyway
            **_PLANT_ONLY,
        )
        orders = {"scenario": context.scenario.resolved(), "url": endpoint.link.url, "plugins": plugins.loaded}
        process.tell(json.dumps(orders | {"options": dataclasses.asdict(its_options)}, default=str))

    def close(self, reason: str) -> None:
        """If it has met bad input, or could not finish its log, that is the cause of whatever else went wrong."""
        super().close(reason)
        if self._process.status() == InputError.exit_code:
            self._check_process()

    def _check_process(self) -> None:
        """Raise its error, if it has ended."""
        if (status := self._process.status()) is None:
            return
        told = json.loads(self._process.last_line) if self._process.last_line.endswith('"') else ""
        kind = InputError if status == InputError.exit_code else LinkError
        raise kind(told or f"the flight software's process ended with status {status}")
