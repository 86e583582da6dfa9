"""Appends to the journal from the event loop without ever waiting for the disk."""

import asyncio
import contextlib
import functools
import math
import os
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from gateway.journal import store
from gateway.journal.chain import TELEMETRY, Mark, stream_of
from gateway.journal.retention import Keeper, Removal
from gateway.journal.used import UsedIds
from mappings.problems import Unusable
from mappings.samples import now_ms
from mappings.site import Retention

GROUP_S = 0.1  # how long samples wait for company; anything else is written at once
RETRY_S = 1.0
STALLED_S = 2.0
SEAL_S = 10.0
KEEP_S = 5.0  # between looks at what retention has to do
BATCH = 5000
MAX_SAMPLES = 200_000  # records in the queue past which telemetry is dropped
MAX_RECORDS = 300_000  # and past which everything is, but for the state
MAX_WAITERS = 10_000

# The state of a journal that takes the place of another: the logic's `unconfirmed`.
UNCONFIRMED: Mapping[str, object] = {"logic/unconfirmed/all": True}

_FAULTS = (sqlite3.Error, msgspec.DecodeError, KeyError, UnicodeError, OSError, Unusable)
T = TypeVar("T")


class Journal:
    def __init__(self, data: Path, site: str, retention: Retention | None = None) -> None:
        self._data, self._site, self.retention = data, site, retention or Retention()
        self.set_aside: Path | None = None  # a damaged journal, whose place this one takes
        self._replaced: Path | None = None  # the same, until this one has been made
        self._lock = store.lock(data)
        try:
            db, writable = self._open()
        except BaseException:
            self._lock.close()
            raise
        self.kept = store.state(db) if db else dict(UNCONFIRMED)
        self.used = UsedIds(store.used_ids(db) if db else ())
        self._db = db if writable else None  # each commit tries to open it
        if db and not writable:
            db.close()
        self.forget_listeners()
        self.on_keep: Callable[[str, object], None] = lambda key, value: None
        self.on_used: Callable[[str], None] = lambda id_: None
        self.trouble = ""
        self.dropped = 0  # since the start
        self._rows: list[store.Row] = []
        self._state: dict[str, object] = {}
        self._dropped = 0  # since the last `loss` record
        self._started = time.monotonic_ns()
        self._sealed_at = self._kept_at = -math.inf
        self._waiting, self._urgent = asyncio.Event(), asyncio.Event()
        self._thread = ThreadPoolExecutor(1, "journal")
        self._closing = False

    def forget_listeners(self) -> None:
        self._waiters: deque[Callable[[bool], None]] = deque(maxlen=MAX_WAITERS)
        self.on_change: Callable[[bool, str], None] = lambda well, reason: None
        self.on_seal: Callable[[Mark], None] = lambda head: None
        self.on_removal: Callable[[Removal], None] = lambda removal: None
        self.on_replaced: Callable[[Path], None] = lambda set_aside: None

    def _open(self) -> tuple[sqlite3.Connection | None, bool]:
        """And whether it can be written. Cuts must not wait for somebody to free the disk."""
        data, site, path = self._data, self._site, self._data / store.FILE
        # The lock file is marked once there is a journal, so that its loss is noticed.
        had_one = self._lock.tell() or any(data.glob("set-aside-*"))
        kept = UNCONFIRMED if had_one else None
        try:
            if had_one and not (path.exists() and path.stat().st_size):
                raise store.Damaged(f"{path} is gone.", "")
            try:
                db = store.open_for_writing(data, site, kept)
            except store.NoRoom:
                return store.open_for_writing(data, site, kept, alone=True), False
        except store.Damaged:
            with contextlib.suppress(store.NoRoom, OSError):
                self.set_aside = store.set_aside(data)
                return store.open_for_writing(data, site, UNCONFIRMED), True
            return None, False
        if not self._lock.tell():
            with contextlib.suppress(OSError):
                self._lock.write(b"This folder has had a journal.\n")
        return db, True

    def record(self, kind: str, subject: str, body: object) -> None:
        """`body` is encoded later, so it must not change."""
        self.record_all(kind, ((subject, body),))
        if kind in ("command", "used"):
            self.used.add(subject)
            self.on_used(subject)

    def record_all(self, kind: str, entries: Iterable[tuple[str, object]]) -> None:
        at, uptime_us, rows = now_ms(), self._uptime_us(), self._rows
        for subject, body in entries:
            if len(rows) < MAX_SAMPLES or (
                len(rows) < MAX_RECORDS and stream_of(kind, body) != TELEMETRY
            ):
                rows.append((at, uptime_us, kind, subject, body))
                continue
            if not self._dropped:
                asyncio.get_running_loop().call_soon(self._tell, "records are being dropped")
            self._dropped += 1
            self.dropped += 1
        self._waiting.set()
        if kind not in ("sample", "stage", "tick") or len(rows) >= BATCH:
            self._urgent.set()

    @property
    def queued(self) -> int:
        return len(self._rows)

    def keep(self, key: str, value: object) -> None:
        """Store a value for the next start. None removes it."""
        if value is None:
            self.kept.pop(key, None)
        else:
            self.kept[key] = msgspec.json.decode(msgspec.json.encode(value))
        self._state[key] = value
        self._wake()
        self.on_keep(key, value)

    def kept_under(self, prefix: str) -> dict[str, Any]:
        return {k.removeprefix(prefix): v for k, v in self.kept.items() if k.startswith(prefix)}

    def when_stored(self, call: Callable[[], None]) -> None:
        """Once all that was recorded until now is on the disk, however long that takes."""
        self._waiters.append(functools.partial(self._once_stored, call))
        self._waiting.set()

    def _once_stored(self, call: Callable[[], None], stored: bool) -> None:
        (call if stored else functools.partial(self.when_stored, call))()

    async def flush(self, timeout_s: float) -> bool:
        """Whether all that was recorded or kept until now is on the disk."""
        waiter: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._waiters.append(lambda stored: None if waiter.done() else waiter.set_result(stored))
        self._wake()
        try:
            async with asyncio.timeout(timeout_s):
                return await waiter
        except TimeoutError:
            return False

    async def run(self) -> None:
        """Write until `close` has been called and nothing is left."""
        loop = asyncio.get_running_loop()
        try:
            while not self._closing or self._rows or self._state:
                await self._waiting.wait()
                if not self._urgent.is_set():
                    timer = loop.call_later(GROUP_S, self._urgent.set)
                    await self._urgent.wait()
                    timer.cancel()
                stored = await self._commit()
                if not self._closing and time.monotonic() >= self._kept_at + KEEP_S:
                    await self._apply_retention()
                if not stored:
                    if self._closing:
                        return
                    await asyncio.sleep(RETRY_S)
        finally:
            if self._db:
                self._thread.submit(self._db.close)
            self._thread.shutdown()
            self._lock.close()

    def close(self) -> None:
        self._closing = True
        self._wake()

    def _tell(self, trouble: str) -> None:
        self.trouble = trouble
        self.on_change(not trouble, trouble)

    def _wake(self) -> None:
        self._waiting.set()
        self._urgent.set()

    def _uptime_us(self) -> int:
        return (time.monotonic_ns() - self._started) // 1000

    async def _on_disk(self, work: Callable[..., T], *arguments: object) -> T:
        loop = asyncio.get_running_loop()
        alarm = loop.call_later(STALLED_S, lambda: self._tell("the disk does not answer"))
        try:
            return await loop.run_in_executor(self._thread, work, *arguments)
        finally:
            alarm.cancel()

    async def _commit(self) -> bool:
        rows, state, self._state = self._rows[:BATCH], self._state, {}
        waiters: Iterable[Callable[[bool], None]] = ()
        if len(rows) == len(self._rows) and not self._closing:
            waiters, self._waiters = self._waiters, deque(maxlen=MAX_WAITERS)
            self._waiting.clear()
            self._urgent.clear()
        sealed = self._closing or time.monotonic() >= self._sealed_at + SEAL_S
        try:
            head = await self._on_disk(self._append, rows, state, sealed)
        except _FAULTS as error:
            self._state = state | self._state
            self._waiting.set()
            for waiter in waiters:
                waiter(False)
            await self._fail(error)
            return False
        if aside := self._replaced:
            self.set_aside, self._replaced = aside, None
            self.on_replaced(aside)
        del self._rows[: len(rows)]
        for waiter in waiters:
            waiter(not self._dropped)
        if head:
            self._sealed_at = time.monotonic()
            self.on_seal(head)
        if self._dropped and len(self._rows) < BATCH:
            dropped, self._dropped = self._dropped, 0
            self.record("loss", "journal", {"records": dropped})
        if not self._dropped:
            self._tell("")
        return True

    def _append(self, rows: list[store.Row], state: dict[str, object], sealed: bool) -> Mark | None:
        if self._db and not os.path.exists(self._data / store.FILE):
            raise store.Damaged("Its file is gone.", "")  # SQLite would write on, to nowhere
        self._db = self._db or store.open_for_writing(self._data, self._site, dict(self.kept))
        return store.append(self._db, rows, state, sealed)

    async def _fail(self, error: Exception, doing: str = "") -> None:
        """After damage in service the state is known, so nobody has to confirm it."""
        self._tell(doing + (getattr(error, "strerror", None) or str(error)))
        if store.is_damage(error) or isinstance(error, store.Damaged):
            with contextlib.suppress(OSError):
                self._replaced = await self._on_disk(store.set_aside, self._data)
                old, self._db = self._db, None
                if old:
                    await self._on_disk(old.close)  # after the move: SQLite then folds in no log
                self._wake()

    async def _apply_retention(self) -> None:
        if not self._db:
            return
        keeper = Keeper(self._db, self._data, self.retention)
        try:
            done = await self._on_disk(keeper.step, now_ms(), self._uptime_us())
        except _FAULTS as error:
            done = False
            await self._fail(error, "it cannot archive: ")
        if isinstance(done, Removal):
            self.on_removal(done)
        if done:
            self._waiting.set()  # there may be more, after the next commit
        else:
            self._kept_at = time.monotonic()
