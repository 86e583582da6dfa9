"""A power cut, as far as a process can show one: what was written and not synced is destroyed."""

import re
from collections import defaultdict
from pathlib import Path

_CALL = re.compile(r"(\w+)\(\d+<(.*/journal\.sqlite(?:-wal)?)>(?:, .*, (\d+), (\d+))?\) += \d")


def traced(trace: Path) -> list[object]:
    """Goes before a command, which stays our own child."""
    calls = "trace=pwrite64,fsync,fdatasync"
    return ["strace", "-Dfyz", "--seccomp-bpf", "-s0", "-e", calls, "-o", trace]


def is_complete(trace: Path, pid: int) -> bool:
    return bool(re.search(rf"^{pid} +\+\+\+ killed", trace.read_text(), re.MULTILINE))


def cut(trace: Path) -> int:
    """Returns the bytes that it has destroyed."""
    unsynced = defaultdict[str, list[tuple[int, int]]](list)
    for call, path, size, offset in _CALL.findall(trace.read_text()):
        if call == "pwrite64":
            unsynced[path].append((int(offset), int(size)))
        else:
            unsynced[path].clear()
    assert unsynced, f"{trace} shows nothing of the journal"
    for path, writes in unsynced.items():
        Path(path).with_name("journal.sqlite-shm").unlink(missing_ok=True)
        with Path(path).open("r+b") as file:
            for offset, size in writes:
                file.seek(offset)
                file.write(bytes(size))
    return sum(size for writes in unsynced.values() for _, size in writes)
