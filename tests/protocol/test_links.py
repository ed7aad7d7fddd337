import contextlib
import socket
import stat
import threading

import pytest

from protocol.errors import InputError, LinkError
from protocol.links import LinkOptions, open_link
from protocol.links.base import Link
from protocol.links.impaired import ImpairedLink, Impairments
from protocol.links.sockets import checked_address, make_keys
from protocol.wire.framing import frame
from support import NullModem, wait_for

PLAIN = LinkOptions()


def opened(url, serve=False, options=PLAIN):
    return contextlib.closing(open_link(url, serve=serve, options=options))


def delivered(sender, receiver, message=b"ping"):
    return wait_for(lambda: sender.send(message) or receiver.receive(0.05) == message, timeout=20)


def test_sockets_keep_to_loopback_unless_told_otherwise():
    assert checked_address("tcp://:5555", PLAIN, serve=True) == "tcp://127.0.0.1:5555"
    assert checked_address("tcp://localhost:1", PLAIN, serve=False) == "tcp://127.0.0.1:1"
    for url in ("tcp://0.0.0.0:5555", "tcp://*:5555", "tcp://bench.invalid:5555", "tcp://127.0.0.1;bench.invalid:1"):
        with pytest.raises(InputError, match="--insecure"):
            checked_address(url, PLAIN, serve=True)
        assert checked_address(url, LinkOptions(insecure=True), serve=True) == url
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        checked_address("tcp://127.0.0.1", PLAIN, serve=True)


def test_a_taken_address_is_refused(address, tmp_path):
    for url in ("tcp://127.0.0.1:*", address):
        with opened(url, serve=True) as first, pytest.raises(LinkError, match="already in use"):
            open_link(first.url, serve=True, options=PLAIN)
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(LinkError, match="a file of that name exists"):
        open_link(f"ipc://{tmp_path}/notes", serve=True, options=PLAIN)
    assert (tmp_path / "notes").read_text() == "mine"


def test_only_the_right_key_gets_anything_in_or_out(tmp_path):
    right, wrong = tmp_path / "right", tmp_path / "wrong"
    make_keys(right)
    make_keys(wrong)
    (wrong / "server.key").write_bytes((right / "server.key").read_bytes())  # the server's key is no secret
    assert stat.S_IMODE((right / "client.key_secret").stat().st_mode) == 0o600
    with pytest.raises(InputError, match="already holds keys"):
        make_keys(right)

    with opened("tcp://127.0.0.1:*", True, LinkOptions(keys=right)) as server:
        for options in (LinkOptions(keys=wrong), PLAIN):
            with opened(server.url, options=options) as stranger:
                for _ in range(25):
                    stranger.send(b"let me in")
                    server.send(b"secret")
                    assert (server.receive(0.02), stranger.receive(0.0)) == (None, None)
        with opened(server.url, options=LinkOptions(keys=right)) as client:
            assert delivered(client, server)
            server.adopt()
            assert delivered(server, client)


def test_a_port_that_is_missing_or_in_use_is_named(modem, tmp_path):
    with pytest.raises(LinkError, match="no such port"):
        open_link(str(tmp_path / "ttyUSB9"), serve=False, options=PLAIN)
    with opened(modem.a), pytest.raises(LinkError, match="another program"):
        open_link(modem.a, serve=False, options=PLAIN)


def test_an_unplugged_port_is_reopened_when_it_returns(tmp_path):
    with contextlib.ExitStack() as stack:
        with NullModem(tmp_path) as cable:
            a, b = stack.enter_context(opened(cable.a)), stack.enter_context(opened(cable.b))
            assert delivered(a, b)
        for _ in range(5):
            a.send(b"lost")
            b.receive(0.02)
        with NullModem(tmp_path):
            assert wait_for(lambda: (a.receive(0), a.send(b"again"), b.receive(0.05))[-1] == b"again")


def test_a_peer_that_never_reads_blocks_no_send(address):
    def flood(link):
        for _ in range(5000):
            link.send(bytes(1000))

    with opened("pty") as line, opened(address, serve=True) as server, opened(address) as client:
        assert delivered(client, server)
        server.adopt()
        for link in (line, server, client):
            sending = threading.Thread(target=flood, args=[link], daemon=True)
            sending.start()
            sending.join(30)
            assert not sending.is_alive()


def test_a_serial_port_behind_a_socket():
    with (
        socket.create_server(("127.0.0.1", 0)) as bridge,
        opened(f"socket://127.0.0.1:{bridge.getsockname()[1]}") as link,
    ):
        far_end, _ = bridge.accept()
        with far_end:
            far_end.sendall(frame(b"in"))
            assert wait_for(lambda: link.receive(0.05)) == b"in"
            link.send(b"out")
            assert far_end.recv(100) == frame(b"out")


def test_a_port_with_no_descriptor_is_polled():
    with opened("loop://") as link:
        assert delivered(link, link)


class Wire(Link):
    url = "wire"

    def __init__(self):
        self.sent = []

    def send(self, *messages):
        self.sent += messages

    def receive(self, timeout):
        return None

    def close(self):
        pass


@pytest.mark.parametrize(("fault", "arriving"), [("drop", 1800), ("damage", 1800), ("repeat", 2200)])
def test_impairments_strike_as_often_as_asked(fault, arriving):
    link = ImpairedLink(wire := Wire(), Impairments(**{fault: 0.1}), seed=0)
    link.send(*[b"message"] * 2000)
    assert len(wire.sent) == pytest.approx(arriving, abs=50)
    assert set(wire.sent) == {b"message"}


def test_a_baud_limit_paces_frames():
    now = 0.0
    link = ImpairedLink(wire := Wire(), Impairments(baud=10_000), seed=0, now=lambda: now)
    link.send(*[bytes(93)] * 5)  # 100 bytes each on the line, so 0.1 s
    now = 0.35
    link.receive(0)
    assert len(wire.sent) == 3


def test_what_a_link_cannot_take_is_counted(address):
    throttled = ImpairedLink(Wire(), Impairments(baud=10_000), seed=0, now=lambda: 0.0)
    throttled.send(*[bytes(93)] * 100)
    assert throttled.unsent == 100 - 41  # what fits its buffer of 4096 bytes

    with opened("pty") as deaf:
        for _ in range(100):
            deaf.send(bytes(20_000), b"more")
        assert 170 <= deaf.unsent <= 200

    with opened(address) as client:
        for _ in range(100):
            client.send(b"anyone?")
        assert client.unsent > 80
        with opened(address, serve=True) as server:
            wait_for(lambda: server.receive(0.05))
            server.adopt()
            client.close()
            wait_for(lambda: (server.send(b"gone?"), server.receive(0.01), server.unsent)[-1])
