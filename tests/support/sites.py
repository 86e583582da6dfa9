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


def write_site(folder, devices, points, header="id,device,address,type", **tables):
    folder.mkdir(parents=True, exist_ok=True)
    document = {"site": {"id": "t", "language": "en"} | tables.pop("site", {}), "devices": devices}
    (folder / "site.toml").write_text(tomli_w.dumps(document | tables))
    (folder / "points.csv").write_text("\n".join([header, *points]))
    return folder
