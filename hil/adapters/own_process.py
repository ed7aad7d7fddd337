"""The flight software's process under `gyrostat run`.

It is started before its orders are ready, so that both processes import their libraries at the same time.
It ends when its standard input does, so it cannot outlive its parent, however that dies.
"""

import contextlib
import json
import subprocess
from typing import Any, Self

from hil.children import APART, python_running
from protocol.errors import InputError, LinkError

GRACE = 3.0  # s to close its log


class FswProcess:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            python_running("hil.running.fsw_host"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            **APART,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """It may yet fail to finish its log."""
        reason = ""
        try:
            with contextlib.suppress(subprocess.TimeoutExpired, OSError):
                reason = self._process.communicate(timeout=GRACE)[0].strip()
        finally:
            self._process.kill()
            self._process.wait()
        if error is None and reason and self._process.returncode == InputError.exit_code:
            raise InputError(reason)

    def start(self, orders: dict[str, Any]) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # `check` will say why
            print(json.dumps(orders, default=str), file=self._process.stdin, flush=True)

    def check(self, wait: float = 0.0) -> None:
        """Raise its error, if it has ended before its time."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(wait)
        if (status := self._process.poll()) is not None:
            assert self._process.stdout
            reason = self._process.stdout.read().strip() or f"the flight software's process ended with status {status}"
            raise (InputError if status == InputError.exit_code else LinkError)(reason)
