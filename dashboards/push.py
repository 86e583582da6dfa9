"""Sends the data source and the dashboards to a Grafana server, over their own ids."""

import os
from collections.abc import Callable, Mapping
from urllib.parse import urlsplit

from dashboards.board import uid
from dashboards.provisioning import data_source, folder_title
from mappings.problems import Unusable
from mappings.site import Influx, Site

TOKEN = "GRAFANA_TOKEN"
TIMEOUT_S = 30


def push(site: Site, influx: Influx, boards: Mapping[str, object], url: str) -> None:
    try:
        from grafana_client import GrafanaApi
        from grafana_client.client import GrafanaException
    except ImportError:
        raise Unusable(
            "--push needs grafana-client.",
            "Install pasarela[grafana] in an environment apart from the gateway's.",
        ) from None
    token, source, parts = _secret(TOKEN), data_source(site, influx, _secret), urlsplit(url)
    host = str(parts.hostname)
    api = GrafanaApi(
        token,
        host=f"[{host}]" if ":" in host else host,
        port=parts.port,
        url_path_prefix=f"{parts.path.strip('/')}/".lstrip("/"),
        protocol=parts.scheme,
        timeout=TIMEOUT_S,
    )

    def exists(get: Callable[[str], object]) -> bool:
        try:
            found = get(uid(site))
        except GrafanaException as error:
            if error.status_code == 404:
                return False
            raise
        if not isinstance(found, dict):  # a proxy's login page answers 200 to everything
            raise Unusable(f"{url} does not answer as Grafana does.", "Check --push.")
        return True

    try:
        if exists(api.datasource.get_datasource_by_uid):
            api.datasource.update_datasource_by_uid(uid(site), source)
        else:
            api.datasource.create_datasource(source)
        if not exists(api.folder.get_folder):
            api.folder.create_folder(folder_title(site), uid(site))
        for board in boards.values():
            saving = {"dashboard": board, "folderUid": uid(site), "overwrite": True}
            api.dashboard.update_dashboard(saving)
    except (GrafanaException, OSError) as error:
        if not getattr(error, "status_code", None):
            raise Unusable(f"Grafana at {url} does not answer: {error}", "Check --push.") from None
        raise Unusable(
            f"Grafana at {url} refused: {error}",
            f"Put an Admin service account's token in {TOKEN}. "
            "A server that reads these dashboards from files takes no push.",
        ) from None


def _secret(variable: str) -> str:
    if not (value := os.environ.get(variable, "")) or not value.isprintable():
        raise Unusable(f"--push needs the secret {variable}.", "Set that variable, on one line.")
    return value
