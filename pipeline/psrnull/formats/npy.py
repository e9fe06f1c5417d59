"""Read a (pulse, bin) NumPy array, which has no times and no metadata."""

from pathlib import Path

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.errors import InputError
from psrnull.formats.archive import Archive, Dispersion, Observation, Timing, check_dimensions

_CURE = "Save a two-dimensional (pulse, bin) array of real numbers with `numpy.save`."


def read(path: Path) -> Archive:
    try:
        stack = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:
        raise InputError(f"{path} is not a usable NumPy array: {error}.", _CURE) from error
    if stack.ndim != 2 or stack.dtype.kind not in "fiu" or stack.size == 0:
        raise InputError(f"{path} holds {stack.dtype} values in the shape {stack.shape}.", _CURE)
    nsub, nbin = stack.shape
    check_dimensions(path, 1, 1, nbin)

    @np.errstate(over="ignore")
    def read_row(subint: int, npol: int) -> Floats:
        return np.array(stack[subint], np.float32).reshape(1, 1, nbin)

    return Archive(
        path=path,
        format="NumPy",
        observation=Observation(),
        timing=Timing.unknown(nsub),
        dispersion=Dispersion.REMOVED,
        nbin=nbin,
        frequencies_mhz=np.zeros((nsub, 1)),
        weights=np.ones((nsub, 1), np.float32),
        read=read_row,
    )
