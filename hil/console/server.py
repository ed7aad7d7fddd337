"""The web server: on loopback, with no sharing, and closed to pages from any other origin."""

import contextlib
import io
from http import HTTPStatus
from typing import Any
from unittest import mock

import viser
import websockets.asyncio.server

from protocol.errors import LinkError

_OWN_HOSTS = ("127.0.0.1", "localhost")


class _PrivateServer(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Hiding the button is not enough: any client can ask for the tunnel."""


def start_server(port: int) -> viser.ViserServer:
    """Serve on `port`, or on the next free one."""
    serve, guarded = websockets.asyncio.server.serve, []

    def guarded_serve(*arguments: Any, process_request: Any, **keywords: Any) -> Any:
        def guard(connection: Any, request: Any) -> Any:
            if not _from_own_page(request.headers):
                return connection.respond(HTTPStatus.FORBIDDEN, "This console serves its own page only.\n")
            if response := process_request(connection, request):
                response.headers["X-Frame-Options"] = "DENY"
            return response

        guarded.append(True)
        return serve(*arguments, process_request=guard, **keywords)

    # Viser checks no origin and has no hook for it, so the check goes in where it opens its socket.
    with (
        mock.patch.object(websockets.asyncio.server, "serve", guarded_serve),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        server = _PrivateServer(host="127.0.0.1", port=port, label="Gyrostat", verbose=False)
    if not guarded:
        server.stop()
        raise LinkError("this version of viser cannot be closed to other origins; install the one in constraints.txt")
    server.gui.configure_theme(
        control_width="large", dark_mode=True, show_logo=False, show_share_button=False, brand_color=(31, 111, 178)
    )
    return server


def _from_own_page(headers: Any) -> bool:
    """The host is checked too, since another site can point its own name at loopback."""
    hosts, origins = headers.get_all("Host"), headers.get_all("Origin")
    return len(hosts) == 1 and hosts[0].rsplit(":", 1)[0] in _OWN_HOSTS and origins in ([], [f"http://{hosts[0]}"])
