"""Appends to the journal from the event loop without ever waiting for the disk."""

import asyncio
import contextlib
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from gateway.journal import store
from mappings.samples import now_ms

GROUP_S = 0.1  # how long samples wait for company; anything else is written at once
RETRY_S = 1.0
BATCH = 5000
MAX_SAMPLES = 200_000  # records in the queue past which samples are dropped
MAX_RECORDS = 300_000  # and past which everything is, but for the state


class Journal:
    def __init__(self, data: Path, site: str) -> None:
        self._lock = store.lock(data)
        try:
            self._db = store.open_for_writing(data, site)
        except BaseException:
            self._lock.close()
            raise
        self.kept = store.state(self._db)  # as it was at the start
        self._waiters: list[asyncio.Future[bool]] = []
        self.on_change: Callable[[bool, str], None] = lambda well, reason: None
        self._rows: list[store.Row] = []
        self._state: dict[str, object] = {}
        self._dropped = 0
        self._started = time.monotonic_ns()
        self._waiting, self._urgent = asyncio.Event(), asyncio.Event()
        self._thread = ThreadPoolExecutor(1, "journal")
        self._closing = False

    def record(self, kind: str, subject: str, body: object) -> None:
        """`body` is encoded later, so it must not change."""
        routine = kind == "sample"
        if len(self._rows) >= (MAX_SAMPLES if routine else MAX_RECORDS):
            if not self._dropped:
                asyncio.get_running_loop().call_soon(
                    self.on_change, False, "records are being dropped"
                )
            self._dropped += 1
            return
        self._rows.append(
            (now_ms(), (time.monotonic_ns() - self._started) // 1000, kind, subject, body)
        )
        self._waiting.set()
        if not routine or len(self._rows) >= BATCH:
            self._urgent.set()

    @property
    def queued(self) -> int:
        return len(self._rows)

    def keep(self, key: str, value: object) -> None:
        """Store a value for the next start. None removes it."""
        self._state[key] = value
        self._waiting.set()
        self._urgent.set()

    def kept_under(self, prefix: str) -> dict[str, Any]:
        return {k.removeprefix(prefix): v for k, v in self.kept.items() if k.startswith(prefix)}

    def command_ids(self, limit: int) -> list[str]:
        """Ask before anything is recorded: after that the connection is the writing thread's."""
        return store.command_ids(self._db, limit)

    async def flush(self, timeout_s: float) -> bool:
        """Whether all that was recorded or kept until now is on the disk."""
        self._waiters.append(waiter := asyncio.get_running_loop().create_future())
        self._waiting.set()
        self._urgent.set()
        try:
            async with asyncio.timeout(timeout_s):
                return bool(await waiter)
        except TimeoutError:
            self._waiters = [other for other in self._waiters if not other.done()]
            return False

    async def run(self) -> None:
        """Write until `close` has been called and nothing is left."""
        try:
            while not self._closing or self._rows or self._state:
                await self._waiting.wait()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(GROUP_S):
                        await self._urgent.wait()
                if not await self._commit():
                    if self._closing:
                        return
                    await asyncio.sleep(RETRY_S)
        finally:
            self._thread.submit(self._db.close)
            self._thread.shutdown()
            self._lock.close()

    def close(self) -> None:
        self._closing = True
        self._waiting.set()
        self._urgent.set()

    async def _commit(self) -> bool:
        rows, state, self._state = self._rows[:BATCH], self._state, {}
        waiters: list[asyncio.Future[bool]] = []
        if len(rows) == len(self._rows) and not self._closing:
            waiters, self._waiters = self._waiters, []
            self._waiting.clear()
            self._urgent.clear()
        try:
            await asyncio.get_running_loop().run_in_executor(
                self._thread, store.append, self._db, rows, state
            )
        except sqlite3.Error as error:
            self._state = state | self._state
            self._waiting.set()
            self.on_change(False, str(error))
            _tell(waiters, False)
            return False
        del self._rows[: len(rows)]
        _tell(waiters, not self._dropped)
        if self._dropped and len(self._rows) < BATCH:
            dropped, self._dropped = self._dropped, 0
            self.record("loss", "journal", {"records": dropped})
        if not self._dropped:
            self.on_change(True, "")
        return True


def _tell(waiters: "list[asyncio.Future[bool]]", durable: bool) -> None:
    for waiter in waiters:
        if not waiter.done():
            waiter.set_result(durable)
