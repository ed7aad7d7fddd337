"""What every link offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class LinkOptions:
    baud: int = 115200
    keys: Path | None = None  # a folder of CURVE keys
    insecure: bool = False  # allow an address beyond loopback without keys
    poll: bool = True  # spend processor time to wake on time
    listen: int | None = None  # the port at which UDP answers come, or at which a TCP peer is awaited
    dtr: bool = True  # whether a serial port's control lines are asserted
    rts: bool = True


class Link(ABC):
    """Delivers each message whole or not at all. No call blocks for longer than its timeout."""

    url: str  # where the peer finds this end, or where this end looks for the peer
    baud: int | None = None  # set where the line's speed limits what it carries
    whole = False  # whether what it receives comes in datagrams, and not as a stream
    trouble = ""  # what it has noticed that may explain a silence
    foreign = 0  # datagrams from other hosts, which were dropped
    _unsent = 0

    @property
    def damaged(self) -> int:
        """How many frames were dropped for a bad checksum or length."""
        return 0

    @property
    def unsent(self) -> int:
        """How many messages were dropped because the link could not take them."""
        return self._unsent

    @abstractmethod
    def send(self, *messages: bytes) -> None:
        """Send to the peer. What the link cannot take now is dropped, and counted."""

    @abstractmethod
    def receive(self, timeout: float) -> bytes | None:
        """The next message. None may come before the timeout, so callers watch their own deadline."""

    @abstractmethod
    def close(self) -> None: ...

    def has_peer(self) -> bool:
        """False while it knows that what it sends would be lost."""
        return True

    def reply(self, message: bytes) -> None:
        """Send to whoever sent the last message, even if that is not the peer."""
        self.send(message)

    def adopt(self) -> None:  # noqa: B027 - only a link with many possible peers has work to do
        """Make whoever sent the last message the peer."""
