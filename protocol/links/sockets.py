"""Opening ZeroMQ sockets safely: loopback by default, and CURVE keys or an explicit waiver beyond it."""

import contextlib
import getpass
import os
import shutil
import socket as os_socket
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from typing import TypeAlias

import zmq
from zmq.utils import z85

from protocol.errors import GyrostatWarning, InputError, LinkError
from protocol.links.addresses import loopback_or_not
from protocol.links.base import LinkOptions
from protocol.wire.framing import MAX_MESSAGE

Socket: TypeAlias = zmq.Socket[bytes]

_QUEUE = 64  # messages; ZeroMQ's own 1000 would hold seconds of stale ones
_HEARTBEAT = 1000, 5000  # ms between pings, and without an answer, after which a watcher calls its publisher afresh
_FAILED_HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_KEY_FILES = ("server.key", "server.key_secret", "client.key", "client.key_secret")


def make_keys(folder: Path) -> None:
    """Write a key pair for the side that binds and one for the side that connects."""
    from zmq.auth import create_certificates

    if any((folder / name).exists() for name in _KEY_FILES):
        raise InputError(f"{folder} already holds keys; choose another folder")
    mask = os.umask(0o077)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("server", "client"):
            create_certificates(folder, name)
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}") from None
    finally:
        os.umask(mask)
    if sys.platform == "win32":  # which ignores the mask
        for path in folder.glob("*.key_secret"):
            words = ["icacls", str(path), "/inheritance:r", "/grant:r", f"{getpass.getuser()}:F"]
            if not shutil.which(words[0]) or subprocess.run(words, capture_output=True, check=False).returncode:
                warnings.warn(f"cannot make {path} private; other users may read it", GyrostatWarning, stacklevel=2)


class Endpoint:
    """One bound or connected socket, with its own context and, given keys, its own gatekeeper."""

    def __init__(self, kind: int, url: str, options: LinkOptions, *, serve: bool, queue: int = _QUEUE) -> None:
        address = checked_address(url, options, serve=serve)
        self._context = zmq.Context()
        self._dials, self._has_keys, self._path = "" if serve else address, bool(options.keys), ""
        self.socket: Socket = self._context.socket(kind)
        try:
            self.socket.sndhwm = self.socket.rcvhwm = queue
            self.socket.linger = 0
            self.socket.reconnect_ivl = 20
            self.socket.ipv6 = "[" in address
            self.socket.heartbeat_ivl, self.socket.heartbeat_timeout = _HEARTBEAT if kind == zmq.SUB else (0, 0)
            self._monitor = self.socket.get_monitor_socket(_FAILED_HANDSHAKES)
            if options.keys:
                self._secure(options.keys, serve)
            if serve:
                self.socket.maxmsgsize = MAX_MESSAGE
                _refuse_taken_path(address)
                self.socket.bind(address)
                self._path = address.removeprefix("ipc://") * address.startswith("ipc://")
            else:
                # Little may queue for a peer that is not there. ZMQ_IMMEDIATE would allow none, but
                # it also drops what a peer sent just before it closed, such as its goodbye.
                self.socket.sndhwm = 8
                self.socket.connect(address)
        except BaseException as error:
            self.close(linger=0)
            if isinstance(error, zmq.ZMQError):
                verb = "listen on" if serve else "connect to"
                raise LinkError(f"cannot {verb} {url}: {zmq.strerror(error.errno or 0).lower()}") from None
            raise
        self.url = self.socket.getsockopt_string(zmq.LAST_ENDPOINT) if serve else url

    def mend(self) -> str:
        """ZeroMQ never calls again after a failed handshake, so do that. Returns the likely cause, if one failed."""
        if not self._monitor.poll(0):
            return ""
        while self._monitor.poll(0):
            self._monitor.recv_multipart()
        if self._dials:
            with contextlib.suppress(zmq.ZMQError):
                self.socket.disconnect(self._dials)
            self.socket.connect(self._dials)
        own = "this side has --keys" if self._has_keys else "this side has no --keys"
        return f"ZeroMQ's handshake with a peer failed; {own}, and both need the same or none"

    def close(self, linger: int = 200) -> None:
        """Close, after at most `linger` milliseconds for what is still on its way out."""
        if (monitor := getattr(self, "_monitor", None)) and not monitor.closed:
            self.socket.disable_monitor()
            monitor.close(0)
        self.socket.close(linger)
        self._context.term()
        if self._path and not self._path.startswith("@"):
            with contextlib.suppress(OSError):
                os.unlink(self._path)

    def _secure(self, folder: Path, serve: bool) -> None:
        ours, theirs = ("server", "client") if serve else ("client", "server")
        self.socket.curve_publickey, self.socket.curve_secretkey = _load(folder / f"{ours}.key_secret")
        peer = _load(folder / f"{theirs}.key")[0]
        if not serve:
            self.socket.curve_serverkey = peer
            return
        self.socket.curve_server = True
        gate = self._context.socket(zmq.REP)
        gate.bind("inproc://zeromq.zap.01")
        threading.Thread(target=_admit_only, args=(z85.decode(peer), gate), daemon=True).start()


