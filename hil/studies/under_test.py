"""What a study's results depend on in the user's flight software, so that they are never mixed with another's."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import hil
from hil import plugins
from hil.adapters.code_files import command_files, digest_of, flagged_files, is_code, with_imports
from hil.options import Options
from hil.scenario.model import Scenario
from protocol.errors import InputError


class Guest(NamedTuple):
    """How each case of a study is flown. With nothing given, it is by our flight software."""

    fsw: str | None = None
    fsw_command: str | None = None
    interface: str | None = None
    link: str = "inproc"
    timeout: float | None = None
    folder: str = ""  # in which its paths were given
    digest: str = ""
    realtime: bool = False
    speed: float = 1.0

    @classmethod
    def of(cls, options: Options, link: str | None) -> "Guest":
        if not options.has_guest:
            if options.interface or link:
                raise InputError("in a study, --interface and --link are for --fsw or --fsw-command")
            return cls(realtime=options.realtime, speed=options.speed)
        fsw, interface = (str(path) if path else None for path in (options.fsw, options.interface))
        guest = cls(fsw, options.fsw_command, interface, link or "inproc", options.timeout, os.getcwd())
        return guest._replace(digest=guest.digest_now(), realtime=options.realtime, speed=options.speed)

    def options(self, **more: Any) -> Options:
        names = "fsw", "fsw_command", "interface", "timeout", "realtime", "speed"
        return Options(**{name: getattr(self, name) for name in names}, **more)

    def for_scenario(self, scenario: Scenario) -> "Guest":
        """Faults in `[link]` need a line, so our own flight software then gets one."""
        return self._replace(link="zmq") if scenario.link.active and not self.digest else self

    def flags(self) -> list[str]:
        given = {"--fsw": self.fsw, "--fsw-command": self.fsw_command, "--interface": self.interface}
        given |= {"--link": self.link * (self.link != "inproc"), "--timeout": self.timeout and f"{self.timeout:g}"}  # type: ignore[dict-item]
        pace = ["--realtime"] * self.realtime + (["--speed", f"{self.speed:g}"] if self.speed != 1 else [])
        return [word for flag, value in given.items() if value for word in (flag, value)] + pace

    def describe(self) -> str:
        """For a report."""
        added = "".join(f"; plug-in {Path(path).name}, digest {digest[:16]}" for path, digest in plugins.loaded.items())
        if not self.digest:
            return f"Gyrostat's own, {hil.__version__}{added}"
        through = f", through {self.interface}" if self.interface else ""
        return f"{self.fsw or self.fsw_command}{through}; digest {self.digest[:16]}{added}"

    def digest_now(self, with_data: bool = False) -> str:
        """Of the command, the code that it or a flag names, and the modules beside a Python file that it imports.

        `with_data` adds the command's other files, as a study's folder from before `CodeRecord` has them.
        """
        named = [path for path in command_files(self.fsw_command) if with_data or is_code(path)]
        return digest_of(self.fsw_command, with_imports([*flagged_files(self.options()), *named]))


OURS = Guest()


def identify(options: Options, outside: object = None) -> str:
    """The flight software of a run, in words. Of one that is `outside`, only the link is known."""
    if options.has_guest:
        return Guest.of(options, None).describe()
    if not outside:
        return OURS.describe()
    where = ", ".join(map(str, outside)) if isinstance(outside, list) else outside
    return f"the peer at {where}" + (f", through {options.interface}" if options.interface else "")
