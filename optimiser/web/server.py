"""Listening on this machine's loopback address, and nowhere else."""

import socket
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

import uvicorn

from optimiser.errors import InputError
from optimiser.web.app import create_app
from optimiser.web.drafts import read_draft

_LOOPBACK = "127.0.0.1"
USUAL_PORT = 8765
"""A browser keeps what was typed by address, so the page comes back to the same one if it can."""


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Hanging up cancels the work in hand, which uvicorn would otherwise wait for."""
        for connection in list(self.server_state.connections):
            connection.transport.close()
        await super().shutdown(sockets)


def serve(study: Path | None, *, port: int | None, browser: bool) -> None:
    """Until Ctrl-C."""
    if study:
        read_draft(study, follow=True)
    with _listen(port) as listener:
        port = listener.getsockname()[1]
        config = uvicorn.Config(
            create_app(port, study), log_level="error", ws="none", proxy_headers=False, timeout_graceful_shutdown=5
        )
        address = f"http://{_LOOPBACK}:{port}/"
        print(f"The page is at {address} until you press Ctrl-C.", flush=True)
        if browser:  # opening some browsers does not return until they close
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        with suppress(KeyboardInterrupt):
            _Server(config).run([listener])


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, USUAL_PORT if port is None else port))
    except OSError:
        if port is None:
            return socket.create_server((_LOOPBACK, 0))
        raise InputError(
            f"is {port}, which is in use or not allowed. Choose another, or 0 for any.", "--port"
        ) from None
