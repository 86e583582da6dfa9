"""Reads the cells of a point list as engineers type them."""

import functools
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence

from mappings.points import CLASSES, ORDERS, TYPES
from mappings.problems import Unusable, choose

COLUMNS = {  # each with the other headers that mean it
    "id": ("identificador",),
    "device": ("equipo", "dispositivo"),
    "address": ("direccion",),
    "type": ("tipo",),
    "order": ("orden",),
    "scale": ("escala",),
    "offset": ("desplazamiento",),
    "unit": ("unidad",),
    "deadband": ("bandamuerta",),
    "invert": ("invertir", "invertido", "inversion", "inverted", "negado", "negar", "negate"),
    "command": ("mando", "comando"),
    "class": ("clase",),
    "description": ("descripcion",),
    "options": ("opciones",),
}
REQUIRED = ("id", "device", "address", "type")

_HEADERS = {alias: name for name, aliases in COLUMNS.items() for alias in (name, *aliases)}
_TRUE = ("true", "yes", "y", "1", "x", "si", "s", "verdadero")
_FALSE = ("false", "no", "n", "0", "falso")
# UINT, REAL and the like have the widths that IEC 61131-3 gives them.
_TYPE_NAMES = {
    "bool": ("boolean", "bit"),
    "position": ("posicion",),
    "int16": ("s16", "i16", "int"),
    "uint16": ("u16", "uint", "word"),
    "int32": ("s32", "i32", "dint"),
    "uint32": ("u32", "udint", "dword"),
    "int64": ("s64", "i64", "lint"),
    "uint64": ("u64", "ulint"),
    "float32": ("f32", "real", "float"),
    "float64": ("f64", "lreal", "double"),
}
_TYPES = {alias: name for name, aliases in _TYPE_NAMES.items() for alias in aliases}


@functools.lru_cache(4096)
def _fold(text: str) -> str:
    """Without case, accents, spaces or underscores."""
    return re.sub(r"[\s_\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).lower())


def _one_of(text: str, names: Sequence[str], aliases: Mapping[str, str], what: str) -> str:
    word = _fold(text)
    for name in names:
        if word == name.lower() or aliases.get(word) == name:
            return name
    raise Unusable(f'"{text}" is not {what}.', choose(text, names))


def column(header: str) -> str | None:
    return _HEADERS.get(_fold(header))


@functools.lru_cache(256)
def point_type(text: str) -> str:
    return _one_of(text, TYPES, _TYPES, "a type")


@functools.lru_cache(256)
def byte_order(text: str) -> str:
    return _one_of(text, ORDERS, {}, "a byte order")


def point_class(text: str) -> str:
    return _one_of(text, CLASSES, {"seguridad": "safety"}, "a class")


def truth(text: str) -> bool:
    word = _fold(text).removesuffix(".0")
    if word not in _TRUE + _FALSE:
        raise Unusable(f'"{text}" is neither true nor false.', 'Write "true", or leave it empty.')
    return word in _TRUE


@functools.lru_cache(1024)
def number(text: str) -> int | float:
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        decimal, thousands = text.replace(",", "."), text.replace(",", "")
        raise Unusable(
            f'"{text}" could be {decimal} or {thousands}.', "Write the one that is meant."
        )
    try:
        value = float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise Unusable(f'"{text}" is not a number.', "Write a number alone, such as 0.1.")
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def scale(text: str) -> int | float:
    if (value := number(text)) == 0:
        raise Unusable("A scale of 0 would hide every reading.", "Write 1, or leave it empty.")
    return value


def deadband(text: str) -> int | float:
    if (value := number(text)) < 0:
        raise Unusable("A deadband cannot be negative.", "Write 0 or more.")
    return value


def options(text: str, known: Mapping[str, tuple[str, str]]) -> dict[str, str]:
    """Pairs such as "select=true setpoint=scaled"."""
    found = {}
    for pair in text.lower().split():
        key, _, value = pair.partition("=")
        if key not in known:
            remedy = choose(key, known) if known else "Leave the cell empty."
            raise Unusable(f'"{key}" is not an option of this protocol.', remedy)
        pattern, wording = known[key]
        if not re.fullmatch(pattern, value):
            raise Unusable(f'"{pair}" cannot be used.', f"Write {key}= and then {wording}.")
        found[key] = value
    return found


def whole_number(text: str) -> int | None:
    """For addresses: 101, 0101, 0x65, and the 101.0 that a spreadsheet makes of 101."""
    if found := re.fullmatch(r"0[xX]([0-9a-fA-F]{1,16})|([0-9]{1,20})(?:[.,]0+)?", text.strip()):
        return int(found[1], 16) if found[1] else int(found[2])
    return None
