"""The flight software's end of a wire format."""

from abc import ABC, abstractmethod
from typing import Any

from hil.transport.health import LinkHealth
from hil.transport.schedules import Schedule, Tick
from protocol.wire.interface.translator import Translator
from protocol.wire.messages import Command, Telemetry


class FswEndpoint(ABC):
    health: LinkHealth
    session = 0  # it changes whenever the flight software is to start afresh
    connections = 0  # how often the plant has been joined, each time with timing of its own
    translator: Translator | None = None  # if its messages go through an interface
    has_ended = False  # whether the run is complete

    @abstractmethod
    def connect(self, timeout: float | None) -> None:
        """Wait for the plant or the devices: for ever, unless there is a timeout."""

    @abstractmethod
    def schedule(self) -> Schedule:
        """A new one of the kind that suits this peer, once it is connected."""

    def poll(self, timeout: float) -> None:  # noqa: B027 - a peer that sets the pace has nothing to say between ticks
        """Take what comes between ticks."""

    @abstractmethod
    def receive(self, tick: Tick) -> Telemetry | None:
        """The input of this tick's cycle, as it stands by the deadline. None if the run has ended instead.

        Raises `LinkError` if the peer is lost, unless told to reconnect.
        """

    @abstractmethod
    def send(self, command: Command, telemetry: Telemetry) -> None:
        """Answer that telemetry. If the line rounds the command, its values become those that the peer has."""

    def stop(self) -> None:  # noqa: B027 - a plant stops its own actuators
        """The loop is over, for whatever reason."""

    def finish(self) -> None:  # noqa: B027
        """The run is complete. Raises `LinkError` if the peer was not there to its end."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The link's health, for a result."""

    @abstractmethod
    def close(self, reason: str) -> None: ...
