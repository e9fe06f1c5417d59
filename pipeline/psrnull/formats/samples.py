"""Find the sign and byte order of raw samples from their values.

Headers often do not say how the samples are stored, or say it wrongly.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Ints
from psrnull.formats.files import read_exactly
from psrnull.formats.recording import Packing
from psrnull.notices import Notice

_STRETCHES = 8  # the number of places, spread through a file, at which spectra are read
_STRETCH_BYTES = 2**16  # about how much is read at each place


def read_trial_spectra(
    path: Path, packing: Packing, offsets: Ints, count: int
) -> NDArray[np.uint8]:
    """Read a few short stretches of spectra, from places spread through a file.

    Args:
        path: The file.
        packing: The layout of a spectrum.
        offsets: Where each row's spectra begin in the file, in bytes.
        count: The number of spectra in a row.

    Returns:
        The stored bytes, of shape (spectrum, byte).
    """
    length = min(max(_STRETCH_BYTES // packing.nbytes, 2), count)
    rows = np.linspace(0, len(offsets) - 1, _STRETCHES).astype(int)
    firsts = np.linspace(0, count - length, _STRETCHES).astype(int)
    places = np.unique(offsets[rows] + firsts * packing.nbytes)
    stored = np.empty((len(places), length, packing.nbytes), np.uint8)
    for stretch, place in zip(stored, places, strict=True):
        read_exactly(path, stretch, int(place))
    return stored.reshape(-1, packing.nbytes)


def correct_sign(packing: Packing, spectra: NDArray[np.uint8]) -> Packing:
    """Switch a packing between signed and unsigned if the samples would otherwise wrap around.

    Stored integers lie on a circle. The *wrap* is the place where the largest value meets the
    smallest, and it lies on opposite sides of the circle for signed and unsigned integers. Noise
    does not straddle the true wrap: the tail of interference thins out long before it, and clipping
    fills only the last value, which is not counted.

    Args:
        packing: The layout that the header gives.
        spectra: Stored bytes, of shape (spectrum, byte).

    Returns:
        The packing with the likelier sign. One of floats or of single bits is never changed.
    """
    if packing.dtype.kind == "f" or packing.nbits == 1:
        return packing
    size = 2**packing.nbits
    codes = _unpack_unsigned(packing, spectra)
    signed = packing.dtype.kind == "i"
    wrap = size // 2 if signed else 0
    at_stated_wrap = _count_straddling(codes, wrap, size)
    at_other_wrap = _count_straddling(codes, wrap + size // 2, size)
    # With two bits, noise fills all four values, and only favours the middle two.
    factor = 1.5 if packing.nbits == 2 else 10
    if at_stated_wrap <= factor * at_other_wrap + 3:
        return packing
    byte_order = packing.dtype.str[0]
    other_kind = "u" if signed else "i"
    dtype = np.dtype(f"{byte_order}{other_kind}{packing.dtype.itemsize}")
    return replace(packing, dtype=dtype)


def correct_byte_order(packing: Packing, spectra: NDArray[np.uint8]) -> Packing:
    """Swap the byte order of a 16-bit packing if that makes the samples much smoother in time.

    The order is unknown where 16-bit samples are stored in a FITS column of bytes. In the wrong
    order, noise fills the whole range of values.

    Args:
        packing: The layout, with the byte order that is assumed so far.
        spectra: Stored bytes, of shape (spectrum, byte).
    """

    def measure_roughness(dtype: np.dtype[Any]) -> float:
        """Sum the absolute steps from each spectrum to the next, in the first polarisation."""
        values = spectra.view(dtype)[:, : packing.nchan].astype(np.int16)
        return float(np.abs(np.diff(values, axis=0).astype(float)).sum())

    swapped = packing.dtype.newbyteorder()
    is_smoother = measure_roughness(swapped) < measure_roughness(packing.dtype) / 2
    return replace(packing, dtype=swapped) if is_smoother else packing


def warn_of_guessed_sign(path: Path, packing: Packing) -> Notice:
    """Say that a file was read with the sign of `packing`, which its header does not give."""
    sign = "signed" if packing.dtype.kind == "i" else "unsigned"
    return Notice(
        "sign_guessed",
        f"{path.name} was read as {sign} integers. Its header does not say so, but the values of "
        "its samples do.",
    )


def _unpack_unsigned(packing: Packing, spectra: NDArray[np.uint8]) -> Ints:
    """Unpack the first polarisation as unsigned integers, of shape (spectrum, channel).

    The others are left out, because cross terms may be signed where the first is not.
    """
    if packing.nbits >= 8:
        values = spectra.view(packing.dtype)
    else:
        shifts = np.arange(0, 8, packing.nbits)
        if packing.high_bits_first:
            shifts = shifts[::-1]
        values = (spectra[:, :, None] >> shifts).reshape(len(spectra), -1)
    return np.asarray(values[:, : packing.nchan].astype(np.int64) % 2**packing.nbits)


def _count_straddling(codes: Ints, wrap: int, size: int) -> int:
    """Count the values just above and just below `wrap`, and give the smaller of the two counts.

    The values lie on a circle of `size` integers. The one next to the wrap on each side is not
    counted, since clipping fills it, unless there are only four.
    """
    above, below = (codes - wrap) % size, (wrap - 1 - codes) % size
    nearest, farthest = (0, 0) if size == 4 else (1, max(size // 16, 2))
    return min(int(np.sum((side >= nearest) & (side <= farthest))) for side in (above, below))
