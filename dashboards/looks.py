"""The word and the colour of each state. Grey is normal, and no colour goes without a word."""

from collections.abc import Mapping

from grafana_foundation_sdk.models import dashboard as sdk

from dashboards.codes import ALARMED, CODES, NO_DATA
from mappings.samples import POSITIONS
from mappings.site import Language

GREY, BLUE, AMBER, RED, PURPLE = "#5b6068", "#1f60c4", "#b35c00", "#c4162a", "#8f3bb8"

Word = tuple[str, str, str]  # in Spanish, in English, and its colour
UNKNOWN: Word = ("SIN DATOS", "NO DATA", PURPLE)
UNMEASURED: Word = ("SIN MEDIR", "NOT MEASURED", PURPLE)


def _coded(kind: str, *words: Word) -> dict[int, Word]:
    return dict(zip(CODES[kind].values(), words, strict=True))


def _positions(opened: Word, closed: Word) -> dict[int, Word]:
    words = {"open": opened, "closed": closed}
    words |= {"moving": ("EN TRÁNSITO", "MOVING", AMBER), "fault": ("FALLA", "FAULT", RED)}
    return {code: words[position] for code, position in enumerate(POSITIONS)}


LOOKS: dict[str, dict[int, Word]] = {
    "power": _coded("power", ("SIN TENSIÓN", "DEAD", BLUE), ("CON TENSIÓN", "LIVE", GREY),
                    ("INCIERTO", "UNKNOWN", AMBER)),
    "regeneration": _coded("regeneration", ("regenera", "regen on", GREY),
                           ("NO REGEN.", "NO REGEN", AMBER)),
    "cz": _coded("cz", ("con CZ", "CZ given", GREY), ("SIN CZ", "NO CZ", AMBER)),
    "cufs": _coded("cufs", ("sin CUFS", "CUFS off", GREY), ("CUFS", "CUFS ON", RED)),
    "cut": _coded("cut", ("sin corte", "not cut", GREY), ("CORTE", "CUT", RED)),
    "level": _coded("level", ("vacío", "empty", GREY), ("normal", "normal", GREY),
                    ("DESCONOCIDO", "UNKNOWN", PURPLE), ("ALTO", "HIGH", AMBER),
                    ("DESBORDE", "OVERFLOW", RED)),
    "link": _coded("link", ("conectado", "connected", GREY), ("SIN ENLACE", "LINK LOST", RED)),
    "mode": _coded("mode", ("en línea: control", "online: control", GREY),
                   ("en línea: sombra", "online: shadow", AMBER),
                   ("en línea: monitor", "online: monitor", AMBER)),
    "position": _positions(("ABIERTO", "OPEN", BLUE), ("cerrado", "closed", GREY)),
    "earthing": _positions(("abierto", "open", GREY), ("A TIERRA", "EARTHED", BLUE)),
    "service": {0: ("FUERA", "OUT", RED), 1: ("en servicio", "in service", GREY)},
    "trouble": {0: ("normal", "normal", GREY), 1: ("FALLA", "FAULT", RED)},
    "fire": {0: ("normal", "normal", GREY), 1: ("INCENDIO", "FIRE", RED)},
    "running": {0: ("parada", "stopped", GREY), 1: ("EN MARCHA", "RUNNING", BLUE)},
    "bool": {0: ("no", "no", GREY), 1: ("SÍ", "YES", BLUE)},
    "string": dict.fromkeys(range(len(POSITIONS)), ("texto", "text", GREY)),
    "number": {},
}  # fmt: skip
for _words in (LOOKS[look] for look in ("cut", "cufs", "fire", "trouble")):
    _words[ALARMED] = _words[max(_words)]

_UNITS = {
    "": "none", "V": "volt", "kV": "kvolt", "A": "amp", "kA": "kamp", "W": "watt", "kW": "kwatt",
    "MW": "megwatt", "Wh": "watth", "kWh": "kwatth", "MWh": "mwatth", "kvar": "kvoltampreact",
    "Hz": "hertz", "°C": "celsius", "%": "percent", "ms": "ms",
}  # fmt: skip


def unit(text: str) -> str:
    return _UNITS.get(text) or f"suffix: {plain(text)}"


def plain(text: str) -> str:
    """Grafana has no escape for its variables, so an unseen character breaks their syntax."""
    return text.replace("$", "$\u2060").replace("[", "[\u2060")


def mappings(
    words: Mapping[int, Word] | Mapping[str, Word], language: Language, absent: Word = UNKNOWN
) -> list[sdk.ValueMapping]:
    def result(word: Word) -> sdk.ValueMappingResult:
        return sdk.ValueMappingResult(text=word[language == "en"], color=word[2])

    known = {str(code): result(word) for code, word in [(NO_DATA, UNKNOWN), *words.items()]}
    null = sdk.DashboardSpecialValueMapOptions(sdk.SpecialValueMatch.NULL, result(absent))
    return [sdk.ValueMap(options=known), sdk.SpecialValueMap(options=null)]


def thresholds(normal: tuple[float, float] | None, colour: str = AMBER) -> sdk.ThresholdsConfig:
    steps = [sdk.Threshold(None, colour if normal else GREY)]
    if normal:  # a step starts at its value, and the limit itself is still normal
        steps += [sdk.Threshold(normal[0], GREY), sdk.Threshold(normal[1] + 1e-6, colour)]
    return sdk.ThresholdsConfig(sdk.ThresholdsMode.ABSOLUTE, steps)
