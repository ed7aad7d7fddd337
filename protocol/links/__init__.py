"""Links carry whole messages between the two sides. `open_link` picks one from a URL."""

import dataclasses

from protocol.errors import InputError
from protocol.links.addresses import split_query
from protocol.links.base import Link, LinkOptions
from protocol.wire.framing import COBS_CRC, RAW, Framing


def is_socket(url: str) -> bool:
    return url.startswith(("tcp://", "ipc://"))


def open_link(url: str, *, serve: bool, options: LinkOptions, framing: Framing = COBS_CRC) -> Link:
    """Open a ZeroMQ address, which the plant serves and the flight software connects to; or TCP, UDP or a port."""
    if is_socket(url):
        from protocol.links.zeromq import ClientLink, ServerLink

        if framing is RAW:
            raise InputError(f"{url} is a ZeroMQ address, which carries only our own protocol; plain TCP is socket://")
        return ServerLink(url, options) if serve else ClientLink(url, options)
    url, own = split_query(url)
    options = dataclasses.replace(options, **{name: int(value or 0) for name, value in own.items()})  # type: ignore[arg-type]
    if options.listen is not None and not (url.startswith(("socket://", "udp://")) and 0 <= options.listen < 65536):
        raise InputError("--listen takes a port number, and is for udp:// and socket:// links")
    if url.startswith("udp://") and framing is not RAW:
        raise InputError("udp:// needs --interface; our own protocol goes over tcp://, socket:// or a serial port")
    if url.startswith(("socket://", "udp://")):
        from protocol.links.internet import TcpLink, UdpLink

        return UdpLink(url, options) if url.startswith("udp://") else TcpLink(url, options, framing)
    from protocol.links.serial_line import SerialLink

    return SerialLink(url, options, framing)
