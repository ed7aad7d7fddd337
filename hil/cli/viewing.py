"""The commands that show a run: `report` and `watch`."""

import contextlib
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.children import APART, end_with, parents_pipe, python_running
from hil.cli import display
from hil.cli import options as o
from hil.exchange.junit import Case, cases_of, junit_file
from hil.extras import require
from hil.loop.options import Options
from protocol.errors import LinkError


def report(
    logs: Annotated[
        list[Path], Argument(metavar="LOG...", help="Several logs are laid over each other.", show_default=False)
    ],
    out: Annotated[Path, Option("--out", "-o", metavar="OUT.html", show_default=False, help="The file to write.")],
    force: o.Force = False,
    json: o.Json = False,
    junit: o.Junit = None,
) -> None:
    """Write one HTML file with a run's verdict and plots. It opens offline."""
    from hil.reports import run_report

    display.announce_compiling()
    with junit_file(junit, str(logs[0]), force) as suite:
        for run in run_report.write_report(logs, Path(out), force):
            cases = cases_of(run.result) + ([Case("runs to its end", run.shortfall, "error")] if run.shortfall else [])
            suite += [case._replace(name=(f"{run.label}: " if len(logs) > 1 else "") + case.name) for case in cases]
    display.print_json({"path": str(out)}) if json else print(f"Report: {out.resolve()}")


def watch(
    source: Annotated[
        str, Argument(metavar="LOG|URL", help="A log, or the address that a run was given as --publish.")
    ] = "tcp://127.0.0.1:5557",
    port: o.Port = 8080,
    allow_commands: o.AllowCommands = False,
    commands: Annotated[
        str | None, Option(metavar="URL", help="Send telecommands here, not where the run says.")
    ] = None,
    keys: o.Keys = None,
    insecure: o.Insecure = False,
    child: Annotated[bool, Option("--child", hidden=True)] = False,
) -> None:
    """Show a running session or a log in 3D, in the browser."""
    link = Options(keys=keys, insecure=insecure).link
    require("live")
    if child:  # of `run --watch`: it gives way to the loop, and ends with it
        end_with(parents_pipe())
        if sys.platform != "win32":
            os.nice(10)
    from hil.console import watching

    watching.watch(source, port, allow_commands, commands, link, lambda url: print(f"Console: {url}", flush=True))


@contextlib.contextmanager
def console_process(options: Options, port: int, allow_commands: bool) -> Iterator[None]:
    """A `watch` of our own, for as long as a run lasts."""
    require("live")
    words = ["watch", str(options.publish), "--child", f"--port={port}", *["--allow-commands"] * allow_commands]
    words += ([f"--keys={options.keys}"] if options.keys else []) + ["--insecure"] * options.insecure
    command = [*python_running("hil.cli.main"), *words]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, **APART) as process:
        try:
            if not (process.stdout and (address := process.stdout.readline())):
                raise LinkError("the console did not start")
            display.tell(address.strip(), "bold")
            yield
        finally:
            process.kill()


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"
