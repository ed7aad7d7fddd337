"""Links where the libraries and the platform do not do what one would assume."""

import contextlib
import os
import resource
import socket
import termios
import threading
from unittest import mock

import pytest
import serial
import serial.rfc2217
import zmq

from protocol.errors import InputError, LinkError
from protocol.links import open_link, ports
from protocol.links.base import LinkOptions
from protocol.links.sockets import Endpoint, make_keys
from support import wait_for


def opened(stack, url, serve=False, **options):
    return stack.enter_context(contextlib.closing(open_link(url, serve=serve, options=LinkOptions(**options))))


def comes_through(sender, receiver):
    return wait_for(lambda: sender.send(b"hello") or sender.receive(0.01) or receiver.receive(0.05), 20) == b"hello"


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


def test_rfc2217_waits_for_its_server_and_reads_whole_messages(stack):
    listener, loop = stack.enter_context(socket.socket()), serial.serial_for_url("loop://", timeout=0)
    listener.bind(("127.0.0.1", 0))

    def serve():
        with listener.accept()[0] as line, contextlib.suppress(OSError):
            manager = serial.rfc2217.PortManager(loop, mock.Mock(write=line.sendall))
            while data := line.recv(4096):
                loop.write(b"".join(manager.filter(data)))
                line.sendall(b"".join(manager.escape(loop.read(loop.in_waiting))))

    link = opened(stack, f"rfc2217://127.0.0.1:{listener.getsockname()[1]}")
    assert not link.has_peer()
    listener.listen()
    threading.Thread(target=serve, daemon=True).start()
    wait_for(link.has_peer, 20)
    link.send(message := bytes(range(256)) * 4)
    wait_for(lambda: link._port._port.in_waiting > len(message), 20)
    assert message in (link.receive(0.5), link.receive(0.5))


def test_a_tcp_bridge_may_come_up_late_and_go_away_and_come_back(stack):
    with socket.socket() as trial:
        trial.bind(("127.0.0.1", 0))
        port = trial.getsockname()[1]
    caller = opened(stack, f"socket://127.0.0.1:{port}")
    assert wait_for(lambda: caller.receive(0.01) or caller.trouble).startswith("nothing listens")
    for _ in range(2):
        with contextlib.ExitStack() as bridge:
            assert comes_through(caller, opened(bridge, f"socket://:{port}"))
    for scheme in ("socket", "rfc2217"):
        with pytest.raises(InputError, match="has no port number"):
            opened(stack, f"{scheme}://localhost")


def test_a_failed_handshake_names_the_keys_and_is_tried_again(stack, tmp_path, address):
    make_keys(tmp_path)
    caller = opened(stack, address, keys=tmp_path)
    with contextlib.ExitStack() as wrong:
        opened(wrong, address, serve=True)
        assert "--keys" in wait_for(lambda: caller.receive(0.05) or caller.trouble, 20)
    assert comes_through(caller, opened(stack, address, serve=True, keys=tmp_path))


def test_a_termios_error_is_explained_at_first_and_survived_when_reopening(stack, modem):
    failure = termios.error(5, "Input/output error")
    with mock.patch.object(serial.Serial, "open", side_effect=failure), pytest.raises(LinkError, match="Input/output"):
        opened(stack, modem.a)
    first, second = opened(stack, modem.a), opened(stack, modem.b)
    with mock.patch.object(serial.Serial, "open", side_effect=failure) as reopening:
        first._lost = True
        wait_for(lambda: reopening.call_count > 1)
    assert comes_through(first, second)


def test_dtr_and_rts_are_set_before_the_port_opens(stack, modem):
    states, real = [], serial.Serial.open
    with mock.patch.object(serial.Serial, "open", lambda port: states.append((port.dtr, port.rts)) or real(port)):
        opened(stack, modem.a)
        opened(stack, modem.b, dtr=False, rts=False)
    assert states == [(True, True), (False, False)]


def test_a_port_that_is_held_without_a_lock_is_named(stack, modem):
    link = opened(stack, modem.a)
    assert not link.trouble
    with open(modem.a, "rb", buffering=0):
        assert link.trouble.startswith("another program has it open")
    with open("/dev/zero", "rb"), pytest.raises(LinkError, match="another program has it open"):
        ports.open_or_explain("/dev/zero", LinkOptions())


def test_links_work_with_over_1024_files_open(stack, modem, address):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], min(4096, limits[1])), limits[1]))
    stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
    for _ in range(1100):
        stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
    server, listener = opened(stack, address, serve=True), opened(stack, "socket://:*")
    assert comes_through(opened(stack, address), server)
    assert comes_through(opened(stack, listener.url), listener)
    assert comes_through(opened(stack, modem.a), opened(stack, modem.b))


def test_a_sockets_path_is_measured_in_bytes_and_removed(stack, address):
    with pytest.raises(InputError, match="has 125 bytes"):
        opened(stack, "ipc:///tmp/" + "\N{LATIN SMALL LETTER E WITH ACUTE}" * 60, serve=True)
    open_link(address, serve=True, options=LinkOptions()).close()
    assert not os.path.exists(address.removeprefix("ipc://"))


def test_a_watcher_calls_afresh_when_its_publisher_goes_dead_without_a_word(stack):
    """A relay that stops carrying, and keeps its connections open, is what a host without power looks like."""
    with mock.patch("protocol.links.sockets._HEARTBEAT", (50, 200)):
        publisher = stack.enter_context(contextlib.closing(Endpoint(zmq.PUB, "tcp://:*", LinkOptions(), serve=True)))
        relay = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        watcher = Endpoint(zmq.SUB, f"tcp://:{relay.getsockname()[1]}", LinkOptions(), serve=False)
    stack.callback(watcher.close)
    relay.settimeout(20)
    ends = [relay.accept()[0], socket.create_connection(("127.0.0.1", int(publisher.url.rpartition(":")[2])))]
    watcher.socket.subscribe(b"")
    while not watcher.socket.poll(10):
        publisher.socket.send(b"row")
        for source, destination in (ends, ends[::-1]):
            with contextlib.suppress(BlockingIOError):
                destination.sendall(source.recv(4096, socket.MSG_DONTWAIT))
    with ends[0], ends[1], relay.accept()[0] as again:
        assert again.recv(1) == b"\xff"  # the start of a new greeting
