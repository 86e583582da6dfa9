"""Real servers, each a process of our own on a loopback port."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

from gateway.demo.influxd import influxd_command, query
from simulator.copies import free_port
from tests.support.waiting import wait_for

PASARELA = str(Path(sys.executable).with_name("pasarela"))
PEERS = Path(__file__).parents[1] / "peers"


def pasarela(*arguments, **options):
    return subprocess.run(
        [PASARELA, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def listening(port):
    with socket.socket() as sock:
        return sock.connect_ex(("127.0.0.1", port)) == 0


class Process:
    def __init__(self, command, log, **options):
        self.command, self.log, self.options = [str(word) for word in command], log, options
        self.popen = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        if self.popen:
            self.kill()
            print(f"--- {self.log.name}\n{self.output[-3000:]}")  # pytest shows it on a failure

    def start(self):
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("w") as log:
            self.popen = subprocess.Popen(
                self.command, stdin=subprocess.PIPE, stdout=log, stderr=log, **self.options
            )
        wait_for(lambda: self.is_ready() or self.popen.poll() is not None)
        assert self.is_ready(), self.output
        return self

    def is_ready(self):
        return True

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def kill(self):
        self.popen.kill()
        self.popen.wait()
        self.popen.stdin.close()

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        self.popen.stdin.close()
        return self.popen.wait(30)

    def freeze(self):
        self.popen.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.popen.send_signal(signal.SIGCONT)


class Peer(Process):
    """Takes JSON lines, and prints some."""

    def is_ready(self):
        return {"ready": True} in self.said

    def tell(self, **message):
        self.popen.stdin.write(json.dumps(message).encode() + b"\n")
        self.popen.stdin.flush()

    @property
    def said(self):
        lines = self.output.split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith('{"')]


class Mosquitto(Process):
    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        (file := folder / "mosquitto.conf").write_text(
            f"listener {self.port} 127.0.0.1\nuser root\n{settings}\n"
            "max_queued_messages 100000\nset_tcp_nodelay true\n"
        )
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        super().__init__([program, "-c", file], folder / "mosquitto.log")

    def is_ready(self):
        return listening(self.port)


class Influxd(Process):
    def __init__(self, folder):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        super().__init__(
            influxd_command(folder / "influx", port, free_port()), folder / "influx.log"
        )

    def is_ready(self):
        try:
            return urllib.request.urlopen(f"{self.url}/ping", timeout=5).status == 204
        except OSError:
            return False

    def rows(self, database, influxql):
        return query(self.url, database, influxql)


class Gateway(Process):
    def __init__(self, site, data, **options):
        self.data = data
        super().__init__(
            [PASARELA, "run", site, "--data", data], data.with_suffix(".log"), **options
        )

    def is_ready(self):
        return " is running in " in self.output


class Simulator(Process):
    def __init__(self, site, *options):
        program = [sys.executable, "-P", Path(__file__).with_name("quick_simulator.py")]
        super().__init__([*program, "simulate", site, *options], site / "simulator.log")

    def is_ready(self):
        return "Simulating " in self.output
