"""Reads a TOML table into a struct, reporting every fault in it rather than the first."""

import functools
import math
import os
import re
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec

from mappings.points import Point
from mappings.problems import Findings, Place, Problem, Unusable, choose, without_secrets


@dataclass
class Scope:
    """What a value may refer to, and what reading has found so far."""

    folder: Path
    findings: Findings = field(default_factory=Findings)
    declared: dict[str, list[str]] = field(default_factory=dict)  # ids, by table
    points: dict[str, Point | None] = field(default_factory=dict)  # None: its row has a problem
    points_complete: bool = True  # False if a list could not be read at all
    used: set[str] = field(default_factory=set)  # points that the line layout names
    safety: set[str] = field(default_factory=set)  # points that a protection reads
    secrets: dict[str, Place] = field(default_factory=dict)  # environment variables named
    certificates: dict[str, bool] = field(default_factory=dict)  # files: if of authorities
    bad_secrets: list[Problem] = field(default_factory=list)  # they stop only what connects

    def unset_secrets(self) -> dict[str, Place]:
        """With those that no protocol could carry, and that a library's error would quote."""
        values = {name: os.environ.get(name, "") for name in self.secrets}
        return {
            name: self.secrets[name] for name, it in values.items() if not (it and it.isprintable())
        }


@dataclass(frozen=True)
class Check:
    """In `Annotated[str, Check(f)]`, `f` vets the string, and raises `Unusable`."""

    vet: Callable[[str, Scope, Place], None]


class Table(msgspec.Struct, frozen=True, kw_only=True):
    def faults(self) -> Iterator[tuple[str, Unusable]]:
        """What is wrong between keys that are each right, by the key to blame."""
        return iter(())

    def cautions(self) -> Iterator[tuple[str, Unusable]]:
        """What is allowed but unwise, and earns a warning."""
        return iter(())

    def secret_faults(self, folder: Path) -> Iterator[tuple[str, Unusable]]:
        """The same for its private files, which most commands have no need to read."""
        return iter(())


T = TypeVar("T", bound=Table)


def read_table(kind: type[T], table: object, place: Place, scope: Scope) -> tuple[T, bool]:
    """The struct, and whether it is whole. If it is not, a required key may hold None."""
    found = scope.findings
    fields = _fields(kind)
    values: dict[str, Any] = {name: None for name, spec in fields.items() if spec.required}
    if not isinstance(table, dict):
        found.problem(
            place, f"{_shown(table)} is not a table.", f"Give it keys: {', '.join(fields)}."
        )
        return kind(**values), False
    whole = True
    for key, value in table.items():
        if key not in fields:
            report_unknown(key, fields, place, found)
            continue
        try:
            values[key] = _convert(value, fields[key].type, key.endswith("_env"))
        except Unusable as error:
            found.problems.append(error.at(place.under(key)))
            whole = False
            continue
        for check in _checks(fields[key].type):
            for item in value if isinstance(value, list) else [value]:
                try:
                    check.vet(item, scope, place.under(key))
                except Unusable as error:
                    found.problems.append(error.at(place.under(key)))
    for key, spec in fields.items():
        if spec.required and key not in table:
            found.problem(
                place.under(key), f'"{key}" is missing.', f"Add it, as {_describe(spec.type)}."
            )
            whole = False
    result = kind(**values)
    if whole:
        found.problems += [fault.at(place.under(key)) for key, fault in result.faults()]
        found.warnings += [fault.at(place.under(key)) for key, fault in result.cautions()]
        for key, fault in result.secret_faults(scope.folder):
            scope.bad_secrets.append(fault.at(place.under(key)))
    return result, whole


def report_unknown(key: str, known: Mapping[str, object], place: Place, found: Findings) -> None:
    if f"{key}_env" in known:
        remedy = f'Secrets are not written here: name an environment variable in "{key}_env".'
    else:
        remedy = choose(key, known)
    found.problem(place.under(key), f'Unknown key "{key}".', remedy)


@functools.cache
def _fields(kind: type[Table]) -> dict[str, msgspec.structs.FieldInfo]:
    return {spec.name: spec for spec in msgspec.structs.fields(kind)}


def _checks(hint: object) -> Iterator[Check]:
    if isinstance(hint, Check):
        yield hint
    for inner in dict.fromkeys(get_args(hint)):
        yield from _checks(inner)


def _shown(value: object) -> str:
    return without_secrets(msgspec.json.encode(value).decode())[:80]


def _convert(value: object, hint: Any, secret: bool) -> object:
    try:
        items = value if isinstance(value, list) else [value]
        if all(not isinstance(item, float) or math.isfinite(item) for item in items):
            return msgspec.convert(value, hint)
    except msgspec.ValidationError:
        pass
    shown = "That value" if secret else _shown(value)
    if get_origin(hint) is Literal and isinstance(get_args(hint)[0], str):
        raise Unusable(f"{shown} is not known here.", choose(str(value), get_args(hint)))
    wanted = _describe(hint)
    quotes = ", without quotes" if isinstance(value, str) and "text" not in wanted else ""
    raise Unusable(f"{shown} cannot be used here.", f"Write {wanted}{quotes}.")


def _describe(hint: Any) -> str:
    origin, args = get_origin(hint), get_args(hint)
    if origin is Annotated:
        for meta in args[1:]:
            if isinstance(meta, msgspec.Meta) and meta.ge is not None:
                limits = (
                    f"of {meta.ge} or more" if meta.le is None else f"from {meta.ge} to {meta.le}"
                )
                steps = f", in steps of {meta.multiple_of}" if meta.multiple_of else ""
                return f"{_describe(args[0])} {limits}{steps}"
        return _describe(args[0])
    if origin is Literal:
        return "one of " + ", ".join(msgspec.json.encode(arg).decode() for arg in args)
    if origin in (Union, types.UnionType):
        return " or ".join(_describe(arg) for arg in args if arg is not type(None))
    if origin is dict:
        return "a table in curly brackets"
    if origin is tuple:
        size = "" if args[-1] is ... else f" of {len(args)}"
        return f"a list{size} in square brackets, each item {_describe(args[0])}"
    return {
        str: "text in quotes",
        int: "a whole number",
        float: "a number",
        bool: "true or false",
    }[hint]


_ID = re.compile(r"[A-Za-z0-9_.-]{1,128}")


def vet_id(text: str) -> str:
    if not _ID.fullmatch(text):
        raise Unusable(
            f'"{text[:140]}" cannot be an id.',
            'Use up to 128 letters without accents, digits, "_", "-" and ".".',
        )
    return text
