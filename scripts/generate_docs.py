"""Rewrites the parts of docs/ that come from the code. A test checks that they are current."""

import re
from pathlib import Path

from gateway.alarms.catalogue import KINDS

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
    return {
        DOCS / name: _GENERATED.sub(alarm_table(language), (DOCS / name).read_text())
        for name, language in (("operator.md", "en"), ("operador.md", "es"))
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
