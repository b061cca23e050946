"""Keeps web pages away from a Prefect server.

Any page in the operator's browser can send requests to loopback. The browser names that page in ``Origin``. A page that
points its own DNS name at this machine passes for the same origin, but then that name stands in ``Host``.
"""

import ipaddress
import socket
from collections.abc import Awaitable, Callable, Iterable, MutableMapping
from typing import Any
from urllib.parse import urlsplit

from flows.runtime.access import is_loopback

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
NO_FRAMES = (b"content-security-policy", b"frame-ancestors 'none'")


class Guard:
    """An ASGI application that passes on only requests for this machine, from no page but the server's own."""

    def __init__(self, app: Callable[..., Awaitable[None]], host: str, hostnames: Iterable[str] = ()) -> None:
        self.app = app
        self.public = not is_loopback(host)
        self.listed = {name.lower() for name in hostnames}
        self.own = {host.lower()}
        if self.public:
            self.own |= {socket.gethostname().lower(), socket.getfqdn().lower()}

    def _is_ours(self, name: str) -> bool:
        if is_loopback(name) or name in self.own or name in self.listed:
            return True
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return self.public

    def refusal(self, host: str, origin: str | None) -> str | None:
        """Why a request with these headers is refused, if it is."""
        try:
            if not self._is_ours(urlsplit(f"//{host}").hostname or ""):
                return "This server does not answer to that host name; list it in [serve] hostnames."
            page = urlsplit(origin or "")
        except ValueError:
            return "The Host or Origin header is malformed."
        if origin is None or page.netloc.lower() == host.lower() or page.hostname in self.listed:
            return None
        return "This server takes no requests from other sites' pages."

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        async def send_unframed(message: Message) -> None:
            if message["type"] == "http.response.start":
                message = {**message, "headers": [*message.get("headers", ()), NO_FRAMES]}
            await send(message)

        headers = {name: value.decode("latin-1") for name, value in scope.get("headers", ())}
        refusal = scope["type"] != "lifespan" and self.refusal(headers.get(b"host", ""), headers.get(b"origin"))
        if not refusal:
            await self.app(scope, receive, send_unframed)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await send({"type": "http.response.start", "status": 403, "headers": [(b"content-type", b"text/plain")]})
            await send({"type": "http.response.body", "body": refusal.encode()})
