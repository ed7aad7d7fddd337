"""The flight software that a study flies, with the timing that each of its flights has."""

import dataclasses
import os
from typing import Any, NamedTuple

from hil.adapters.specification import BuiltIn, FswSpec, specify
from hil.options import Options
from hil.scenario.model import Scenario
from protocol.errors import InputError


class UnderTest(NamedTuple):
    software: FswSpec
    given: Options  # those of the options that concern each flight
    folder: str = ""  # in which the paths of the user's code were given
    digest: str = ""  # of that code when the study began
    description: str = ""  # likewise, for a report

    @classmethod
    def of(cls, options: Options, link: str | None = None) -> "UnderTest":
        if not options.starts_users_code and (options.interface or link):
            raise InputError("in a study, --interface and --link are for --fsw or --fsw-command")
        return cls.over(options, link or "inproc")

    @classmethod
    def over(cls, options: Options, link: str) -> "UnderTest":
        """As `of`, but our own flight software may have a link too."""
        software = specify(link, options)
        kept = {name: getattr(options, name) for name in ("fsw", "fsw_command", "interface", "realtime", "speed")}
        if software.is_ours:
            return cls(software, Options(**kept), description=software.describe())
        given = Options(**kept, timeout=options.timeout)
        return cls(software, given, os.getcwd(), software.digest(), software.describe())

    def options(self, **more: Any) -> Options:
        return dataclasses.replace(self.given, **more)

    def for_scenario(self, scenario: Scenario) -> "UnderTest":
        """Faults in `[link]` need a line, so our own flight software then gets one."""
        return self._replace(software=BuiltIn("zmq")) if scenario.link.active and self.software.is_ours else self

    def flags(self) -> list[str]:
        """That give a command the same flight software and timing."""
        flags, given = self.software.flags(), self.given
        if given.timeout:
            flags += ["--timeout", f"{given.timeout:g}"]
        if given.realtime:
            flags.append("--realtime")
        if given.speed != 1:
            flags += ["--speed", f"{given.speed:g}"]
        return flags
