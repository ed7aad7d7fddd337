"""The commands that show a run: `report` and `watch`."""

import contextlib
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Annotated

from typer import Argument, Option

from hil.adapters.child_process import ChildProcess
from hil.children import parents_pipe, python_running
from hil.cli import display
from hil.cli import options as o
from hil.extras import require
from hil.options import Options
from hil.outputs import check_files, report_output
from hil.record.export.junit import cases_of, junit_file, junit_output
from protocol.errors import LinkError

_FAREWELL = 10.0  # s that the console of a run may take to show how it ended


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
    check_files(logs, [report_output(out), junit_output(junit)], force)
    with junit_file(junit, str(logs[0]), force) as suite:
        runs = run_report.write_report(logs, Path(out), force)
        for run in runs:
            prefix = f"{run.label}: " if len(logs) > 1 else ""
            suite += [case._replace(name=prefix + case.name) for case in cases_of(run.result)]
    if json:
        display.print_json({"path": str(out), "passed": all(run.result.passed for run in runs)})
    else:
        print(f"Report: {out.resolve()}")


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
    run_is_over = threading.Event()
    if child:  # of `run --watch`: it gives way to the loop, and ends with it
        threading.Thread(target=_follow_parent, args=(parents_pipe(), run_is_over), daemon=True).start()
        if sys.platform != "win32":
            os.nice(10)
    from hil.console import watching

    watching.watch(source, port, allow_commands, commands, link, _announce, run_is_over)
    if child:
        os._exit(0)  # its parent should not wait for the web server to wind down


def _announce(url: str) -> None:
    print(f"Console: {url}", flush=True)


def _follow_parent(pipe: IO[bytes], run_is_over: threading.Event) -> None:
    """The pipe closes when the run is over, however it ends."""
    pipe.read()
    run_is_over.set()
    time.sleep(_FAREWELL)
    os._exit(0)


@contextlib.contextmanager
def console_process(options: Options, port: int, allow_commands: bool) -> Iterator[None]:
    """A `watch` of our own, for as long as a run lasts. It is given time to show how that ended."""
    require("live")
    words = ["watch", str(options.publish), "--child", f"--port={port}"]
    if allow_commands:
        words.append("--allow-commands")
    if options.keys:
        words.append(f"--keys={options.keys}")
    if options.insecure:
        words.append("--insecure")
    process = ChildProcess([*python_running("hil.cli.main"), *words], is_ours=True)
    with contextlib.closing(process):
        while not process.last_line:
            if process.status(wait=0.05) is not None:
                raise LinkError("the console did not start")
        display.tell(process.last_line, "bold")
        try:
            yield
        finally:
            process.close(_FAREWELL)


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"
