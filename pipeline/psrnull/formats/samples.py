"""Tell from raw samples how they are stored. Headers often do not say, or say it wrongly."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Ints
from psrnull.formats.files import read_exactly
from psrnull.formats.recording import Packing
from psrnull.notices import Notice

_STRETCHES = 8
_STRETCH_BYTES = 2**16


def some_spectra(path: Path, packing: Packing, offsets: Ints, count: int) -> NDArray[np.uint8]:
    """(spectrum, byte) values from all through a file, whose rows hold `count` spectra each."""
    length = min(max(_STRETCH_BYTES // packing.nbytes, 2), count)
    rows = np.linspace(0, len(offsets) - 1, _STRETCHES).astype(int)
    firsts = np.linspace(0, count - length, _STRETCHES).astype(int)
    places = np.unique(offsets[rows] + firsts * packing.nbytes)
    stored = np.empty((len(places), length, packing.nbytes), np.uint8)
    for stretch, place in zip(stored, places, strict=True):
        read_exactly(path, stretch, int(place))
    return stored.reshape(-1, packing.nbytes)


def with_likelier_sign(packing: Packing, spectra: NDArray[np.uint8]) -> Packing:
    """The packing, with the other sign if the samples would wrap around under its own.

    Integers lie on a circle, which signed and unsigned cut at opposite places. Noise does not
    straddle the right cut: the tail of interference thins out long before it, and clipping fills
    only the last value, which is not counted.
    """
    if packing.dtype.kind == "f" or packing.nbits == 1:
        return packing
    size = 2**packing.nbits
    codes = _codes(packing, spectra)
    signed = packing.dtype.kind == "i"
    cut = size // 2 if signed else 0
    own, other = _straddling(codes, cut, size), _straddling(codes, cut + size // 2, size)
    # With four values, noise fills them all, and only favours the middle two.
    if own <= (1.5 if packing.nbits == 2 else 10) * other + 3:
        return packing
    dtype = np.dtype(f"{packing.dtype.str[0]}{'u' if signed else 'i'}{packing.dtype.itemsize}")
    return replace(packing, dtype=dtype)


def with_likelier_byte_order(packing: Packing, spectra: NDArray[np.uint8]) -> Packing:
    """For 16 bits in a column of bytes. In the wrong order, noise fills the whole range."""

    def roughness(dtype: np.dtype[Any]) -> float:
        values = spectra.view(dtype)[:, : packing.nchan].astype(np.int16)
        return float(np.abs(np.diff(values, axis=0).astype(float)).sum())

    swapped = packing.dtype.newbyteorder()
    smoother = roughness(swapped) < roughness(packing.dtype) / 2
    return replace(packing, dtype=swapped) if smoother else packing


def about_sign(path: Path, packing: Packing) -> Notice:
    sign = "signed" if packing.dtype.kind == "i" else "unsigned"
    return Notice(
        "sign_guessed",
        f"{path.name} was read as {sign}, as its samples are, though its header does not say so.",
    )


def _codes(packing: Packing, spectra: NDArray[np.uint8]) -> Ints:
    """The first polarisation, as unsigned values. Cross terms may be signed where it is not."""
    if packing.nbits >= 8:
        values = spectra.view(packing.dtype)
    else:
        shifts = np.arange(0, 8, packing.nbits)[:: -1 if packing.high_bits_first else 1]
        values = (spectra[:, :, None] >> shifts).reshape(len(spectra), -1)
    return np.asarray(values[:, : packing.nchan].astype(np.int64) % 2**packing.nbits)


def _straddling(codes: Ints, cut: int, size: int) -> int:
    """How many values lie close to a cut, on its emptier side."""
    above, below = (codes - cut) % size, (cut - 1 - codes) % size
    nearest, farthest = (0, 0) if size == 4 else (1, max(size // 16, 2))
    return min(int(np.sum((side >= nearest) & (side <= farthest))) for side in (above, below))
