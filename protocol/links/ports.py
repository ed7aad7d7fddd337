"""Opening a serial port or making a pseudo-terminal, and reading and writing either."""

import contextlib
import errno
import io
import os
import re
import select
import sys
import time
from pathlib import Path
from typing import Any

import serial

from protocol.errors import InputError, LinkError
from protocol.links.addresses import host_and_port
from protocol.links.base import LinkOptions
from protocol.links.waiting import ready

if sys.platform == "win32":
    _termios_error = OSError
else:
    from termios import error as _termios_error

FAILURES = OSError, ValueError, TypeError, _termios_error  # of a port that is unplugged, or closed under us
WRITE_TIMEOUT = 0.5  # s
_POLL_EVERY = 0.0005  # s, on a port that cannot be waited on
_FLUSHED_WITHIN = 0.3  # s; a peer that opens a port often throws away what it holds
_PTY = re.compile(r"/dev/(pts/|ttys)\d+$")  # on Linux and on macOS
_FASTEST_PTY = 230400  # baud that macOS lets one be set to, though it has no speed
_TAKEN = "another program has it open"


class Port:
    """One that has a descriptor is read and written through that, since pyserial fails on one beyond 1023."""

    def __init__(self, url: str, options: LinkOptions) -> None:
        self.name = url
        write_timeout = None if url.startswith("rfc2217://") else WRITE_TIMEOUT  # which does not support one
        baud = min(options.baud, _FASTEST_PTY) if _PTY.match(os.path.realpath(url)) else options.baud
        port: Any = serial.serial_for_url(
            url, baud, timeout=0, write_timeout=write_timeout, exclusive=True, do_not_open=True
        )
        port.dtr, port.rts = options.dtr, options.rts
        port.open()
        with contextlib.suppress(AttributeError, NotImplementedError, ValueError, OSError):
            port.set_low_latency_mode(True)  # Linux only, and a driver may refuse
        self._port, self._descriptor = port, None
        with contextlib.suppress(io.UnsupportedOperation):  # Windows and rfc2217:// have none
            self._descriptor = port.fileno() if "://" not in url else None

    def has_peer(self) -> bool:
        return True

    def read(self, timeout: float) -> bytes:
        if self._descriptor is None:
            data = b""
            while len(data) < 4096 and (more := self._port.read(4096)):  # rfc2217:// gives one byte a call
                data += more
            time.sleep(0.0 if data else min(timeout, _POLL_EVERY))
            return data
        if not ready(self._descriptor, timeout):
            return b""
        with contextlib.suppress(BlockingIOError):
            if not (data := os.read(self._descriptor, 4096)):
                raise OSError(errno.EIO, "it is unplugged")
            return data
        return b""

    def write(self, data: bytes) -> None:
        if self._descriptor is None:
            self._port.write(data)
        while data and self._descriptor is not None:
            if not ready(self._descriptor, WRITE_TIMEOUT, to_write=True):
                raise serial.SerialTimeoutException
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._descriptor, data) :]

    def close(self) -> None:
        self._descriptor = self._descriptor and -1
        self._port.close()


class PseudoTerminal(Port):
    """The master end of a new one."""

    def __init__(self) -> None:
        self._master = 0
        self._slave: int | None = None  # it stays open, so that peers may come and go
        self._opened_at: float | None = None
        if sys.platform == "win32":
            raise LinkError("this system has no pseudo-terminals; use a pair of real or virtual ports")
        import tty

        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.name, self._descriptor = os.ttyname(self._slave), self._master

    def has_peer(self) -> bool:
        """The master is hung up while nobody has the other end open, so ours is closed until the peer comes."""
        if sys.platform == "win32":
            return False
        if self._opened_at is None:
            if self._slave is not None:
                os.close(self._slave)
                self._slave = None
            poller = select.poll()
            poller.register(self._master, 0)
            if poller.poll(0):
                return False
            self._slave, self._opened_at = os.open(self.name, os.O_RDWR | os.O_NOCTTY), time.perf_counter()
        return time.perf_counter() - self._opened_at > _FLUSHED_WITHIN

    def read(self, timeout: float) -> bytes:
        if self._slave is None:
            time.sleep(min(timeout, 0.005))
            return b""
        return super().read(timeout)

    def close(self) -> None:
        # Closing the master throws away what the peer has not read, so give it a moment for the goodbye.
        for _ in range(25 if self._slave is not None else 0):
            time.sleep(0.01)
            if not ready(self._slave or -1, 0.0):
                break
        self._descriptor = -1
        for descriptor in filter(None, (self._master, self._slave)):
            os.close(descriptor)


def open_or_explain(url: str, options: LinkOptions) -> Port | None:
    """None for a port on the network that is not there yet."""
    if url.startswith("rfc2217://"):
        host_and_port(url)
    elif not os.path.realpath(url).startswith("/dev/pts/") and (other := other_holder(url)):
        raise LinkError(f"cannot open serial port {url}: {other}")
    try:
        return Port(url, options)
    except (ValueError, OverflowError) as error:
        raise InputError(f"cannot use {url} at {options.baud} baud: {error}") from None
    except FAILURES as error:
        if isinstance(error.__context__, ConnectionError | TimeoutError):
            return None
        reasons = {
            errno.ENOENT: "there is no such port (list them with `python -m serial.tools.list_ports`)",
            errno.EACCES: "permission denied (on Linux, join the group that owns it, usually dialout)",
            errno.EAGAIN: _TAKEN,
            errno.EBUSY: _TAKEN,
        }
        # On Windows pyserial gives no number, but only the text of the error. Access is denied to a port in use.
        named = {"FileNotFoundError(": errno.ENOENT, "PermissionError(": errno.EBUSY}
        number = next((number for name, number in named.items() if name in str(error)), next(iter(error.args), 0))
        raise LinkError(f"cannot open serial port {url}: {reasons.get(number, error)}") from None


def other_holder(url: str, own: int = 0) -> str:
    """A lock keeps out only those who ask for it, so on Linux the open files of other programs are looked through.
    Whoever has a pseudo-terminal's master may hold its other end once. This process may hold it `own` times."""
    device = os.path.realpath(url)
    for process in Path("/proc").glob("[0-9]*") if device.startswith("/dev/") else ():
        held = []
        with contextlib.suppress(OSError):
            for descriptor in (process / "fd").iterdir():
                with contextlib.suppress(OSError):
                    held.append(os.readlink(descriptor))
            masters = device.startswith("/dev/pts/") and any(name.endswith("/ptmx") for name in held)
            if held.count(device) > masters + own * (process.name == str(os.getpid())):
                return f"{_TAKEN} ({(process / 'comm').read_text().strip()}, process {process.name})"
    return ""
