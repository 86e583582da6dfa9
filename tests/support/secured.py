"""Real servers with TLS and log-ins."""

import os
import shutil
import ssl
import subprocess

import urllib3

from gateway.demo.influxd import influxd_command
from mappings.tls import Tls
from simulator.copies import free_port
from tests.support.servers import Process

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")


class GeneratedMosquitto(Process):
    """On the files of `pasarela mosquitto`, as they are."""

    def __init__(self, folder):
        # As root it would become a user who cannot enter the test's folder.
        (own := folder.with_suffix(".conf")).write_text(f"user root\ninclude_dir {folder}\n")
        super().__init__([MOSQUITTO, "-c", own], folder.with_suffix(".log"))

    def is_ready(self):
        return " running" in self.output


def equip(folder, authority):
    """Give the broker its own files."""
    files = (*authority.issue("broker"), authority.ca_file)
    for source, name in zip(files, ("broker.pem", "broker.key", "ca.pem"), strict=True):
        shutil.copyfile(source, folder / name)


def set_password(folder, name, password):
    subprocess.run(["mosquitto_passwd", "-b", folder / "passwords", name, password], check=True)


def context(authority, name=None) -> ssl.SSLContext:
    settings = authority.settings(name) if name else {"ca_file": authority.ca_file}
    return Tls(**settings).client_context(authority.folder)


class SecureInfluxd(Process):
    def __init__(self, folder, authority, user, password):
        port, (cert, key) = free_port(), authority.issue("influx")
        self.url, self.login = f"https://127.0.0.1:{port}", (user, password)
        self._http = urllib3.PoolManager(ssl_context=context(authority), retries=False, timeout=9)
        settings = {"HTTPS_ENABLED": "true", "HTTPS_CERTIFICATE": cert, "HTTPS_PRIVATE_KEY": key}
        env = {f"INFLUXDB_HTTP_{k}": v for k, v in (settings | {"AUTH_ENABLED": "true"}).items()}
        command = influxd_command(folder / "influx", port, free_port())
        super().__init__(command, folder / "influx.log", env=os.environ | env)

    def is_ready(self):
        try:
            return self._http.request("GET", f"{self.url}/ping").status == 204
        except urllib3.exceptions.HTTPError:
            return False

    def start(self):
        super().start()
        self.ask("CREATE USER {} WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self.login))
        return self

    def ask(self, influxql, database=""):
        headers = urllib3.make_headers(basic_auth=":".join(self.login))
        fields = {"q": influxql, "db": database}
        answer = self._http.request("POST", f"{self.url}/query", fields=fields, headers=headers)
        return answer.json()["results"][0].get("series")
