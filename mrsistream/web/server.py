"""The monitor's web server."""

import asyncio
import ipaddress
import socket
import threading
from pathlib import Path
from typing import Self
from urllib.parse import urlencode

import uvicorn

from mrsistream.jobs.grid_preview import Reconstruction
from mrsistream.stream.addresses import join_address
from mrsistream.stream.events import Event
from mrsistream.web.access import Guard, open_port
from mrsistream.web.board import Board
from mrsistream.web.routes import Routes


class Monitor:
    """Binds at once to "PORT" (on loopback) or "HOST:PORT", and serves from a thread of its own.

    `url` is the address to open, with the port that was chosen and the token.
    """

    def __init__(
        self,
        address: str,
        store: Path,
        *,
        token: str | None = None,
        target_snr: float | None = None,
        fit: bool = False,
        grids: Reconstruction | None = None,
    ) -> None:
        self._board = Board()
        self._routes = Routes(self._board, store, target_snr, fit, grids or Reconstruction())
        self._socket = open_port(address, token)
        host, port = self._socket.getsockname()[:2]
        self.url = _url(host, port, token)
        config = uvicorn.Config(
            Guard(self._routes.app, address, (host, port), token),
            log_config=None,
            log_level="critical",
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            limit_concurrency=256,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def observe(self, event: Event) -> None:
        """Take note of an event. It only stores references, so no browser can hold up the caller."""
        self._board.observe(event)

    def close(self) -> None:
        self._server.should_exit = True
        self._routes.close()
        self._thread.join(timeout=2)  # a browser that has stopped reading would keep it for ever
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve(self) -> None:
        # Windows' default loop closes the listening socket for good if a client drops while it is accepted.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(self._server.serve([self._socket]))


def _url(host: str, port: int, token: str | None) -> str:
    if ipaddress.ip_address(host).is_unspecified:
        host = socket.gethostname()
    query = f"?{urlencode({'token': token})}" if token else ""
    return f"http://{join_address(host, port)}/{query}"
