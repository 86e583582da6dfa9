"""The console's routes. They serve its own page alone, and are no public API."""

import asyncio
import contextlib
import itertools
import logging
import os
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from socket import SO_SNDBUF, SOL_SOCKET
from typing import Annotated, Any, TypeVar

import msgspec
from aiohttp import WSMsgType, web
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec import Meta

from gateway.commands.logins import LONGEST, unseal
from gateway.commands.tokens import Arguments
from gateway.console import guard
from gateway.console.description import about_point, describe
from gateway.console.history import History
from gateway.console.hub import Hub, Screen
from gateway.console.orders import Orders
from gateway.console.renewal import Keys
from gateway.console.sessions import Session, Sessions, Throttle
from mappings.problems import Unusable
from mappings.samples import now_ms
from mappings.site import Site
from simulator import control

log = logging.getLogger(__name__)

STATIC = Path(__file__).parent / "static"
MOST_SCREENS, MOST_POINTS, MOST_WAITING = 200, 200, 100
SWEEP_S = 2
T = TypeVar("T")
_Text = Annotated[str, Meta(max_length=LONGEST)]
_Count = Annotated[int, Meta(ge=0, le=2**53)]


class _Login(msgspec.Struct):
    user: _Text
    password: _Text
    wall: bool = False


class _Command(msgspec.Struct):
    action: _Text
    target: _Text
    args: Arguments = {}
    confirm: _Text | None = None


class _Query(msgspec.Struct):
    words: _Text = ""
    point: _Text = ""
    tape: _Text = ""
    after: _Count | None = None
    before: _Count | None = None
    at: _Count = 0
    minutes: Annotated[int, Meta(ge=1, le=1440)] = 10


class _Worker:
    """One thread for one kind of slow work, so that it holds up no screen and no other kind."""

    def __init__(self) -> None:
        self._thread, self._waiting = ThreadPoolExecutor(1), 0

    async def do(self, work: Callable[..., T], *arguments: object) -> T:
        if self._waiting >= MOST_WAITING:
            raise web.HTTPServiceUnavailable
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except Unusable as error:
            raise web.HTTPConflict(text=str(error)) from None
        finally:
            self._waiting -= 1


