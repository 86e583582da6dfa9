"""The safety path: from a sample, through the logic, to the orders. It waits for nothing."""

import asyncio
import contextlib
import functools
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from gateway.service.dispatcher import Dispatcher
from gateway.service.image import Image
from gateway.service.outputs import Outputs
from logic_traccion.decisions import Decision, Order
from logic_traccion.engine import Engine
from logic_traccion.plans import Command, Plan
from mappings.samples import Sample

HEAD_START_S = 0.002  # orders get to the wire before their consequences are written and published


def _now() -> float:
    return 1000 * time.monotonic()


class Core:
    def __init__(
        self, engine: Engine, image: Image, outputs: Outputs, dispatcher: Dispatcher
    ) -> None:
        self._engine, self._image = engine, image
        self._outputs, self._dispatcher = outputs, dispatcher
        self._loop = asyncio.get_running_loop()
        self._failure: asyncio.Future[None] = self._loop.create_future()
        self._held: deque[Callable[[], None]] = deque()  # for at most HEAD_START_S
        self._timer: asyncio.TimerHandle | None = None
        self._deadline: float | None = None

    def start(self) -> None:
        self._tick()

    async def run(self) -> None:
        """Ends only by an error: a gateway that cannot decide must not look alive."""
        try:
            await self._failure
        finally:
            if self._timer:
                self._timer.cancel()
            self._release()

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """An error ends `run`. A driver would take it for a fault of the link, and paho hide it."""
        try:
            yield
        except Exception as error:
            if not self._failure.done():
                self._failure.set_exception(error)

    def on_samples(self, batch: Sequence[Sample]) -> None:
        with self.guarded():
            if news := self._image.news(batch):
                decisions = self._engine.read(news, _now())
                self._act(decisions, functools.partial(self._outputs.samples, news, decisions))

    def on_link(self, device: str, connected: bool, reason: str) -> None:
        with self.guarded():
            self._act([], functools.partial(self._outputs.link, device, connected, reason))
            self._act(self._engine.link(device, connected, _now()))

    def execute(self, command: Command) -> Plan:
        plan, decisions = self._engine.execute(command, _now())
        self._act(decisions)
        return plan

    def on_delivery(self, order: Order, error: str | None) -> None:
        self._act([], functools.partial(self._outputs.delivery, order, error))

    def _tick(self) -> None:
        with self.guarded():
            self._deadline = None
            self._act(self._engine.tick(_now()))

    def _act(self, decisions: list[Decision], tell: Callable[[], None] | None = None) -> None:
        tell = tell or functools.partial(self._outputs.decisions, decisions)
        orders = [d for d in decisions if isinstance(d, Order) and d.send]
        for order in orders:
            self._dispatcher.send(order)
        if orders and not self._held:
            self._loop.call_later(HEAD_START_S, self._release)
        if orders or self._held:
            self._held.append(tell)
        else:
            tell()
        if (deadline := self._engine.deadline) != self._deadline:
            if self._timer:
                self._timer.cancel()
            self._deadline = deadline
            if deadline is not None:
                self._timer = self._loop.call_later((deadline - _now() + 1) / 1000, self._tick)

    def _release(self) -> None:
        with self.guarded():
            while self._held:
                self._held.popleft()()
