"""Stands in for InfluxDB 1.8, 2 and 3 as their API references describe them.

It checks what they check, and hands the lines to a real InfluxDB 1.6.
"""

import json
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

ORG, ORG_ID = "metro", "0123456789abcdef"


class StandIn(ThreadingHTTPServer):
    def __init__(self, version, real, token):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.version, self.real, self.token = version, real, token
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.buckets, self.largest, self.poison = set(), 10**9, None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def hand_over(self, path, body=b"", **query):
        urllib.request.urlopen(f"{self.real}/{path}?{urlencode(query)}", body, timeout=30).close()

    def create(self, bucket):
        self.hand_over("query", q=f'CREATE DATABASE "{bucket}"')
        self.buckets.add(bucket)


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        self._send(*self._answer(b""))

    def do_POST(self):
        self._send(*self._answer(self.rfile.read(int(self.headers["Content-Length"] or 0))))

    def _send(self, status, document=None):
        body = json.dumps(document).encode() if document else b""
        self.send_response(status)
        if self.server.version < "3":
            self.send_header("X-Influxdb-Version", self.server.version)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _answer(self, body):
        server, url = self.server, urlsplit(self.path)
        query, major = dict(parse_qsl(url.query)), server.version[0]
        if url.path == "/ping" and major != "3":
            return (204,)
        if url.path == "/query" and major == "1":
            server.create(query["q"].split('"')[1])
            return 200, {"results": []}
        if self.headers["Authorization"] not in (f"Token {server.token}", f"Bearer {server.token}"):
            return 401, {"code": "unauthorized", "message": "unauthorized access"}
        if url.path == "/ping":
            return 200, {"version": server.version, "revision": "0"}
        if url.path == "/api/v2/orgs" and major == "2":
            return 200, {"orgs": [{"id": ORG_ID, "name": ORG}] if query["org"] == ORG else []}
        if url.path == "/api/v2/buckets" and major == "2" and json.loads(body)["orgID"] == ORG_ID:
            server.create(json.loads(body)["name"])
            return 201, json.loads(body)
        if url.path != "/api/v2/write" or (major == "2" and query["org"] != ORG):
            return 404, {"code": "not found", "message": "not found"}
        if query["bucket"] not in server.buckets:
            if major != "3":
                return 404, {"code": "not found", "message": "bucket not found"}
            server.create(query["bucket"])
        if len(body) > server.largest:
            return 413, {"code": "request too large", "message": "unable to read data"}
        if server.poison and server.poison in body:  # and none of the batch is stored
            return 400, {"code": "invalid", "message": "unable to parse line"}
        server.hand_over("write", body, db=query["bucket"], precision=query["precision"])
        return (204,)
