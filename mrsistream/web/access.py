"""Who may see the monitor: where it listens, and the checks that every request passes."""

import hmac
import re
import socket
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mrsistream.model.errors import InputError
from mrsistream.stream.addresses import ip_address, is_loopback, listen, split_address

_SHORTEST_TOKEN = 16
# plotly.js adds an empty style element and fills it by script; it draws heat maps as data: images.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_HEADERS = {
    "content-security-policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "cross-origin-resource-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
}


def open_port(address: str, token: str | None) -> socket.socket:
    """A listening socket for "PORT" or "HOST:PORT"."""
    host, port = split_address(address, "--http")
    if token is None and not is_loopback(host):
        raise InputError(f"--http {address}: other machines could reach the monitor, so it needs a --token")
    if token is not None and not re.fullmatch(rf"[!-~]{{{_SHORTEST_TOKEN},256}}", token):
        raise InputError(f"--token: must be {_SHORTEST_TOKEN} to 256 ASCII characters, with no spaces")
    return listen(host, port, "--http")


class Guard:
    """Lets through only reading, from our own page or a program, with the token if there is one."""

    def __init__(self, app: ASGIApp, address: str, bound: tuple[str, int], token: str | None) -> None:
        self._app, self._token, self._local = app, token, is_loopback(bound[0])
        self._names = {split_address(address, "--http")[0].lower(), socket.gethostname().lower()}
        self._cookie = f"mrsistream-{bound[1]}"  # cookies do not tell ports apart

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._intercept(Request(scope)) or self._app)(scope, receive, send_guarded)

    def _intercept(self, request: Request) -> Response | None:
        headers, is_page = request.headers, request.scope["path"] == "/"
        host = headers.get("host", "")
        if not self._is_our_name(host):
            return PlainTextResponse("Host: not a name of this monitor; use its IP address", 400)
        foreign = headers.get("origin", f"http://{host}") not in (f"http://{host}", f"https://{host}")
        if foreign or (not is_page and headers.get("sec-fetch-site") in ("cross-site", "same-site")):
            return PlainTextResponse("Origin: other sites may not read the monitor", 403)
        if request.method not in ("GET", "HEAD"):
            return PlainTextResponse("The monitor is read-only", 405, {"allow": "GET, HEAD"})
        if self._token is None:
            return None
        if is_page and self._is_token(request.query_params.get("token", "")):
            response = RedirectResponse("/", 303)  # takes the token off the screen
            response.set_cookie(self._cookie, self._token, httponly=True, samesite="lax")
            return response
        bearer = headers.get("authorization", "").removeprefix("Bearer ")
        if self._is_token(bearer) or self._is_token(request.cookies.get(self._cookie, "")):
            return None
        advice = "This monitor needs its token: open the address that ends in /?token=..."
        return PlainTextResponse(advice, 401, {"www-authenticate": "Bearer"})

    def _is_token(self, offered: str) -> bool:
        return self._token is not None and hmac.compare_digest(offered.encode(), self._token.encode())

    def _is_our_name(self, host: str) -> bool:
        """A site that points its own name at this machine (DNS rebinding) still sends that name."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        if name == "localhost" or is_loopback(name):
            return True
        return not self._local and (name in self._names or ip_address(name) is not None)
