"""Links carry whole messages between the two sides. `open_link` picks one by the scheme of a URL."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

from protocol.errors import InputError
from protocol.links.addresses import split_query
from protocol.links.base import Link, LinkOptions
from protocol.wire.framing import COBS_CRC, RAW, Framing


class Scheme(NamedTuple):
    """One kind of URL. `open` imports its link's library only when it is called."""

    open: Callable[[str, bool, LinkOptions, Framing], Link]  # takes the URL, and whether this side serves
    is_zeromq: bool = False  # so the URL is ZeroMQ's to read, and has none of our settings after a `?`
    can_listen: bool = False  # whether `--listen` applies


def _open_zeromq(url: str, serve: bool, options: LinkOptions, framing: Framing) -> Link:
    from protocol.links.zeromq import ClientLink, ServerLink

    if framing is RAW:
        raise InputError(f"{url} is a ZeroMQ address, which carries only our own protocol; plain TCP is socket://")
    return ServerLink(url, options) if serve else ClientLink(url, options)


def _open_tcp(url: str, serve: bool, options: LinkOptions, framing: Framing) -> Link:
    from protocol.links.internet import TcpLink

    return TcpLink(url, options, framing)


def _open_udp(url: str, serve: bool, options: LinkOptions, framing: Framing) -> Link:
    from protocol.links.internet import UdpLink

    if framing is not RAW:
        raise InputError("udp:// needs --interface; our own protocol goes over tcp://, socket:// or a serial port")
    return UdpLink(url, options)


def _open_serial(url: str, serve: bool, options: LinkOptions, framing: Framing) -> Link:
    from protocol.links.serial_line import SerialLink

    return SerialLink(url, options, framing)


SCHEMES = {
    "tcp": Scheme(_open_zeromq, is_zeromq=True),
    "ipc": Scheme(_open_zeromq, is_zeromq=True),
    "socket": Scheme(_open_tcp, can_listen=True),
    "udp": Scheme(_open_udp, can_listen=True),
}
_SERIAL = Scheme(_open_serial)  # for the name of a port, and for any other URL, which pyserial may know


def scheme_of(url: str) -> Scheme:
    name, separator, _ = url.partition("://")
    return SCHEMES.get(name, _SERIAL) if separator else _SERIAL


def is_socket(url: str) -> bool:
    """Whether it is a ZeroMQ address."""
    return scheme_of(url).is_zeromq


def open_link(url: str, *, serve: bool, options: LinkOptions, framing: Framing = COBS_CRC) -> Link:
    """Open a ZeroMQ address, which the plant serves and the flight software connects to; or TCP, UDP or a port."""
    scheme = scheme_of(url)
    if not scheme.is_zeromq:
        url, settings = split_query(url)
        options = dataclasses.replace(options, **{name: int(value or 0) for name, value in settings.items()})  # type: ignore[arg-type]
        if options.listen is not None and not (scheme.can_listen and 0 <= options.listen < 65536):
            raise InputError("--listen takes a port number, and is for udp:// and socket:// links")
    return scheme.open(url, serve, options, framing)
