"""Hosts and ports in URLs, and the rule that nothing listens beyond this machine unless it is told to."""

import ipaddress
import socket
from typing import Any, NamedTuple

from protocol.errors import InputError, LinkError


class Address(NamedTuple):
    family: socket.AddressFamily
    host: str
    port: int

    @property
    def is_local(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback

    def url(self, scheme: str) -> str:
        return f"{scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def split_query(url: str) -> tuple[str, dict[str, str]]:
    """A URL without our own settings, `?listen=PORT&baud=N`, and those. Any others are pyserial's."""
    base, _, query = url.partition("?")
    pairs = dict(item.partition("=")[::2] for item in query.split("&") if item)
    ours: dict[str, str] = {name: pairs.pop(name) for name in ("listen", "baud") if name in pairs}
    if wrong := [name for name, value in ours.items() if not value.isdecimal() and (value or name == "baud")]:
        raise InputError(f"in {url}, {wrong[0]} should be a whole number")
    rest = "&".join(f"{name}={value}".rstrip("=") for name, value in pairs.items())
    return base + (f"?{rest}" if rest else ""), ours


def host_and_port(url: str) -> tuple[str, int]:
    """The port is zero for `*`, which stands for any that is free."""
    scheme, _, rest = url.partition("?")[0].partition("://")
    host, colon, port = rest.rstrip("/").rpartition(":")
    if not colon or not (port == "*" or (port.isdecimal() and int(port) < 65536)):
        raise InputError(f"'{url}' has no port number; write {scheme}://HOST:PORT")
    return host.strip("[]"), int(port.replace("*", "0"))


def loopback_or_not(host: str) -> tuple[str, bool]:
    """The host, and whether it is this machine. No host, and `localhost`, mean loopback."""
    host = "127.0.0.1" if host in ("", "localhost") else host
    try:
        return host, ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host, False


def resolved(url: str, needs_waiver: bool, insecure: bool) -> Address:
    """A name is looked up only once it is allowed to be another machine."""
    host, port = host_and_port(url)
    host, local = loopback_or_not(host)
    if needs_waiver and not (local or insecure):
        raise InputError(
            f"{url} is not a loopback address, and anyone who can reach it could command the vehicle. "
            "This kind of link has no keys, so pass --insecure if the network is private"
        )
    try:
        found: Any = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))  # IPv4 first
    except (OSError, UnicodeError) as error:
        raise LinkError(f"cannot find the host of {url}: {error}") from None
    return Address(found[0], found[4][0], port)
