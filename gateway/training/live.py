"""A running simulator and its gateway, as a stage."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from typing import Any

from gateway.bus.publisher import subscriber
from gateway.commands.client import Client
from gateway.training.player import Raised
from mappings.problems import Unusable
from mappings.samples import Value, now_ms
from mappings.site import Site
from simulator import control

FIRST_WAIT_S = 10


class LiveStage:
    def __init__(self, site: Site, client: Client | None) -> None:
        self._site, self._client = site, client
        self.raised = Raised(now_ms())
        self.bus = subscriber(site, on_message=self.raised)

    @contextlib.contextmanager
    def opened(self) -> Iterator["LiveStage"]:
        self.inject("show", "trains")  # no command may go to a line that is not simulated
        with self.bus, self._client or contextlib.nullcontext():
            give_up = self.now() + FIRST_WAIT_S
            while not self.bus.trusted:
                if self.now() > give_up:
                    raise Unusable(f"No gateway of {self._site.id} is on the bus.", "Run it first.")
                self.wait(0.05)
            yield self

    def now(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float) -> None:
        time.sleep(max(seconds, 0))

    def inject(self, action: str, target: str, value: str | None = None) -> Value | None:
        return control.send(self._site.folder, action, target, value)

    def command(self, action: str, target: str, args: Mapping[str, Any]) -> str | None:
        if not self._client:
            return None
        *_, reply = self._client.send(action, target := target or self._site.id, args)
        if reply.token:
            *_, reply = self._client.send(action, target, args, reply.token)
        return " ".join([reply.status, *(f"({reason.text})" for reason in reply.reasons)])
