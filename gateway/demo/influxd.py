"""Runs InfluxDB 1.x on loopback, with all of its files in one folder."""

import json
from pathlib import Path
from urllib.parse import urlencode

import urllib3


def influxd_command(folder: Path, http_port: int, rpc_port: int) -> list[str]:
    folder.mkdir(parents=True, exist_ok=True)
    meta, data, wal = (json.dumps(str(folder / name)) for name in ("meta", "data", "wal"))
    (settings := folder / "influxdb.conf").write_text(
        f"""
reporting-enabled = false
reporting-disabled = true
bind-address = "127.0.0.1:{rpc_port}"
[meta]
dir = {meta}
[data]
dir = {data}
wal-dir = {wal}
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{http_port}"
log-enabled = false
"""
    )
    return ["influxd", "run", "-config", str(settings)]


def query(url: str, database: str, influxql: str) -> list[dict[str, object]]:
    """The rows of a query, with times in milliseconds. None yet if the server does not answer."""
    address = f"{url}/query?{urlencode({'db': database, 'q': influxql, 'epoch': 'ms'})}"
    try:
        results = urllib3.request("GET", address, timeout=5, retries=False).json()["results"]
    except (urllib3.exceptions.HTTPError, ValueError, KeyError):
        return []
    return [
        dict(zip(series["columns"], row, strict=True)) | series.get("tags", {})
        for series in results[0].get("series", ())
        for row in series.get("values", ())
    ]
