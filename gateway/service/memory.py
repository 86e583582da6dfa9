"""Frees what a former site, or a former turn as the active gateway, has left behind."""

import ctypes
import gc

_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Or glibc gives each thread its own, and each keeps the most that a reload ever took there."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)


def give_back() -> None:
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # glibc would keep it all
        trim(0)
