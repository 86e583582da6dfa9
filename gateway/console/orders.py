"""Signs a logged-in user's commands, sends them on the bus as anyone would, and awaits replies."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Mapping
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gateway.commands.client import ANSWER_S, Sender, patience_s
from gateway.commands.tokens import sign
from mappings.site import Site
from pasarela_bus import Reply


class Orders:
    def __init__(self, site: Site) -> None:
        self._site, loop = site, asyncio.get_running_loop()
        self._waiting: dict[tuple[str, str], asyncio.Queue[Reply]] = {}  # by user and id
        self.sender = Sender(
            site, lambda user, reply: loop.call_soon_threadsafe(self._take, user, reply)
        )

    async def give(
        self,
        user: str,
        key: Ed25519PrivateKey,
        action: str,
        target: str,
        args: Mapping[str, Any],
        confirm: str | None,
    ) -> AsyncIterator[Reply | dict[str, str]]:
        """Each reply, up to the one that ends this step."""
        id_, token = sign(key, user, self._site.id, action, target, args, confirm)
        replies = self._waiting[user, id_] = asyncio.Queue()
        try:
            if not self.sender.send_now(token):
                yield {"status": "unsent"}
                return
            seconds = ANSWER_S
            with contextlib.suppress(TimeoutError):
                while True:
                    yield (reply := await asyncio.wait_for(replies.get(), seconds))
                    # A sequence may last an hour, and has a topic of its own.
                    if reply.status != "accepted" or action == "sequence.run":
                        return
                    seconds = patience_s(self._site, action, target, reply)
            yield {"status": "unanswered"}
        finally:
            del self._waiting[user, id_]

    def _take(self, user: str, reply: Reply) -> None:
        if replies := self._waiting.get((user, reply.id)):
            replies.put_nowait(reply)
