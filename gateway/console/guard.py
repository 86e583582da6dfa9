"""Keeps other sites' pages from reading the console, or acting through it."""

import contextlib
import ipaddress
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from mappings.fields import split_address
from mappings.site import Console

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def same_origin(settings: Console) -> Middleware:
    origins = {origin.rstrip("/").lower() for origin in settings.origins}
    names = {"localhost", split_address(settings.listen)[0]}
    names |= {str(urlsplit(origin).hostname) for origin in origins}

    def is_ours(host: str) -> bool:
        """A name that anyone could point at us would make their page our own origin."""
        with contextlib.suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            return name in names or bool(ipaddress.ip_address(name))
        return False

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not is_ours(request.host):
            raise web.HTTPForbidden(text="This name is not in the site's [console] origins.")
        acts = request.method not in ("GET", "HEAD") or "Upgrade" in request.headers
        origin = request.headers.get("Origin", "").lower()
        if (acts or origin) and origin not in (
            f"{request.scheme}://{request.host}".lower(),
            *origins,
        ):
            raise web.HTTPForbidden(text="This origin is not in the site's [console] origins.")
        return await handler(request)

    return middleware


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
    response.headers["Server"] = "Pasarela"
    if request.path.startswith("/api/"):
        response.headers["Cache-Control"] = "no-store"
