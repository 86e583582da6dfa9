"""What is wrong with a site: where, what, and how to mend it."""

import difflib
import re
from collections.abc import Iterable

import msgspec

_SECRET = re.compile(
    r"""
      (?<=://) [^"\s]*(?=@)                         # a URL's user and password
    | (?<=["\s]) [^"\s:/]*+:(?!//)[^"\s]*(?=@)      # or an address's
    | (?<=[?&]) \w+=[^"\s]*                         # a URL's query
    | -----BEGIN[ A-Z0-9]*PRIVATE[^"]*
    | "\w*(?:password|token|secret)\w*":[^}]*       # a table, shown as JSON
    """,
    re.VERBOSE,
)


def without_secrets(text: str) -> str:
    """For a message that quotes what someone wrote."""
    return _SECRET.sub("***", text)


class Place(msgspec.Struct, frozen=True, omit_defaults=True):
    file: str
    sheet: str | None = None
    row: int | None = None
    column: str | None = None
    key: str | None = None

    def __str__(self) -> str:
        parts = [
            self.file,
            self.sheet and f'sheet "{self.sheet}"',
            self.row and f"row {self.row}",
            self.column and f'column "{self.column}"',
            self.key and f"key {self.key}",
        ]
        return ", ".join(part for part in parts if part)

    def under(self, key: str) -> "Place":
        return Place(self.file, key=f"{self.key}.{key}" if self.key else key)

    def at(self, column: str) -> "Place":
        return msgspec.structs.replace(self, column=column)


class Problem(msgspec.Struct, frozen=True):
    place: Place
    message: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message} {self.remedy}"

    def as_json(self) -> dict[str, object]:
        return {**msgspec.to_builtins(self.place), "message": self.message, "remedy": self.remedy}


class Unusable(Exception):
    """A value that cannot be used. Whoever knows its place turns it into a `Problem`."""

    def __init__(self, message: str, remedy: str) -> None:
        message = without_secrets(message)
        super().__init__(f"{message} {remedy}")
        self.message, self.remedy = message, remedy

    def at(self, place: Place) -> Problem:
        return Problem(place, self.message, self.remedy)


class Findings:
    """Problems stop a site from running. Warnings do not."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self.warnings: list[Problem] = []

    def problem(self, place: Place, message: str, remedy: str) -> None:
        self.problems.append(Problem(place, message, remedy))

    def warning(self, place: Place, message: str, remedy: str) -> None:
        self.warnings.append(Problem(place, message, remedy))


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_case = {name.lower(): name for name in known}
    if len(by_case) > 5000:  # keeps a long list with many bad references quick to check
        by_case = {low: name for low, name in by_case.items() if low[:3] == word[:3].lower()}
    found = difflib.get_close_matches(word.lower()[:100], by_case, n=1, cutoff=cutoff)
    return by_case[found[0]] if found else None


def choose(word: str, known: Iterable[str]) -> str:
    """The remedy for a word that is not one of a short list."""
    names = list(known)
    hint = f'Did you mean "{near}"? ' if (near := nearest(word, names)) else ""
    return f"{hint}Use one of: {', '.join(names)}."
