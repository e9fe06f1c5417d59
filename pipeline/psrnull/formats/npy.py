"""Read a (pulse, bin) NumPy array from a .npy file, and present any array as an archive."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Floats, Ints
from psrnull._common.names import is_pulsar_name
from psrnull.errors import InputError
from psrnull.formats.archive import (
    POLARISATIONS,
    SECONDS_PER_DAY,
    Archive,
    Dispersion,
    Observation,
    Timing,
    make_memory_reader,
    require_plausible_dimensions,
)
from psrnull.formats.array_facts import ArrayFacts, read_facts

FORMAT = "NumPy"  # the `format` of every archive that was an array, in a file or in memory

_CURE = "Save a two-dimensional (pulse, bin) array of real numbers with `numpy.save`."
_PROBED_ROWS = 16  # at most this many, spread through the array, are checked for precision
_MAX_ROUNDING = 0.05  # the largest mean rounding error, as a fraction of the mean step between bins


def read_npy(path: Path) -> Archive:
    """Open a .npy file of (pulse, bin) values as an archive whose rows are read on demand.

    Raises:
        InputError: If the file does not hold a two-dimensional array of real numbers, or its values
            would lose their noise in single precision.
    """
    try:
        stack = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:
        raise InputError(f"{path} is not a usable NumPy array: {error}.", _CURE) from error
    require_pulse_array(stack, path)
    archive = wrap_as_archive(stack, path, read_facts({}, stack.shape, str(path)))
    check_precision(stack, str(path))
    return replace(archive, read=partial(_read_rows, path))


@np.errstate(over="ignore")
def _read_rows(path: Path, subints: Ints, npol: int) -> Floats:
    """Read pulses from a .npy file, as float32 of shape (pulse, 1 pol, 1 channel, bin)."""
    return np.asarray(np.load(path, mmap_mode="r")[subints], np.float32)[:, None, None]


def require_pulse_array(stack: NDArray[Any], path: Path) -> None:
    """Refuse a file's array unless it has real numbers, and an axis each for pulses and bins."""
    if stack.ndim not in (2, 3) or stack.dtype.kind not in "fiu" or stack.size == 0:
        raise InputError(f"{path} holds {stack.dtype} values in the shape {stack.shape}.", _CURE)


def check_precision(stack: NDArray[Any], name: str) -> None:
    """Refuse an array whose noise would be lost by rounding to single precision.

    That happens if the noise is tiny beside the baseline, or the values are beyond float32's range.

    Args:
        stack: Values of shape (pulse, bin) or (pulse, polarisation, bin).
        name: What the message calls the array.

    Raises:
        InputError: If the noise is lost in more than half of the rows that are checked.
    """
    with np.errstate(all="ignore"):
        first_product = stack[:, 0] if stack.ndim == 3 else stack
        rows = np.array(first_product[:: len(stack) // _PROBED_ROWS + 1], float)
        rounding = np.abs(rows - rows.astype(np.float32)).mean(axis=1)
        steps = np.abs(np.diff(rows, append=rows[:, :1])).mean(axis=1)
        lost = (rounding > _MAX_ROUNDING * steps) & (steps > 0)
    if lost.mean() > 0.5:
        raise InputError(
            f"The values of {name}, about {np.abs(rows[lost]).mean():.2g}, vary too little or are "
            "too extreme for single precision, in which psrnull stores profiles.",
            "Subtract their mean level, and scale them to about 1. Neither step changes the "
            "result.",
        )


def wrap_as_archive(stack: NDArray[Any], path: Path, facts: ArrayFacts) -> Archive:
    """Present an array as a dedispersed archive of one channel.

    Args:
        stack: Values of shape (pulse, bin) or (pulse, polarisation, bin). They are not copied.
        path: The file that the array came from, or a name for it.
        facts: What is known of it, as `read_facts` has checked it against the shape.

    Raises:
        InputError: If the number of bins is impossible.
    """
    nsub, nbin = len(stack), stack.shape[-1]
    require_plausible_dimensions(path, POLARISATIONS[facts.polarisation], 1, nbin)
    source = facts.name if facts.name and is_pulsar_name(facts.name) else ""
    centre_mhz = facts.frequency_mhz or 0.0
    return Archive(
        path=path,
        format=FORMAT,
        observation=Observation(source=source, centre_mhz=centre_mhz),
        timing=_make_timing(facts, nsub),
        dispersion=Dispersion.REMOVED,
        nbin=nbin,
        frequencies_mhz=np.full((nsub, 1), centre_mhz),
        weights=np.ones((nsub, 1), np.float32),
        read=make_memory_reader(stack[..., None, :]),
        polarisation=facts.polarisation,
    )


def _make_timing(facts: ArrayFacts, nsub: int) -> Timing:
    """Make the times of `nsub` consecutive rotations, as far as the facts give them."""
    timing = replace(Timing.make_unknown(nsub), row_turns=facts.turns)
    if facts.period_s is None:
        return timing
    period_s = np.full(nsub, facts.period_s)
    timing = replace(timing, period_s=period_s, duration_s=period_s)
    if facts.mjd is None:
        return timing
    day, fraction = divmod(facts.mjd, 1)
    epoch_s = fraction * SECONDS_PER_DAY + np.arange(nsub) * facts.period_s
    return replace(timing, day=int(day), epoch_s=epoch_s)
