"""Frees what a former site, or a former turn as the active gateway, has left behind."""

import ctypes
import gc


def give_back() -> None:
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # glibc would keep it all
        trim(0)
