"""The ids of the latest commands, in a tenth of the memory that a set would take."""

import hashlib
import os
from collections import deque
from collections.abc import Iterable

from gateway.journal.store import REMEMBERED

SIZE, ROWS = 12, 256
LATEST = 1000  # that are also kept whole, to be handed on
ROW_BYTES = SIZE * (3 * REMEMBERED // (2 * ROWS))  # half as many again as a row's share


class UsedIds:
    def __init__(self, ids: Iterable[str] = ()) -> None:
        self._key = os.urandom(16)  # so that nobody can choose ids that all fall in one row
        self._rows = [bytearray() for _ in range(ROWS)]
        self.latest = deque[str](maxlen=LATEST)
        for id_ in ids:
            self.add(id_)

    def __contains__(self, id_: str) -> bool:
        digest = self._digest(id_)
        return digest in self._rows[digest[0]]

    def add(self, id_: str) -> None:
        self.latest.append(id_)
        digest = self._digest(id_)
        row = self._rows[digest[0]]
        row += digest
        del row[:-ROW_BYTES]

    def _digest(self, id_: str) -> bytes:
        return hashlib.blake2b(id_.encode(), digest_size=SIZE, salt=self._key).digest()
