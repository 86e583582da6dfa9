"""What a run costs, and the machine that it ran on."""

import contextlib
import math
import os
import platform
from collections.abc import Iterable
from pathlib import Path

import psutil

from gateway.journal import store


def percentile(values: Iterable[float], share: float) -> float:
    """By nearest rank."""
    ranked = sorted(values)
    return ranked[math.ceil(share * len(ranked)) - 1] if ranked else math.inf


def usage(pid: int) -> tuple[float, float]:
    """The CPU seconds and the summed peak MiB of a process and its descendants."""
    cpu = mib = 0.0
    for process in (leader := psutil.Process(pid), *leader.children(recursive=True)):
        with contextlib.suppress(psutil.Error, OSError, IndexError):
            cpu += sum(process.cpu_times()[:4])
            status = Path(f"/proc/{process.pid}/status").read_text()
            mib += int(status.split("VmHWM:")[1].split()[0]) / 1024
    return cpu, mib


def journalled(data: Path, first_ms: int, last_ms: int) -> int:
    """The samples that a gateway's journal holds of a period."""
    query = "SELECT count(*) FROM records WHERE kind = 'sample' AND at BETWEEN ? AND ?"
    with contextlib.closing(store.open_for_reading(data)) as db:
        return db.execute(query, (first_ms, last_ms)).fetchone()[0]


class Machine:
    def __init__(self) -> None:
        self._before, self._load = psutil.cpu_times(), os.getloadavg()[0]

    def __str__(self) -> str:
        """With how its time was spent since this was made."""
        now, before = psutil.cpu_times(), self._before
        total = sum(now[:8]) - sum(before[:8])
        steal, idle = (now.steal - before.steal) / total, (now.idle - before.idle) / total
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        models = (line.partition(": ")[2] for line in lines if line.startswith("model name"))
        return (
            f"{os.cpu_count()} cores of {next(models, platform.machine())}, "
            f"{psutil.virtual_memory().total / 2**30:.0f} GiB, Python {platform.python_version()}. "
            f"The load average was {self._load:.1f} before the run. "
            f"The host stole {steal:.1%} of the time, and {idle:.0%} was idle."
        )