def _admit_only(key: bytes, gate: Socket) -> None:
    """Answers ZeroMQ's requests for authentication (ZAP, RFC 27) until its context ends. Without this, CURVE
    encrypts but lets in any client that knows the server's key. pyzmq's own thread does not run on Windows."""
    with contextlib.suppress(zmq.ContextTerminated), gate:
        gate.linger = 0
        while True:
            version, request, _, _, _, *credentials = gate.recv_multipart()
            status = b"200" if credentials == [b"CURVE", key] else b"400"
            gate.send_multipart([version, request, status, b"", b"", b""])


def checked_address(url: str, options: LinkOptions, *, serve: bool) -> str:
    """The address for ZeroMQ. `tcp://:5555` and `tcp://localhost:5555` mean loopback."""
    if url.startswith("ipc://") and len(url) > len("ipc://"):
        if zmq.IPC_PATH_MAX_LEN and (size := len(os.fsencode(url)) - len("ipc://")) > zmq.IPC_PATH_MAX_LEN:
            raise InputError(f"the path of {url} has {size} bytes, and a socket's may have {zmq.IPC_PATH_MAX_LEN}")
        return url
    host, _, port = url.removeprefix("tcp://").rpartition(":")
    if not url.startswith("tcp://") or not ((port.isdecimal() and int(port) < 65536) or (serve and port == "*")):
        raise InputError(f"'{url}' is not an address; write tcp://HOST:PORT or ipc://PATH")
    host, local = loopback_or_not(host)
    if not (local or options.keys or options.insecure):
        raise InputError(
            f"{url} is not a loopback address, and anyone who can reach it could command the vehicle. "
            "Make keys with `gyrostat keys DIR` and pass --keys DIR on both sides, or pass --insecure"
        )
    return f"tcp://{host}:{port}"


def _refuse_taken_path(address: str) -> None:
    """ZeroMQ would silently take over a path in use, and delete a file that stood there."""
    path = Path(address.removeprefix("ipc://"))
    if sys.platform == "win32" or not address.startswith("ipc://") or not path.exists():
        return
    if not path.is_socket():
        raise LinkError(f"cannot listen on {address}: a file of that name exists")
    with os_socket.socket(os_socket.AF_UNIX) as visitor:
        if visitor.connect_ex(str(path)) == 0:
            raise LinkError(f"cannot listen on {address}: address already in use")


def _load(path: Path) -> tuple[bytes, bytes]:
    from zmq.auth import load_certificate

    try:
        public, secret = load_certificate(path)
        if len(public) != 40 or (path.suffix == ".key_secret" and len(secret or b"") != 40):
            raise ValueError
    except (OSError, ValueError):
        raise InputError(f"{path} is missing or is not a key; make keys with `gyrostat keys DIR`") from None
    return public, secret or b""
