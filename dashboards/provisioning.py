"""The files that Grafana reads at its start: the data source, the provider and the dashboards."""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dashboards.board import uid
from dashboards.catalogue import BOARDS
from mappings.files import read_text
from mappings.problems import Unusable
from mappings.site import Influx, Site

_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----")


def data_source(
    site: Site, influx: Influx, secret: Callable[[str], str], text: Callable[[str], str] = str
) -> dict[str, Any]:
    """`secret` says what to put for an environment variable, and `text` for the site's words."""
    settings: dict[str, str | bool] = {
        "version": "InfluxQL",
        "dbName": influx.bucket or site.id,
        "httpMode": "POST",  # a query that names a thousand points is too long for a URL
    }
    found: dict[str, Any] = {
        "uid": uid(site),
        "name": f"Pasarela {site.id}",
        "type": "influxdb",
        "access": "proxy",
        "url": text(influx.url),
        "jsonData": settings,
    }
    if influx.token_env:
        settings["httpHeaderName1"] = "Authorization"
        found["secureJsonData"] = {"httpHeaderValue1": f"Token {secret(influx.token_env)}"}
    elif influx.user:
        found |= {"basicAuth": True, "basicAuthUser": text(influx.user)}
        if influx.password_env:
            found["secureJsonData"] = {"basicAuthPassword": secret(influx.password_env)}
    if influx.ca_file and influx.url.lower().startswith("https:"):
        # Its certificates alone: a key may have been left in the same file.
        roots = _CERTIFICATE.findall(read_text(site.folder / influx.ca_file))
        settings["tlsAuthWithCACert"] = True
        found.setdefault("secureJsonData", {})["tlsCACert"] = "\n".join(roots)
    return found


def folder_title(site: Site) -> str:
    return site.about.name or site.id


def write(
    site: Site, influx: Influx, boards: Mapping[str, object], out: Path, seen_as: Path
) -> None:
    """`seen_as` is where Grafana will find `out`."""
    name = uid(site)
    # With no braces, Grafana does not expand a "$" in the secret itself.
    source = data_source(site, influx, lambda variable: f"${variable}", _literal)
    provider = {
        "name": name,
        "type": "file",
        "folder": _literal(folder_title(site)),
        "folderUid": name,
        "allowUiUpdates": False,
        "options": {"path": _literal(str(seen_as / "dashboards" / name))},
    }
    files = {
        f"datasources/{name}.yaml": {"apiVersion": 1, "datasources": [source]},
        f"dashboards/{name}.yaml": {"apiVersion": 1, "providers": [provider]},
        **{f"dashboards/{name}/{board}.json": it for board, it in boards.items()},
    }
    try:
        for path, document in files.items():
            _save(out / path, document)
        for board in BOARDS.keys() - boards.keys():  # the site has lost what it showed
            (out / "dashboards" / name / f"{board}.json").unlink(missing_ok=True)
    except OSError as error:
        raise Unusable(
            f"{out} cannot be written: {error.strerror}.", "Give another with --out."
        ) from None


def _literal(text: str) -> str:
    return text.replace("$", "$$")


def _save(path: Path, document: object) -> None:
    """As JSON, which is YAML too. Grafana watches the folder, and must never see half a file."""
    content = f"{json.dumps(document, indent=1, ensure_ascii=False)}\n".encode()
    if not path.is_file() or path.read_bytes() != content:
        path.parent.mkdir(parents=True, exist_ok=True)
        (draft := path.with_suffix(".new")).write_bytes(content)
        draft.replace(path)
