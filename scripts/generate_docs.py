"""Rewrites the parts of docs/ that come from the code. A test checks that they are current."""

import json
import re
from pathlib import Path

from gateway.alarms.catalogue import KINDS
from gateway.verify.invariants import INVARIANTS
from scripts import asyncapi

DOCS = Path(__file__).parents[1] / "docs"
_GENERATED = re.compile(r"(?<=<!-- generated -->\n).*?(?=<!-- end -->)", re.DOTALL)


def alarm_table(language: str) -> str:
    rows = [
        "| kind | priority | text | what to do |"
        if language == "en"
        else "| tipo | prioridad | texto | qué hacer |",
        "| --- | --- | --- | --- |",
    ]
    for name, kind in sorted(KINDS.items(), key=lambda item: item[1].priority):
        text, guidance = getattr(kind, language)
        rows.append(f"| `{name}` | {kind.priority} | {text.format(name='…')} | {guidance} |")
    return "\n".join(rows) + "\n"


def pages() -> dict[Path, str]:
    parts = {
        "operator.md": alarm_table("en"),
        "operador.md": alarm_table("es"),
        "verify.md": "".join(f"- {text}\n" for text in INVARIANTS.values()),
    }
    found = {
        DOCS / name: _GENERATED.sub(part, (DOCS / name).read_text()) for name, part in parts.items()
    }
    return found | {DOCS / "asyncapi.json": json.dumps(asyncapi.document(), indent=1) + "\n"}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
