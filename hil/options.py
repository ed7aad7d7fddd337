"""How a run is carried out, as apart from what is simulated."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from hil.outputs import Output
from protocol.core.spelling import unknown
from protocol.errors import InputError
from protocol.links.base import LinkOptions

DEFAULT_TIMEOUT = 5.0  # s
DEFAULT_BAUD = 115200
OWN_LINKS = "inproc", "zmq", "serial"  # for which Gyrostat starts the flight software itself

Links = str | Iterable[str] | Mapping[str, str]  # a URL, or several as NAME=URL


@dataclass(frozen=True)
class Options:
    """Each field is the command-line option of the same name."""

    realtime: bool = False
    speed: float = 1.0
    log: str | Path | None = None
    fsw_log: str | Path | None = None
    force: bool = False
    timeout: float | None = None
    reconnect: bool = False
    baud: int | None = None
    float32: bool = False
    housekeeping: int = 1
    keys: str | Path | None = None
    insecure: bool = False
    priority: bool = False
    core: int | None = None
    commands: str | None = None
    publish: str | None = None
    interface: str | Path | None = None
    fsw: str | Path | None = None
    fsw_command: str | None = None
    listen: int | None = None
    dtr: bool = True
    rts: bool = True

    def __post_init__(self) -> None:
        for name in ("speed", "timeout", "baud"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"--{name} must be above zero")
        if self.housekeeping < 0:
            raise InputError("--housekeeping must be zero, for none, or the number of ticks between messages")
        if self.speed != 1 and not self.realtime:
            raise InputError("--speed scales real time, so it needs --realtime")
        if self.fsw and self.fsw_command:
            raise InputError("give --fsw or --fsw-command, not both")
        if self.interface and (self.float32 or self.housekeeping != 1):
            raise InputError("--float32 and --housekeeping are for our own protocol; an interface has types and rates")

    @classmethod
    def named(cls, given: Mapping[str, Any]) -> Self:
        """From the keyword arguments of a function of the Python API."""
        known = [field.name for field in fields(cls)]
        for name in given:
            if name not in known:
                raise InputError(unknown("option", name, known))
        return cls(**given)

    def outputs(self) -> list[Output]:
        return [Output("--log", self.log), Output("--fsw-log", self.fsw_log)]

    @property
    def starts_users_code(self) -> bool:
        """Whether Gyrostat is to start the user's flight software, in place of ours."""
        return bool(self.fsw or self.fsw_command)

    @property
    def link(self) -> LinkOptions:
        # Linux suspends a real-time process that never sleeps, so one with priority must not poll.
        keys, baud = Path(self.keys) if self.keys else None, self.baud or DEFAULT_BAUD
        return LinkOptions(baud, keys, self.insecure, not self.priority, self.listen, self.dtr, self.rts)

    def wall_tick(self, period: float) -> float:
        """Wall time between ticks; zero in lockstep."""
        return period / self.speed if self.realtime else 0.0

    @property
    def patience(self) -> float:
        """How long a connected peer may be silent."""
        return self.timeout or DEFAULT_TIMEOUT


def is_own_link(links: Links) -> bool:
    return isinstance(links, str) and links in OWN_LINKS


def named_links(given: Links) -> dict[str, str]:
    """By the name of the port, which is empty for messages that name none."""
    if isinstance(given, Mapping):
        return dict(given)
    found: dict[str, str] = {}
    for text in [given] if isinstance(given, str) else given:
        named = re.fullmatch(r"([\w-]+)=(.+)", text)
        name, url = named.groups() if named else ("", text)
        if name in found:
            raise InputError(f"--link is given twice for {name}" if name else "--link is given twice")
        found[name] = url
    return found


def one_link(links: Links) -> str:
    """Without an interface there is only one."""
    if list(urls := named_links(links)) != [""]:
        raise InputError("--link NAME=URL is for the ports of an --interface")
    return urls[""]
