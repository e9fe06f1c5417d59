"""Read FITS headers with astropy, and large tables a cell at a time.

astropy maps a whole table into memory, where every page that is touched counts as resident.
Plain reads keep memory flat however long the file is.
"""

import errno
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from psrnull._common.arrays import Ints
from psrnull.errors import InputError
from psrnull.formats.archive import damaged
from psrnull.formats.files import read_exactly, unreadable

_WHOLE_ROW_BYTES = 16384
_BLOCK_BYTES = 2**22
_FITS_BLOCK, _CARD = 2880, 80
_HEADER_STARTS = (b"SIMPLE", b"XTENSION")
_SIZE = re.compile(rb"(BITPIX|NAXIS\d*|PCOUNT|GCOUNT|TFIELDS) *= *([-+]?\d+)", re.IGNORECASE)
_MAX_COUNT = 999  # of axes and of columns, by the standard


@contextmanager
def open_fits(path: Path) -> Iterator[fits.HDUList]:
    """Open a FITS file; whatever its content makes astropy raise becomes an InputError."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            _check_sizes(path)
            with fits.open(path, memmap=True) as hdus:
                yield hdus
        except (InputError, MemoryError):
            raise
        except Exception as error:
            # astropy reports damage as an OSError too, but without a number.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise unreadable(path, error) from error
            raise damaged(path, str(error).split(". ")[0].strip("'\". ")) from error


def _check_sizes(path: Path) -> None:
    """Walk the headers before astropy does, which would loop over any count, and seek backwards.

    Other damage ends the walk, and is left for astropy to name.
    """
    with path.open("rb") as file:
        while cards := _sizes_in_header(file):
            sizes = dict(reversed(cards))
            for key, value in cards:
                # Rows without a width take no room in the file, however many there are.
                counted = key in ("TFIELDS", "NAXIS") or sizes.get("NAXIS1") == 0
                if key != "BITPIX" and (value < 0 or (counted and value > _MAX_COUNT)):
                    raise damaged(path, f"a header gives {key} as {value}, which cannot be")
            axes = [sizes.get(f"NAXIS{n + 1}", 0) for n in range(sizes.get("NAXIS", 0))]
            count = (math.prod(axes or [0]) + sizes.get("PCOUNT", 0)) * sizes.get("GCOUNT", 1)
            length = count * abs(sizes.get("BITPIX", 8)) // 8
            file.seek(min(length + -length % _FITS_BLOCK, path.stat().st_size), os.SEEK_CUR)


def _sizes_in_header(file: BinaryIO) -> list[tuple[str, int]]:
    found: list[tuple[str, int]] = []
    while (block := file.read(_FITS_BLOCK)) and (found or block.startswith(_HEADER_STARTS)):
        for start in range(0, len(block), _CARD):
            if block.startswith(b"END     ", start):
                return found
            if match := _SIZE.match(block, start, start + _CARD):
                found.append((match[1].decode().upper(), int(match[2])))
    return found


def is_other_than(path: Path, command: str) -> bool:
    """Whether a file is there that is not just as `command` made it. PSRCHIVE adds to HISTORY."""
    with suppress(InputError), open_fits(path) as hdus:
        return {row.startswith(command) for row in hdus["HISTORY"].data["PROC_CMD"]} != {True}
    return path.is_file()


def number(header: fits.Header, key: str, default: float = 0.0) -> float:
    """A numeric keyword. PSRFITS leaves `*` in those that are unset."""
    try:
        value = float(header.get(key))
    except (TypeError, ValueError, fits.VerifyError):
        return default
    return value if math.isfinite(value) else default


def text(header: fits.Header, key: str) -> str:
    try:
        value = str(header.get(key) or "").strip()
    except fits.VerifyError:
        return ""
    return "" if value == "*" else value


@dataclass(frozen=True)
class RowTable:
    """A binary table's place and layout in its file. Values come back big-endian."""

    path: Path
    start: int
    nrows: int
    row: np.dtype[Any]

    @classmethod
    def locate(cls, path: Path, hdu: fits.BinTableHDU) -> "RowTable":
        start, nrows = hdu.fileinfo()["datLoc"], int(hdu.header["NAXIS2"])
        width = int(hdu.header["NAXIS1"])
        missing = start + nrows * width - path.stat().st_size
        if missing > 0:
            raise damaged(path, f"its {hdu.name} table lacks its last {missing} bytes")
        # TDIM varies between writers, so cells are flat and the caller shapes them.
        row = np.dtype([(c.name.upper(), c.format.recformat) for c in hdu.columns])
        if row.itemsize != width or width == 0:
            raise damaged(path, f"the columns of its {hdu.name} table do not fill a row")
        return cls(path, start, nrows, row.newbyteorder(">"))

    def __contains__(self, name: str) -> bool:
        return name in (self.row.names or ())

    def length(self, name: str) -> int:
        """The number of values in one cell."""
        return math.prod(self.row[name].shape)

    def cell(self, index: int, name: str, count: int | None = None) -> NDArray[Any]:
        """One cell, or its first `count` values, as a flat array."""
        values = np.empty(self.length(name) if count is None else count, self.row[name].base)
        self.read_into(values, index, name)
        return values

    def cells(self, rows: Ints, lengths: Mapping[str, int]) -> dict[str, NDArray[Any]]:
        """For each column in `lengths`, that many of its first values, as (row, value)."""
        if self.row.itemsize > _WHOLE_ROW_BYTES:
            out = {
                name: np.empty((rows.size, n), self.row[name].base) for name, n in lengths.items()
            }
            for name, values in out.items():
                for place, index in enumerate(rows.tolist()):
                    self.read_into(values[place], index, name)
            return out
        whole = np.empty(rows.size, self.row)
        for first, stop in pairwise([0, *(np.flatnonzero(np.diff(rows) != 1) + 1), rows.size]):
            offset = self.start + int(rows[first]) * self.row.itemsize
            read_exactly(self.path, whole[first:stop], offset)
        return {name: whole[name].reshape(rows.size, -1)[:, :n] for name, n in lengths.items()}

    def read_into(self, out: NDArray[Any], index: int, name: str) -> None:
        """Fill a contiguous array with a cell's bytes."""
        assert self.row.fields is not None
        offset = self.start + index * self.row.itemsize + self.row.fields[name][1]
        read_exactly(self.path, out, offset)

    def column(self, name: str) -> NDArray[Any]:
        """A whole column as a native-endian (row, value) array."""
        out = np.empty((self.nrows, self.length(name)), self.row[name].base.newbyteorder("="))
        step = _BLOCK_BYTES // min(self.row.itemsize, _WHOLE_ROW_BYTES)
        for first in range(0, self.nrows, step):
            rows = np.arange(first, min(first + step, self.nrows))
            out[rows] = self.cells(rows, {name: self.length(name)})[name]
        return out
