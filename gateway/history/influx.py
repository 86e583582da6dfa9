"""Writes lines to whichever InfluxDB answers: 1.x over /write, later ones by influxdb-client."""

import os
import re
import ssl
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import urllib3

from mappings.problems import Unusable
from mappings.site import Influx
from pasarela_bus.refusals import explain

TIMEOUT_S = 10


class Unavailable(Exception):
    """Nothing is known to have been stored: try again."""


class _Answer(Exception):
    def __init__(self, status: int, text: object, secrets: Sequence[str] = ()) -> None:
        text = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
        for secret in filter(None, secrets):  # a server, or a proxy, may quote what we sent
            text = text.replace(secret, "***")
        super().__init__(f"InfluxDB answered {status}: {text.strip()[:300]}")
        self.status = status


class Database:
    """Asks the server what it is, and makes the database if it can. Raises `Unavailable`."""

    def __init__(self, settings: Influx, bucket: str, folder: Path) -> None:
        self._url, self._bucket = settings.url.rstrip("/"), bucket
        self._days = settings.keep_days
        try:
            tls = None if self._url.lower().startswith("http:") else settings.client_context(folder)
        except Unusable as error:
            raise Unavailable(error.message) from None
        self._http = urllib3.PoolManager(timeout=TIMEOUT_S, retries=False, ssl_context=tls)
        self._client: Any = None
        token = os.environ.get(settings.token_env or "", "")
        password = os.environ.get(settings.password_env or "", "")
        if settings.user and not token:
            login = f"{settings.user}:{password}"
            self._headers = urllib3.make_headers(basic_auth=login, basic_auth_encoding="utf-8")
            token = login
        else:
            self._headers = {"Authorization": f"Token {token}"} if token else {}
        self._secrets = [*self._headers.values(), token, password]
        self._secrets += [header.partition(" ")[2] for header in self._headers.values()]
        self._org = settings.org or "-"
        try:
            self.version = self._version(bool(settings.token_env or settings.org))
            if self.version >= (1, 8):
                from influxdb_client import InfluxDBClient  # type: ignore[attr-defined]

                self._client = InfluxDBClient(
                    self._url, token, org=self._org, timeout=1000 * TIMEOUT_S, ssl_context=tls
                )
        except (_Answer, urllib3.exceptions.HTTPError) as error:
            raise Unavailable(_describe(error)) from None

    def write(
        self, lines: Sequence[str], on_rejected: Callable[[Sequence[str], str], None]
    ) -> None:
        try:
            try:
                self._post(lines)
            except _Answer as answer:
                if answer.status != 404:
                    raise
                self._create()
                self._post(lines)
        except _Answer as answer:
            # 1.x stores the good lines of a batch that it rejects. Later ones may store none.
            halve = answer.status == 413 or (answer.status in (400, 422) and self.version >= (2, 0))
            if halve and len(lines) > 1:
                self.write(lines[: len(lines) // 2], on_rejected)
                self.write(lines[len(lines) // 2 :], on_rejected)
            elif answer.status in (400, 413, 422) and self._blames_the_lines(answer):
                on_rejected(lines, str(answer))
            else:
                raise Unavailable(str(answer)) from None
        except urllib3.exceptions.HTTPError as error:
            raise Unavailable(_describe(error)) from None

    def close(self) -> None:
        self._http.clear()
        if self._client:
            self._client.close()

    def _blames_the_lines(self, answer: _Answer) -> bool:
        """A 400 for a wrong setting, or from a proxy, must not throw the history away."""
        return answer.status != 400 or bool(
            re.search(r"partial write|pars(e|ing)|line|field|point|retention", str(answer), re.I)
        )

    def _version(self, looks_new: bool) -> tuple[int, int]:
        response = self._http.request("GET", f"{self._url}/ping", headers=self._headers)
        named = response.headers.get("X-Influxdb-Version") or response.data.decode(errors="replace")
        if response.status < 300 and (found := re.search(r"(\d+)\.(\d+)", named)):
            return int(found[1]), int(found[2])
        if looks_new:  # hosted servers name no version, and 3.x may refuse the ping
            return 2, 0
        raise _Answer(response.status, "its /ping names no version")

    def _post(self, lines: Sequence[str]) -> None:
        body = "\n".join(lines).encode()
        if not self._client:
            self._request("write", body, db=self._bucket, precision="ns")
            return
        from influxdb_client.client.write_api import SYNCHRONOUS

        self._call(lambda: self._client.write_api(SYNCHRONOUS).write(self._bucket, self._org, body))

    def _create(self) -> None:
        if self.version < (2, 0):
            lasting = f" WITH DURATION {self._days}d" if self._days else ""
            self._request("query", b"", q=f'CREATE DATABASE "{self._bucket}"{lasting}')
            return
        rules = [{"type": "expire", "everySeconds": 86_400 * self._days}] if self._days else []
        self._call(
            lambda: self._client.buckets_api().create_bucket(
                bucket_name=self._bucket, org=self._org, retention_rules=rules
            )
        )

    def _request(self, path: str, body: bytes, **query: str) -> None:
        url = f"{self._url}/{path}?{urlencode(query)}"
        response = self._http.request("POST", url, body=body, headers=self._headers)
        if response.status >= 300:
            raise _Answer(response.status, response.data, self._secrets)

    def _call(self, request: Callable[[], object]) -> None:
        from influxdb_client.client.exceptions import InfluxDBError

        try:
            request()
        except InfluxDBError as error:
            text = getattr(error, "body", None) or error.message
            raise _Answer(getattr(error, "status", None) or 500, text, self._secrets) from None


def _describe(error: Exception) -> str:
    if found := [it for it in error.args if isinstance(it, ssl.SSLError)]:
        return f"InfluxDB: {explain(found[0])}"
    if isinstance(error, urllib3.exceptions.NewConnectionError):
        return "InfluxDB cannot be reached"
    if isinstance(error, urllib3.exceptions.TimeoutError):
        return "InfluxDB does not answer"
    return str(error)
