"""Rewrites the parts of docs/ that come from the code. A test checks that they are current."""

import json
import re
from pathlib import Path

from gateway.alarms.catalogue import KINDS, SAFETY
from gateway.alarms.life_cycle import LIFE_CYCLE
from gateway.verify.invariants import INVARIANTS
from scripts import asyncapi

DOCS = Path(__file__).parents[1] / "docs"
_GENERATED = re.compile(r"(?<=<!-- generated -->\n).*?(?=<!-- end -->)", re.DOTALL)


def alarm_table(language: str) -> str:
    rows = [
        "| kind | priority | can be shelved | text | what to do |"
        if language == "en"
        else "| tipo | prioridad | aplazable | texto | qué hacer |",
        "| --- " * 5 + "|",
    ]
    for name, kind in sorted(KINDS.items(), key=lambda item: item[1].priority):
        text, guidance = getattr(kind, language)
        shelved = (
            "no" if kind.priority == 1 or name in SAFETY else {"es": "sí", "en": "yes"}[language]
        )
        text = re.sub(r"\{\w+\}", "…", text)
        rows.append(f"| `{name}` | {kind.priority} | {shelved} | {text} | {guidance} |")
    return "\n".join(rows) + "\n"


def life_cycle() -> str:
    rows = ["| state | event → next state |", "| --- | --- |"]
    for state, moves in LIFE_CYCLE.items():
        rows.append(
            f"| `{state}` | {', '.join(f'{event} → `{to}`' for event, to in moves.items())} |"
        )
    return "\n".join(rows) + "\n"


def pages() -> dict[Path, str]:
    parts = {
        "operator.md": alarm_table("en"),
        "operador.md": alarm_table("es"),
        "alarms.md": life_cycle(),
        "verify.md": "".join(f"- {text}\n" for text in INVARIANTS.values()),
    }
    found = {
        DOCS / name: _GENERATED.sub(part, (DOCS / name).read_text()) for name, part in parts.items()
    }
    return found | {DOCS / "asyncapi.json": json.dumps(asyncapi.document(), indent=1) + "\n"}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
