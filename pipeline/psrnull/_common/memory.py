"""Give memory that is no longer used back to the operating system."""

import ctypes
import sys


def release_freed_memory() -> None:
    """Hand back the memory of arrays that are gone. Call this after a stage that needed much.

    The C library of Linux keeps freed memory for later use, but the next stage's arrays seldom fit
    into the gaps. In a run of 200,000 pulses, those gaps add up to 100 MB.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
