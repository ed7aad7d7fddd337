"""How a run is carried out, as apart from what is simulated."""

import math
from dataclasses import dataclass
from pathlib import Path

from protocol.errors import InputError
from protocol.links.base import LinkOptions

DEFAULT_TIMEOUT = 5.0  # s
DEFAULT_BAUD = 115200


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

    def __post_init__(self) -> None:
        for name in ("speed", "timeout", "baud"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"--{name} must be above zero")
        if self.housekeeping < 0:
            raise InputError("--housekeeping must be zero, for none, or the number of ticks between messages")
        if self.speed != 1 and not self.realtime:
            raise InputError("--speed scales real time, so it needs --realtime")

    @property
    def link(self) -> LinkOptions:
        # Linux suspends a real-time process that never sleeps, so one with priority must not poll.
        return LinkOptions(
            self.baud or DEFAULT_BAUD, Path(self.keys) if self.keys else None, self.insecure, not self.priority
        )

    def wall_tick(self, period: float) -> float:
        """Wall time between ticks; zero in lockstep."""
        return self.realtime * period / self.speed

    @property
    def patience(self) -> float:
        """How long a connected peer may be silent."""
        return self.timeout or DEFAULT_TIMEOUT
