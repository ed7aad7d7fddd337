"""The arguments and options that commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from enum import StrEnum
from inspect import Parameter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import hil.outputs
from hil.cli import display
from hil.options import Options
from hil.outputs import Output
from protocol.errors import InputError

if TYPE_CHECKING:
    from hil.scenario.model import Scenario

_TIME, _LINE, _LIVE, _SECURITY, _YOURS = "Real time", "The line", "Live", "Security", "Your flight software"

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A bundled scenario's name, or a TOML file.", show_default=False)
]
_URLS = (
    "tcp://HOST:PORT, ipc://PATH, socket://HOST:PORT, udp://HOST:PORT, or a serial port. `pty` makes a new "
    "pseudo-terminal. Repeat it as NAME=URL for the ports of an interface."
)
Urls = Annotated[list[str], Option("--link", metavar="URL", help=_URLS)]
Sets = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a dotted key with a TOML value. Repeatable.")
]
Plugins = Annotated[
    list[Path] | None, Option("--plugin", metavar="FILE.py", help="Load your own algorithms or devices. Repeatable.")
]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Force = Annotated[bool, Option("--force", help="Overwrite files that exist.")]
Log = Annotated[Path | None, Option(metavar="FILE", help="Write a log.")]
Junit = Annotated[Path | None, Option(metavar="FILE.xml", help="Write the verdict as JUnit XML, for CI.")]

Data = Annotated[
    list[Path],
    Argument(metavar="DATA...", help="A log, or files of telemetry: CSV, text or JSON lines.", show_default=False),
]
Columns = Annotated[Path | None, Option(metavar="FILE.toml", help="Maps the files' own columns and units.")]
Start = Annotated[str | None, Option(metavar="TIME", help="Leave out what is before this date, or this many seconds.")]
End = Annotated[str | None, Option(metavar="TIME", help="Leave out what is after it.")]

Realtime = Annotated[
    bool, Option("--realtime", help="Keep to the wall clock instead of lockstep.", rich_help_panel=_TIME)
]
Speed = Annotated[float, Option(help="Run this many times faster than real time.", rich_help_panel=_TIME)]
Priority = Annotated[bool, Option("--priority", help="Ask for real-time scheduling.", rich_help_panel=_TIME)]
Core = Annotated[
    int | None, Option(help="Pin the loop to this core; under `run` the FSW takes the next.", rich_help_panel=_TIME)
]

Baud = Annotated[int | None, Option(help="Speed of a serial port; 115200 if left out.", rich_help_panel=_LINE)]
Float32 = Annotated[bool, Option("--float32", help="Send numbers in single precision.", rich_help_panel=_LINE)]
Housekeeping = Annotated[
    int, Option(metavar="N", help="Send the FSW's housekeeping every N ticks; 0 for never.", rich_help_panel=_LINE)
]
Timeout = Annotated[
    float | None,
    Option(
        metavar="SECONDS",
        help="Give up on a silent peer. By default: 5 once connected, never before.",
        rich_help_panel=_LINE,
    ),
]
Reconnect = Annotated[bool, Option("--reconnect", help="Wait for a lost peer to return.", rich_help_panel=_LINE)]

Commands = Annotated[
    str | None, Option(metavar="URL", help="Take telecommands from `gyrostat send` here.", rich_help_panel=_LIVE)
]
Publish = Annotated[
    str | None, Option(metavar="URL", help="Publish the run here for `gyrostat watch`.", rich_help_panel=_LIVE)
]

Port = Annotated[
    int, Option(min=0, max=65535, help="Of the console's page; the next free one if taken.", rich_help_panel=_LIVE)
]
AllowCommands = Annotated[
    bool,
    Option("--allow-commands", help="Give the console buttons for faults and telecommands.", rich_help_panel=_LIVE),
]

Interface = Annotated[
    Path | None,
    Option(metavar="FILE.toml", help="Speak the peer's own messages, not our protocol.", rich_help_panel=_YOURS),
]
Fsw = Annotated[
    Path | None,
    Option(metavar="FILE", help="Fly a Python file's class Flight, or a shared library.", rich_help_panel=_YOURS),
]
FswCommand = Annotated[
    str | None,
    Option(metavar="'PROGRAM {link}'", help="Start this program for each run, and fly it.", rich_help_panel=_YOURS),
]
Listen = Annotated[
    int | None, Option(metavar="PORT", help="Take UDP answers, or await a TCP peer, here.", rich_help_panel=_LINE)
]
Dtr = Annotated[bool, Option(help="Assert a serial port's DTR, which resets many boards.", rich_help_panel=_LINE)]
Rts = Annotated[bool, Option(help="The same for RTS.", rich_help_panel=_LINE)]

Keys = Annotated[
    Path | None,
    Option(metavar="DIR", help="Encrypt sockets with keys from `gyrostat keys`.", rich_help_panel=_SECURITY),
]
Insecure = Annotated[
    bool, Option("--insecure", help="Allow an address beyond loopback without keys.", rich_help_panel=_SECURITY)
]


# Each field of `Options`, in the order of the help.
_RUN_OPTIONS = {
    "log": Log,
    "fsw_log": Annotated[Path | None, Option(metavar="FILE", help="Write the flight software's own log too.")],
    "force": Force,
    "fsw": Fsw,
    "fsw_command": FswCommand,
    "interface": Interface,
    "realtime": Realtime,
    "speed": Speed,
    "priority": Priority,
    "core": Core,
    "baud": Baud,
    "listen": Listen,
    "dtr": Dtr,
    "rts": Rts,
    "float32": Float32,
    "housekeeping": Housekeeping,
    "timeout": Timeout,
    "reconnect": Reconnect,
    "commands": Commands,
    "publish": Publish,
    "keys": Keys,
    "insecure": Insecure,
}


def with_run_options(*, but: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command every option of a run but these. It receives them as one argument, `options`."""
    defaults = {field.name: field.default for field in dataclasses.fields(Options)}
    names = [name for name in _RUN_OPTIONS if name not in but.split()]

    def add(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def gathering(**given: Any) -> None:
            given["realtime"] |= given.get("watch", False)  # the console shows a run in real time
            options = Options(**{name: given.pop(name) for name in names})
            command(options=options, **given)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
        shared = [Parameter(n, Parameter.KEYWORD_ONLY, default=defaults[n], annotation=_RUN_OPTIONS[n]) for n in names]
        gathering.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *shared)}
        return gathering

    return add


