"""A board that is reset leaves its old TCP connection open and silent."""

import contextlib
import socket

import pytest

from protocol.links import internet, open_link
from protocol.links.base import LinkOptions
from protocol.wire.framing import frame
from support import wait_for


@pytest.fixture
def link():
    with contextlib.closing(open_link("socket://:*", serve=True, options=LinkOptions())) as link:
        yield link


@pytest.fixture
def call(link):
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(socket.create_connection(("127.0.0.1", int(link.url.rpartition(":")[2])), 20))


def test_a_new_connection_replaces_a_silent_one(link, call, monkeypatch):
    monkeypatch.setattr(internet, "_SILENT_AFTER", 0.05)
    call().sendall(frame(b"cut short")[:6])
    wait_for(link.has_peer, 20)
    call().sendall(frame(b"again"))
    assert wait_for(lambda: link.receive(0.01), 20) == b"again"


def test_a_peer_that_speaks_is_not_replaced(link, call, monkeypatch):
    monkeypatch.setattr(internet, "_SILENT_AFTER", 1000.0)
    first = call()
    wait_for(link.has_peer, 20)
    call().sendall(frame(b"second"))
    link.receive(0.01)
    first.sendall(frame(b"first"))
    assert wait_for(lambda: link.receive(0.01), 20) == b"first"


def test_an_idle_connection_is_probed(link, call):
    call()
    wait_for(link.has_peer, 20)
    assert link._peer.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
