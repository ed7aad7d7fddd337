"""What the two ends of our own protocol share: a link with a codec on it."""

import contextlib
from collections.abc import Callable
from typing import Any

from hil.transport.health import LinkHealth
from protocol.links.base import Link
from protocol.wire.codec import BadMessageError, Codec, WrongVersionError
from protocol.wire.messages import Goodbye, Message

_GOODBYES = 3  # in case the line loses one


class ProtocolLink:
    def __init__(self, link: Link, codec: Codec, health: LinkHealth, on_wrong_version: Callable[[str], None]) -> None:
        self._link, self._codec, self._health, self._on_wrong_version = link, codec, health, on_wrong_version

    def receive(self, timeout: float) -> Message | None:
        """None also for a message that makes no sense, or that belongs to another session."""
        if (data := self._link.receive(timeout)) is None:
            return None
        try:
            message = self._codec.decode(data)
        except WrongVersionError as error:
            self._on_wrong_version(str(error))
            return None
        except BadMessageError as error:
            self._health.reject(str(error))
            return None
        if message is None:
            self._health.last_error = "its messages do not carry the session number of the welcome"
        return message

    def diagnostics(self) -> str:
        """What may explain a peer that never answers, to be put at the end of a sentence."""
        if trouble := self._link.trouble:
            return f"; {trouble}"
        if self._link.damaged:
            return f"; {self._link.damaged} damaged frames came, so check the baud rate and the framing"
        rejected = self._health.counts["rejected"]
        return f"; {rejected} messages came that made no sense: {self._health.last_error}" if rejected else ""

    def summary(self) -> dict[str, Any]:
        return {"url": self._link.url} | self._health.summary([self._link])

    def close(self, reason: str, has_peer: bool) -> None:
        with contextlib.closing(self._link):
            if has_peer:
                self._link.send(*[self._codec.control(Goodbye(reason))] * _GOODBYES)
