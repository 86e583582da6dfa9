"""Saved heads of the chain, as `audit` prints them or as the `chain` topic gives them."""

import re
from collections.abc import Iterator
from pathlib import Path

from gateway.journal.chain import Mark
from mappings.problems import Unusable

_PLAIN = re.compile(r"\s*([0-9]{1,18}):([0-9a-f]{32})\s*")
_RECORD = re.compile(r'"record"\s*:\s*([0-9]{1,18})\b')
_HASH = re.compile(r'"hash"\s*:\s*"([0-9a-f]{32})"')
_REMEDY = "Give RECORD:HASH, a message of the chain topic, or a file with one of those a line."


def saved_heads(given: str) -> Iterator[Mark]:
    """`given` is a head, or the name of a file of them."""
    if head := _head(given):
        yield head
        return
    try:
        with Path(given).open(encoding="utf-8-sig", errors="replace") as file:
            for number, line in enumerate(file, 1):
                if line.strip():
                    if not (head := _head(line)):
                        raise Unusable(f"{given}, line {number}: that is not a head.", _REMEDY)
                    yield head
    except OSError as error:
        raise Unusable(
            f'"{given}" is neither a head nor a file that can be read: {error.strerror}.', _REMEDY
        ) from None
    if not head:
        raise Unusable(f"{given} holds no head.", _REMEDY)


def _head(text: str) -> Mark | None:
    """A message may follow its topic or its time, as `mosquitto_sub -v` and `-F` write it."""
    if plain := _PLAIN.fullmatch(text):
        return Mark(int(plain[1]), plain[2])
    record, hash_ = _RECORD.search(text), _HASH.search(text)
    return Mark(int(record[1]), hash_[1]) if record and hash_ else None
