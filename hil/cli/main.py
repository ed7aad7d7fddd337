"""The `gyrostat` program: its commands, and how errors, warnings and signals end it."""

import gc
import io
import os
import signal
import sys
import warnings
from typing import Annotated

import typer

import hil
from hil.cli import breaking, display, flying, studies, tools, viewing
from hil.files import printable
from protocol.errors import GyrostatError, GyrostatWarning

_INTERRUPTED = 130

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
for command in (
    tools.scenarios,
    flying.run,
    flying.plant,
    flying.fsw,
    flying.replay,
    tools.fit,
    tools.export,
    viewing.report,
    viewing.watch,
    tools.interface,
    tools.probe,
    tools.send,
    studies.campaign,
    studies.tune,
    breaking.margins,
    breaking.limit,
    breaking.sweep,
    tools.keys,
    tools.schema,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gyrostat {hil.__version__}")
        raise typer.Exit


@app.callback()
def _gyrostat(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """A hardware-in-the-loop emulator for spacecraft attitude control. Start with `gyrostat run cmg-faults`.

    Exit codes: 0 passed, 1 a check failed or a replay does not match, 2 bad input, 3 the link or the peer failed.
    """


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and idle threads would spin
    for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"):  # so that actuators stop, logs close and children end
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # whose encoding may lack a letter of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.simplefilter("default", GyrostatWarning)
    warnings.showwarning = lambda message, *where, **more: display.tell(message, "yellow", "warning")
    try:
        app(prog_name="gyrostat")
    except GyrostatError as error:
        display.tell(error, "red", "error")
        if draft := getattr(error, "draft", ""):
            print(printable(draft))
        sys.exit(error.exit_code)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    finally:
        gc.freeze()  # or leaving would spend a fifth of a second collecting numba's objects