class Console:
    def __init__(self, site: Site, data: Path, keys: Keys) -> None:
        assert site.console
        self._site, self._settings = site, site.console
        self._cookie = f"pasarela-{site.id}"
        self._sessions, self._throttle = Sessions(site, data, keys=keys), Throttle()
        self._hub, self._orders = Hub(site), Orders(site)
        self._history = History(site, data, self._hub.in_both_languages)
        self._described = msgspec.Raw(msgspec.json.encode(describe(site)))
        self._hashing, self._quick, self._slow = _Worker(), _Worker(), _Worker()

    @property
    def bus_refusal(self) -> str | None:
        return self._hub.bus.refusal

    def application(self) -> web.Application:
        app = web.Application(middlewares=[guard.same_origin(self._settings)], client_max_size=4096)
        app.on_response_prepare.append(guard.add_headers)
        app.cleanup_ctx.append(self._running)
        app.add_routes(
            [web.get("/", _page), web.get("/wall", _page), web.static("/static", STATIC)]
        )
        for handler in (self.session, self.live, self.points, self.events, self.trend, self.moment):
            app.router.add_get(f"/api/{handler.__name__}", handler)
        for handler in (self.login, self.logout, self.command, self.fault):
            app.router.add_post(f"/api/{handler.__name__}", handler)
        return app

    async def _running(self, app: web.Application) -> AsyncIterator[None]:
        async def work() -> None:
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._hub.run())
                    while True:
                        self._sessions.sweep()
                        await asyncio.sleep(SWEEP_S)
            except Exception:  # it must not go on serving; the gateway starts another
                log.exception("the console has failed")
                os._exit(1)

        with self._orders.sender:
            task = asyncio.create_task(work())
            yield
            task.cancel()

    async def session(self, request: web.Request) -> web.Response:
        about: dict[str, Any] = {"language": self._site.about.language}
        if found := self._sessions.find(request.cookies.get(self._cookie, "")):
            session, key = found
            role = self._site.users[session.user].role
            about |= {"user": session.user, "role": role, "signs": bool(key), "wall": session.wall}
            about |= {"site": self._described, "left_ms": 1000 * session.until - now_ms()}
        return _json(about)

    async def login(self, request: web.Request) -> web.Response:
        said, address = await _body(request, _Login), request.remote or ""
        if wait := self._throttle.attempt(address, said.user):
            raise web.HTTPTooManyRequests(headers={"Retry-After": str(wait)})
        if not (key := await self._hashing.do(unseal, self._site, said.user, said.password)):
            known = said.user if said.user in self._site.users else "an unknown user"
            log.warning("console: a wrong password for %s, from %s", known, address)
            raise web.HTTPUnauthorized
        self._throttle.succeeded(address, said.user)
        self._sessions.end(request.cookies.get(self._cookie, ""))
        token, seconds = self._sessions.begin(said.user, key, said.wall)
        response, secure = _json({}), request.headers["Origin"].startswith("https:")
        response.set_cookie(
            self._cookie, token, max_age=round(seconds) if said.wall else None,
            httponly=True, samesite="Strict", secure=secure,
        )  # fmt: skip
        return response

    async def logout(self, request: web.Request) -> web.Response:
        self._sessions.end(request.cookies.get(self._cookie, ""))
        return _json({})

    async def live(self, request: web.Request) -> web.StreamResponse:
        self._who(request)
        if len(self._hub.screens) >= MOST_SCREENS or not request.transport:
            raise web.HTTPServiceUnavailable
        token, socket = (
            request.cookies[self._cookie],
            web.WebSocketResponse(compress=False, max_msg_size=256),
        )
        screen = Screen(request.transport.abort, lambda: bool(self._sessions.find(token)))
        await socket.prepare(request)
        # Or the kernel would keep minutes of frames for a screen that has stopped reading.
        request.transport.get_extra_info("socket").setsockopt(SOL_SOCKET, SO_SNDBUF, 2**17)

        async def send() -> None:
            with contextlib.suppress(ConnectionError):
                while True:
                    await socket.send_frame(await screen.frames.get(), WSMsgType.TEXT)

        self._hub.join(screen)
        sending = asyncio.create_task(send())
        try:
            async for said in socket:
                if said.type != WSMsgType.TEXT or not self._hub.drawing.hear(screen, said.data):
                    break
                await asyncio.sleep(0)  # one that talks without pause must not hold the others
        finally:
            self._hub.leave(screen)
            sending.cancel()
        return socket

    async def command(self, request: web.Request) -> web.StreamResponse:
        """One line a reply."""
        user, key = self._signer(request)
        said, response = await _body(request, _Command), web.StreamResponse()
        response.content_type = "application/x-ndjson"
        await response.prepare(request)
        with contextlib.suppress(ConnectionError):
            async for reply in self._orders.give(user, key, *msgspec.structs.astuple(said)):
                await response.write(msgspec.json.encode(reply) + b"\n")
        return response

    async def fault(self, request: web.Request) -> web.Response:
        self._signer(request)
        if not self._settings.training:
            raise web.HTTPNotFound
        said = await _body(request, _Command)
        value = None if said.args.get("value") is None else str(said.args["value"])
        words = (self._site.folder, said.action, said.target, value)
        return _json({"value": await self._quick.do(control.send, *words)})

    async def points(self, request: web.Request) -> web.Response:
        words = self._query(request).words.casefold().split()
        found = (
            point.id
            for point in self._site.points.values()
            if all(word in f"{point.id} {point.description}".casefold() for word in words)
        )
        ids = await self._quick.do(lambda: list(itertools.islice(found, MOST_POINTS)))
        now = self._hub.points
        return _json(
            [about_point(self._site, id_) | {"id": id_, "now": now.get(id_)} for id_ in ids]
        )

    async def events(self, request: web.Request) -> web.Response:
        query = self._query(request)
        worker = self._slow if query.after is None and query.words else self._quick
        return _json(await worker.do(self._history.events, query.after, query.before, query.words))

    async def trend(self, request: web.Request) -> web.Response:
        query = self._query(request)
        if query.point not in self._site.points:
            raise web.HTTPNotFound
        end = min(query.at or now_ms(), now_ms())
        found = await self._slow.do(
            self._history.trend, query.point, end - 60_000 * query.minutes, end
        )
        return _json(found | about_point(self._site, query.point))

    async def moment(self, request: web.Request) -> web.Response:
        query = self._query(request)
        return _json(await self._slow.do(self._history.moment, query.tape, query.at))

    def _who(self, request: web.Request) -> tuple[Session, Ed25519PrivateKey | None]:
        if not (found := self._sessions.find(request.cookies.get(self._cookie, ""))):
            raise web.HTTPUnauthorized
        return found

    def _signer(self, request: web.Request) -> tuple[str, Ed25519PrivateKey]:
        session, key = self._who(request)
        if not key:
            raise web.HTTPForbidden
        return session.user, key

    def _query(self, request: web.Request) -> _Query:
        self._who(request)
        try:
            return msgspec.convert(dict(request.query), _Query, strict=False)
        except msgspec.ValidationError as error:
            raise web.HTTPBadRequest(text=str(error)) from None


async def _page(request: web.Request) -> web.FileResponse:
    return web.FileResponse(STATIC / "index.html")


async def _body(request: web.Request, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (ValueError, msgspec.DecodeError) as error:
        raise web.HTTPBadRequest(text=str(error)) from None


def _json(document: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(document), content_type="application/json")
