"""The real grafana-client, against a stand-in for the few routes of Grafana's API that it calls."""

import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.support.servers import pasarela
from tests.support.sites import example_with


class Grafana(BaseHTTPRequestHandler):
    def answer(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        status, reply = self.route(self.path.removeprefix("/grafana/api/").split("/"), body)
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    do_GET = do_POST = do_PUT = answer

    def route(self, path, body):
        if self.headers["Authorization"] != "Bearer right":
            return 401, {"message": "Invalid API key"}
        held = self.server.held[path[0]]
        if self.command != "POST":
            if path[-1] not in held:
                return 404, {"message": "Not found"}
            held[path[-1]] |= body
            return 200, held[path[-1]]
        uid = body.get("dashboard", body)["uid"]
        if uid in held and not body.get("overwrite"):
            return 409, {"message": "It exists"}
        if "folderUid" in body and body["folderUid"] not in self.server.held["folders"]:
            return 400, {"message": "No such folder"}
        held[uid] = body
        return 200, {"uid": uid}


@pytest.mark.slow
def test_a_push_can_be_run_twice_and_says_why_it_fails(tmp_path):
    site = example_with(tmp_path / "site", influxdb={"token_env": "HISTORY_KEY"})
    with HTTPServer(("127.0.0.1", 0), Grafana) as server:
        server.held = held = {"datasources": {}, "folders": {}, "dashboards": {}}
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/grafana"

        def push(**env):
            usual = {"PYTHONPATH": str(tmp_path / "extra"), "GRAFANA_TOKEN": "right", "HISTORY_KEY": "one"}  # fmt: skip
            done = pasarela("dashboards", site, "--out", tmp_path / "out", "--push", url, env=os.environ | usual | env)  # fmt: skip
            return done.returncode, done.stderr

        assert "pasarela[grafana]" in push()[1]
        # Apart from our own environment, whose urllib3 it would replace.
        install = [sys.executable, "-m", "pip", "install", "-q", "--no-compile", "--target"]
        subprocess.run([*install, tmp_path / "extra", "grafana-client>=5,<6"], check=True)
        assert "refused: Unauthorized" in push(GRAFANA_TOKEN="wrong")[1]
        assert push() == push(HISTORY_KEY="two") == (0, "")
        server.shutdown()
    assert [len(held[kind]) for kind in held] == [1, 1, 10]
    assert held["datasources"]["pasarela-example"]["secureJsonData"] == {"httpHeaderValue1": "Token two"}  # fmt: skip
    written = (tmp_path / "out/dashboards/pasarela-example/line.json").read_text()
    assert held["dashboards"]["example-line"]["dashboard"] == json.loads(written)
