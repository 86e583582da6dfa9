"""Frees what a checkpoint, a former site or a former turn as the active gateway has left behind."""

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
    trim()


def trim() -> None:
    """glibc would keep the most that was ever taken. This stops the loop for no collection."""
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(0)
