"""Two gateways on one simulated line, of which the first reaches etcd through a cable."""

import contextlib
from dataclasses import dataclass

from tests.support.etcd import Cable, Etcd
from tests.support.line import Line, running_line
from tests.support.servers import Gateway
from tests.support.waiting import wait_for


class Member(Gateway):
    def is_ready(self):
        return " is running in " in self.output or " is standing by" in self.output


@dataclass
class Pair:
    line: Line
    etcd: Etcd
    first: Gateway
    second: Gateway
    cable: Cable  # between the first and etcd

    def taken_over(self, boot):
        """The new gateway's boot, once it is ready."""
        latest = self.line.bus.latest
        return wait_for(
            lambda: (it := latest["status"])["ready"] and it["boot"] != boot and it["boot"]
        )


@contextlib.contextmanager
def running_pair(name, tmp_path, mosquitto):
    with Etcd(tmp_path, "--unsafe-no-fsync") as etcd, Cable(etcd.port) as cable:
        standby = {
            "etcd": [f"http://127.0.0.1:{cable.port}"],
            "silence_ms": 3000,
        }  # a busy machine must depose nobody
        with running_line(name, tmp_path, mosquitto, standby=standby) as line:
            (other := tmp_path / "other").mkdir()
            for path in line.site.folder.iterdir():
                if path.name != "site.toml":
                    (other / path.name).symlink_to(path)
            text = (line.site.folder / "site.toml").read_text()
            (other / "site.toml").write_text(text.replace(standby["etcd"][0], etcd.url))
            line.gateway.is_ready = Member.is_ready.__get__(line.gateway)
            with Member(other, tmp_path / "second") as second:
                yield Pair(line, etcd, line.gateway, second, cable)
