import shutil
import tomllib
from pathlib import Path

import tomli_w

import protocols
from mappings.loader import check_site, find_site

SITES = Path(__file__).parents[1] / "sites"


def check(folder):
    return check_site(Path(folder), protocols.device_kinds())


def load(name):
    """A folder, a site of tests/sites, or a bundled one."""
    checked = check(SITES / name if (SITES / name).is_dir() else find_site(str(name)))
    assert checked.site, "\n".join(map(str, checked.problems))
    return checked.site


def example_with(folder, points=(), **tables):
    """The example site with more points, and with `tables` laid over its own. Not yet checked."""
    shutil.copytree(SITES / "example", folder, dirs_exist_ok=True)
    document = tomllib.loads((folder / "site.toml").read_text())
    for name, table in tables.items():
        for key, value in table.items():
            old = document.setdefault(name, {}).get(key)
            document[name][key] = old | value if isinstance(old, dict) else value
    (folder / "site.toml").write_text(tomli_w.dumps(document))
    with (folder / "points.csv").open("a") as file:
        for number, spec in enumerate(points):  # "id", "id type", or either with a "!" to order it
            id_, _, type_ = spec.rstrip("!").partition(" ")
            command = 7000 + number if spec.endswith("!") else ""
            file.write(f"{id_},seat,{900 + number},{type_ or 'bool'},,,,,,{command},\n")
    return folder


def write_site(folder, devices, points, header="id,device,address,type", **tables):
    folder.mkdir(parents=True, exist_ok=True)
    document = {"site": {"id": "t", "language": "en"} | tables.pop("site", {}), "devices": devices}
    (folder / "site.toml").write_text(tomli_w.dumps(document | tables))
    (folder / "points.csv").write_text("\n".join([header, *points]))
    return folder


def edit_site(folder, change):
    """`change` is given the site file's tables."""
    document = tomllib.loads((folder / "site.toml").read_text())
    change(document)
    (folder / "site.toml").write_text(tomli_w.dumps(document))
