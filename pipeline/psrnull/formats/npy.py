"""Read a (pulse, bin) NumPy array, which has no times and no metadata."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Floats, Ints
from psrnull.errors import InputError
from psrnull.formats.archive import (
    Archive,
    Dispersion,
    Observation,
    Timing,
    check_dimensions,
    from_memory,
)

_CURE = "Save a two-dimensional (pulse, bin) array of real numbers with `numpy.save`."
_PROBED_ROWS = 16
_MAX_ROUNDING = 0.05  # of the steps from bin to bin


def read(path: Path) -> Archive:
    try:
        stack = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:
        raise InputError(f"{path} is not a usable NumPy array: {error}.", _CURE) from error
    if stack.ndim != 2 or stack.dtype.kind not in "fiu" or stack.size == 0:
        raise InputError(f"{path} holds {stack.dtype} values in the shape {stack.shape}.", _CURE)
    archive = as_archive(stack, path)
    check_precision(stack, str(path))
    return replace(archive, read=partial(_from_file, path))


@np.errstate(over="ignore")
def _from_file(path: Path, subints: Ints, npol: int) -> Floats:
    return np.asarray(np.load(path, mmap_mode="r")[subints], np.float32)[:, None, None]


def check_precision(stack: NDArray[Any], name: str) -> None:
    """Refuse values whose noise would be lost in single precision, beside their level."""
    with np.errstate(all="ignore"):
        rows = np.array(stack[:: len(stack) // _PROBED_ROWS + 1], float)
        rounding = np.abs(rows - rows.astype(np.float32)).mean(axis=1)
        steps = np.abs(np.diff(rows, append=rows[:, :1])).mean(axis=1)
        lost = (rounding > _MAX_ROUNDING * steps) & (steps > 0)
    if lost.mean() > 0.5:
        raise InputError(
            f"The values of {name}, about {np.abs(rows[lost]).mean():.2g}, vary too little or are "
            "too extreme for single precision, in which profiles are held.",
            "Subtract their level, and scale them to about 1: neither changes the result.",
        )


def as_archive(stack: NDArray[Any], path: Path) -> Archive:
    nsub, nbin = stack.shape
    check_dimensions(path, 1, 1, nbin)
    return Archive(
        path=path,
        format="NumPy",
        observation=Observation(),
        timing=Timing.unknown(nsub),
        dispersion=Dispersion.REMOVED,
        nbin=nbin,
        frequencies_mhz=np.zeros((nsub, 1)),
        weights=np.ones((nsub, 1), np.float32),
        read=from_memory(stack[:, None]),
    )
