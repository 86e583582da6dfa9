"""Frees what lost links, checkpoints, former sites and former turns have left behind."""

import asyncio
import ctypes
import gc
from collections.abc import Callable

TIDY_S = 30.0
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Or glibc gives each thread its own, and each keeps the most that a reload ever took there."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)


async def keep_tidy(too_much_waits: Callable[[], bool]) -> None:
    """A lost connection leaves old cycles, and Python by itself looks for those hours apart.

    This scans only what is not frozen, so it stops the loop for little, unless much is waiting.
    """
    while True:
        await asyncio.sleep(TIDY_S)
        if not too_much_waits():
            gc.collect()
            _trim()


def give_back() -> None:
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    _trim()


def _trim() -> None:
    """glibc would keep the most that was ever taken."""
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(0)
