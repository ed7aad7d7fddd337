"""Links carry whole messages between the two sides. `open_link` picks one from a URL."""

from protocol.links.base import Link, LinkOptions
from protocol.wire.framing import COBS_CRC, Framing


def is_socket(url: str) -> bool:
    return url.startswith(("tcp://", "ipc://"))


def open_link(url: str, *, serve: bool, options: LinkOptions, framing: Framing = COBS_CRC) -> Link:
    """Open a ZeroMQ address, which the plant serves and the flight software connects to, or a serial port."""
    if is_socket(url):
        from protocol.links.zeromq import ClientLink, ServerLink

        return ServerLink(url, options) if serve else ClientLink(url, options)
    from protocol.links.serial_line import SerialLink

    return SerialLink(url, options.baud, framing)
