"""The `gyrostat` program: how errors, warnings and signals end it. It is ready for them before it imports much."""

import contextlib
import gc
import io
import os
import sys
import warnings

from hil.interruption import Interruption

_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and idle threads would spin
    interruption = Interruption("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    try:
        sys.exit(_run())
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except Exception:
        if interruption.came:  # a library that is interrupted while it loads raises an error of its own
            sys.exit(_INTERRUPTED)
        raise
    finally:
        gc.freeze()  # or leaving would spend a fifth of a second collecting numba's objects


def _run() -> str | int | None:
    """Returns the exit code."""
    from hil.record.export.junit import FailedStart

    failed_start = FailedStart(sys.argv[1:])

    from hil.cli import display
    from hil.cli.app import app
    from hil.files import printable
    from protocol.errors import GyrostatError, GyrostatWarning

    if isinstance(sys.stdout, io.TextIOWrapper):  # whose encoding may lack a letter of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.simplefilter("default", GyrostatWarning)
    warnings.showwarning = lambda message, *where, **more: display.tell(message, "yellow", "warning")
    try:
        try:
            app(prog_name="gyrostat")
        finally:
            sys.stdout.flush()
    except SystemExit as ended:
        if ended.code == _BAD_INPUT:
            failed_start.record("its command line was refused")
        return ended.code
    except GyrostatError as error:
        failed_start.record(str(error))
        display.tell(error, "red", "error")
        if draft := getattr(error, "draft", ""):
            print(printable(draft))
        return error.exit_code
    except OSError as error:  # most likely a full disk, under standard output or a temporary file
        _drop_unwritten_output()
        if isinstance(error, BrokenPipeError):
            return _BROKEN_PIPE
        reason = f"{error.filename or 'cannot write'}: {error.strerror or error}"
        failed_start.record(reason)
        with contextlib.suppress(OSError):
            display.tell(reason, "red", "error")
        return _BAD_INPUT
    return 0


def _drop_unwritten_output() -> None:
    """Or Python would try to write it again as it ends, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