class OwnLink(StrEnum):
    ZMQ = "zmq"
    SERIAL = "serial"
    INPROC = "inproc"


def load(
    name: str, sets: list[str] | None, plugins: list[Path] | None, own_fsw: bool = True, plant: bool = True
) -> "Scenario":
    from hil.scenario import loading
    from hil.scenario.overrides import parse_assignments

    display.announce_compiling()
    return loading.load(name, parse_assignments(sets or ()), plugins or (), own_fsw=own_fsw, plant=plant)


def check_files(
    outputs: list[Output],
    options: Options,
    scenario: str | None,
    sets: list[str] | None,
    plugins: list[Path] | None,
    *more: Path | None,
) -> None:
    """Hold all that a command is to write against all that it reads, which is its scenario and any `more`."""

    def inputs() -> Iterator[Path]:
        from hil.running.inputs import inputs_of
        from hil.scenario.overrides import parse_assignments

        yield from filter(None, more)
        yield from inputs_of(scenario, parse_assignments(sets or ()), options, plugins or ())

    hil.outputs.check_files(inputs(), [*options.outputs(), *outputs], options.force)


def outside(links: list[str]) -> str | list[str]:
    for link in set(links) & set(OwnLink):
        raise InputError(
            f"'{link}' is for `gyrostat run`; here give an address such as tcp://127.0.0.1:5555, or a serial port"
        )
    return links[0] if len(links) == 1 else links


def started(links: list[str] | None, options: Options, usual: str) -> str | list[str]:
    """The link of flight software that Gyrostat starts. A program of the user's gets a pseudo-terminal by default."""
    if not links:
        return OwnLink.SERIAL.value if options.fsw_command else usual
    if len(links) == 1 and links[0].lower() in tuple(OwnLink):
        return links[0].lower()
    if not options.fsw_command:
        raise InputError(f"--link is one of {', '.join(OwnLink)} here; for a peer at {links[0]}, use `gyrostat plant`")
    return outside(links)
