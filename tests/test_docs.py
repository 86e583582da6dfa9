import msgspec
import pytest

import protocols
from mappings.loader import SETTINGS, THINGS
from mappings.site import About
from scripts.generate_docs import DOCS, pages

TABLES = {"site": About} | SETTINGS | THINGS | protocols.device_kinds()


def test_the_generated_parts_are_current():
    stale = [path.name for path, text in pages().items() if path.read_text() != text]
    assert not stale, "run: python -m scripts.generate_docs"


@pytest.mark.parametrize("table", TABLES)
def test_every_key_of_the_site_file_is_in_its_reference(table):
    page = (DOCS / "site.md").read_text()
    assert [f.name for f in msgspec.structs.fields(TABLES[table]) if f"`{f.name}" not in page] == []
