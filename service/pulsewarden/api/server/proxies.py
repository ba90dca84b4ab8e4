"""Finds the caller's address when the service is behind a proxy."""

import ipaddress
import os

from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

_PEER = "pulsewarden.peer"


def behind_proxies(app: ASGIApp) -> ASGIApp:
    """Trust the `X-Forwarded-` headers of the proxies in `FORWARDED_ALLOW_IPS`.

    uvicorn accepts any text as the client's address, which would let a caller write anything into
    the audit log. If the text is not an IP address, the address of the direct peer is used.
    """

    async def checked(scope: Scope, receive: Receive, send: Send) -> None:
        client, peer = scope.get("client"), scope.pop(_PEER)
        if client and client is not peer:
            try:
                # An IPv6 address may end in "%" and any text.
                scope["client"] = str(ipaddress.ip_address(client[0].partition("%")[0])), client[1]
            except ValueError:
                scope["client"] = peer
        await app(scope, receive, send)

    trusted = os.environ.get("FORWARDED_ALLOW_IPS", "127.0.0.1,::1")
    forwarding: ASGIApp = ProxyHeadersMiddleware(checked, trusted)  # type: ignore[arg-type,assignment]

    async def noting_the_peer(scope: Scope, receive: Receive, send: Send) -> None:
        scope[_PEER] = scope.get("client")
        await forwarding(scope, receive, send)

    return noting_the_peer
