"""Who the flight software is. It is parsed once from the link and the options, and can then be opened and described.

This module imports an adapter only to open it, so that the command line can start a process before it loads numba.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from hil import plugins
from hil.adapters.child_process import ChildProcess
from hil.adapters.code_files import digest_of_code
from hil.children import python_running
from hil.options import Links, Options, is_own_link
from hil.release import VERSION
from protocol.errors import InputError

if TYPE_CHECKING:
    from hil.adapters.adapter import Adapter, RunContext


class FswSpec(ABC):
    is_ours: ClassVar[bool] = False  # so it has the timeline on board, and the scenario must suit it

    @property
    def has_line(self) -> bool:
        """Whether its messages cross a link, which can be slow or lose them."""
        return True

    @property
    def name(self) -> str:
        """For the summary of a run. If it is empty, the address of its link serves."""
        return ""

    @abstractmethod
    def open(self, context: "RunContext") -> "Adapter":
        """Start it, or begin to wait for it. The adapter has yet to `connect`."""

    def restart(self, adapter: "Adapter", context: "RunContext") -> "Adapter":
        """The same flight software with none of its state, connected."""
        adapter.close("")
        fresh = self.open(context)
        try:
            fresh.connect()
        except BaseException:
            fresh.close("it did not restart")
            raise
        return fresh

    def digest(self, with_data: bool = False) -> str:
        """Of the user's code, as far as it can be found without running it. Empty if there is none."""
        return ""

    @abstractmethod
    def describe(self) -> str:
        """For a log or a report."""

    def flags(self) -> list[str]:
        """That choose it on the command line of a study."""
        return []


@dataclass(frozen=True)
class BuiltIn(FswSpec):
    is_ours = True
    link: str = "inproc"

    @property
    def has_line(self) -> bool:
        return self.link != "inproc"

    @property
    def name(self) -> str:
        return self.link

    def start_process(self) -> ChildProcess:
        """It can be started before its orders are ready, so that both processes import their libraries at once."""
        return ChildProcess(python_running("hil.running.fsw_host"), is_ours=True)

    def open(self, context: "RunContext") -> "Adapter":
        from hil.adapters.built_in import InProcess
        from hil.adapters.own_process import OwnProcess

        if not self.has_line:
            return InProcess(context)
        process, context.process = context.process or self.start_process(), None
        return OwnProcess(self.link, process, context)

    def describe(self) -> str:
        return f"Gyrostat's own, {VERSION}{_plugins()}"

    def flags(self) -> list[str]:
        return _link_flags(self.link)


@dataclass(frozen=True)
class PythonClass(FswSpec):
    path: Path

    @property
    def has_line(self) -> bool:
        return False

    @property
    def name(self) -> str:
        return str(self.path)

    def open(self, context: "RunContext") -> "Adapter":
        from hil.adapters.mailbox_endpoint import open_class

        return open_class(self.path, context)

    def digest(self, with_data: bool = False) -> str:
        return digest_of_code([self.path], None, with_data)

    def describe(self) -> str:
        return f"{self.path}; digest {self.digest()[:16]}{_plugins()}"

    def flags(self) -> list[str]:
        return ["--fsw", str(self.path)]


@dataclass(frozen=True)
class Library(FswSpec):
    path: Path
    interface: Path

    @property
    def has_line(self) -> bool:
        return False

    @property
    def name(self) -> str:
        return str(self.path)

    def open(self, context: "RunContext") -> "Adapter":
        from hil.adapters.mailbox_endpoint import open_library

        return open_library(self.path, self.interface, context)

    def digest(self, with_data: bool = False) -> str:
        return digest_of_code([self.path, self.interface], None, with_data)

    def describe(self) -> str:
        return f"{self.path}{_through(self.interface)}; digest {self.digest()[:16]}{_plugins()}"

    def flags(self) -> list[str]:
        return ["--fsw", str(self.path), "--interface", str(self.interface)]


@dataclass(frozen=True)
class Program(FswSpec):
    command: str
    interface: Path | None
    links: Links

    def open(self, context: "RunContext") -> "Adapter":
        from hil.adapters.outside import open_program

        return open_program(self.command, self.links, self.interface, context)

    def digest(self, with_data: bool = False) -> str:
        return digest_of_code([self.interface], self.command, with_data)

    def describe(self) -> str:
        return f"{self.command}{_through(self.interface)}; digest {self.digest()[:16]}{_plugins()}"

    def flags(self) -> list[str]:
        interface = ["--interface", str(self.interface)] if self.interface else []
        return ["--fsw-command", self.command, *interface, *_link_flags(str(self.links))]


@dataclass(frozen=True)
class Peer(FswSpec):
    """One that the user starts, such as a flight computer."""

    links: Links
    interface: Path | None

    @property
    def name(self) -> str:
        return self.links if isinstance(self.links, str) else ""

    def open(self, context: "RunContext") -> "Adapter":
        from hil.adapters.outside import open_peer

        return open_peer(self.links, self.interface, context)

    def restart(self, adapter: "Adapter", context: "RunContext") -> "Adapter":
        """Gyrostat has no way to, so it goes on as it is."""
        return adapter

    def describe(self) -> str:
        where = ", ".join(self.links) if isinstance(self.links, list) else self.links
        return f"the peer at {where}{_through(self.interface)}"


def specify(links: Links, options: Options) -> FswSpec:
    """`links` is `inproc`, `zmq` or `serial` for flight software that Gyrostat starts, or else where it is awaited."""
    interface = Path(options.interface) if options.interface else None
    if options.fsw_command:
        return Program(options.fsw_command, interface, links)
    if options.fsw:
        if links not in ("inproc", "zmq"):
            raise InputError("--fsw needs no link, so it takes neither --link nor faults in [link]; see --fsw-command")
        if not (path := Path(options.fsw)).is_file():
            raise InputError(f"--fsw: there is no file {path}")
        if (path.suffix == ".py") == bool(interface):
            raise InputError("--fsw takes a Python file with no --interface, or a shared library with one")
        return Library(path, interface) if interface else PythonClass(path)
    if not is_own_link(links):
        return Peer(links, interface)
    if interface:
        raise InputError("--interface describes your flight software: give --fsw or --fsw-command, or use `plant`")
    return BuiltIn(str(links))


def _plugins() -> str:
    return "".join(f"; plug-in {Path(path).name}, digest {digest[:16]}" for path, digest in plugins.loaded.items())


def _through(interface: Path | None) -> str:
    return f", through {interface}" if interface else ""


def _link_flags(link: str) -> list[str]:
    return [] if link == "inproc" else ["--link", link]
