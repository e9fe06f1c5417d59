"""Give memory that is no longer used back to the operating system."""

import ctypes
import gc
import sys

_MANY_PULSES = 100_000  # a shorter run leaves too little memory behind to be worth the time


def release_freed_memory(n_pulses: int) -> None:
    """Hand back the memory of arrays that are gone, if the run has many pulses.

    The C library of Linux keeps freed memory for later use, but the next stage's arrays seldom fit
    into the gaps. In a run of 200,000 pulses, those gaps add up to 100 MB.
    """
    if n_pulses <= _MANY_PULSES:
        return
    gc.collect(0)  # a finished figure refers to itself, so it would keep its pixels
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
