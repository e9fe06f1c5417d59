"""Read FITS headers with astropy, and large binary tables a few rows at a time without it.

astropy maps a whole table into memory, and every page that is touched then counts as memory in use.
With plain reads, memory use does not grow with the length of the file.

An *entry* is what one row holds in one column. It may be an array of many values.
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
from psrnull.formats.archive import make_damage_error
from psrnull.formats.files import make_read_error, read_exactly

_WHOLE_ROW_BYTES = 16384  # rows up to this size are read whole, and larger ones entry by entry
_BLOCK_BYTES = 2**22  # the most that is read at once in whole rows, to get one column
_FITS_BLOCK_BYTES = 2880  # each header and each table fills a whole number of these blocks
_CARD_BYTES = 80  # one keyword of a header, with its value and comment
_HEADER_STARTS = (b"SIMPLE", b"XTENSION")  # the first keyword of the primary and of later headers
# A card that bears on the size of the data after the header.
_SIZE_CARD = re.compile(rb"(BITPIX|NAXIS\d*|PCOUNT|GCOUNT|TFIELDS) *= *([-+]?\d+)", re.IGNORECASE)
_MAX_COUNT = 999  # the most axes, and the most columns, that the FITS standard allows


@contextmanager
def open_fits(path: Path) -> Iterator[fits.HDUList]:
    """Open a FITS file in a `with` block, with warnings silenced.

    Raises:
        InputError: If the file is unreadable or damaged. astropy reads lazily, so any other
            exception within the block, except a MemoryError, is reported as damage too.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            _require_plausible_sizes(path)
            with fits.open(path, memmap=True) as hdus:
                yield hdus
        except (InputError, MemoryError):
            raise
        except Exception as error:
            # astropy reports damage as an OSError too, but without an error number.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise make_read_error(path, error) from error
            raise make_damage_error(path, str(error).split(". ")[0].strip("'\". ")) from error


def _require_plausible_sizes(path: Path) -> None:
    """Walk through all the headers, and refuse any negative size or absurd count.

    This must come before astropy opens the file, because astropy would loop over any count, and
    seek backwards for a negative size. Other damage ends the walk, and is left for astropy to name.
    """
    with path.open("rb") as file:
        while cards := _read_size_cards(file):
            sizes = dict(reversed(cards))  # of a repeated keyword, the first value counts
            for key, value in cards:
                # Rows without a width take no room in the file, however many there are.
                is_limited = key in ("TFIELDS", "NAXIS") or sizes.get("NAXIS1") == 0
                if key != "BITPIX" and (value < 0 or (is_limited and value > _MAX_COUNT)):
                    raise make_damage_error(
                        path,
                        f"a header gives {key} as {value}, which is impossible",
                    )
            file.seek(min(_count_data_bytes(sizes), path.stat().st_size), os.SEEK_CUR)


def _count_data_bytes(sizes: Mapping[str, int]) -> int:
    """Compute from a header's size keywords how many bytes of data follow it, with the padding."""
    axes = [sizes.get(f"NAXIS{n + 1}", 0) for n in range(sizes.get("NAXIS", 0))]
    array_size = math.prod(axes) if axes else 0
    count = (array_size + sizes.get("PCOUNT", 0)) * sizes.get("GCOUNT", 1)
    length = count * abs(sizes.get("BITPIX", 8)) // 8
    padding = -length % _FITS_BLOCK_BYTES
    return length + padding


def _read_size_cards(file: BinaryIO) -> list[tuple[str, int]]:
    """Read the header at the file's position, and list the (keyword, value) of its size cards.

    The list is empty if no header begins there.
    """
    cards: list[tuple[str, int]] = []
    while (block := file.read(_FITS_BLOCK_BYTES)) and (cards or block.startswith(_HEADER_STARTS)):
        for start in range(0, len(block), _CARD_BYTES):
            if block.startswith(b"END     ", start):
                return cards
            if match := _SIZE_CARD.match(block, start, start + _CARD_BYTES):
                cards.append((match[1].decode().upper(), int(match[2])))
    return cards


def is_other_than(path: Path, command: str) -> bool:
    """Tell whether a file exists that `command` did not write, or that was processed since.

    A file is the command's own if it is FITS and every row of its HISTORY table begins with
    `command`. PSRCHIVE adds a row to that table when it writes the file again.
    """
    with suppress(InputError), open_fits(path) as hdus:
        is_own_row = [row.startswith(command) for row in hdus["HISTORY"].data["PROC_CMD"]]
        return not is_own_row or not all(is_own_row)
    return path.is_file()


def read_number(header: fits.Header, key: str, default: float = 0.0) -> float:
    """Read a numeric keyword, or give `default` if it is missing or is not a finite number.

    PSRFITS leaves `*` in keywords that are unset.
    """
    try:
        value = float(header.get(key))
    except (TypeError, ValueError, fits.VerifyError):
        return default
    return value if math.isfinite(value) else default


def read_string(header: fits.Header, key: str) -> str:
    """Read a keyword as text, or give "" if it is missing, unreadable or unset (`*`)."""
    try:
        value = str(header.get(key) or "").strip()
    except fits.VerifyError:
        return ""
    return "" if value == "*" else value


@dataclass(frozen=True)
class RowTable:
    """The place and layout of a FITS binary table, whose entries are read from disk on demand.

    Values come back big-endian, as they are stored, except from `read_column`.
    """

    path: Path
    start: int  # the offset of the first row in the file, in bytes
    nrows: int
    row: np.dtype[Any]  # one row, with a field for each column, named in upper case

    @classmethod
    def from_hdu(cls, path: Path, hdu: fits.BinTableHDU) -> "RowTable":
        """Find the place and layout of an HDU's table in the file at `path`.

        Raises:
            InputError: If the file ends within the table, or the columns do not fill a row.
        """
        start = hdu.fileinfo()["datLoc"]
        nrows = int(hdu.header["NAXIS2"])
        width = int(hdu.header["NAXIS1"])
        missing_bytes = start + nrows * width - path.stat().st_size
        if missing_bytes > 0:
            raise make_damage_error(
                path, f"its {hdu.name} table lacks its last {missing_bytes} bytes"
            )
        # TDIM varies between writers, so entries are flat and the caller shapes them.
        row = np.dtype([(column.name.upper(), column.format.recformat) for column in hdu.columns])
        if row.itemsize != width or width == 0:
            raise make_damage_error(path, f"the columns of its {hdu.name} table do not fill a row")
        return cls(path, start, nrows, row.newbyteorder(">"))

    def __contains__(self, name: str) -> bool:
        """Tell whether the table has a column of this name."""
        return name in (self.row.names or ())

    def count_values(self, name: str) -> int:
        """Count the values that each row holds in the named column."""
        return math.prod(self.row[name].shape)

    def read_entry(self, index: int, name: str, count: int | None = None) -> NDArray[Any]:
        """Read column `name` of row `index` as a flat array: all of it, or its first `count`."""
        values = np.empty(self.count_values(name) if count is None else count, self.row[name].base)
        self.read_into(values, index, name)
        return values

    def read_entries(self, rows: Ints, lengths: Mapping[str, int]) -> dict[str, NDArray[Any]]:
        """Read several columns of several rows.

        Args:
            rows: The indices of the rows.
            lengths: For each column's name, how many of its first values to read in each row.

        Returns:
            For each of those columns, an array of shape (row, value).
        """
        if self.row.itemsize > _WHOLE_ROW_BYTES:
            columns = {
                name: np.empty((rows.size, n), self.row[name].base) for name, n in lengths.items()
            }
            for name, values in columns.items():
                for place, index in enumerate(rows.tolist()):
                    self.read_into(values[place], index, name)
            return columns
        whole_rows = np.empty(rows.size, self.row)
        # Each run of consecutive rows takes one read.
        breaks = np.flatnonzero(np.diff(rows) != 1) + 1
        for first, stop in pairwise([0, *breaks, rows.size]):
            offset = self.start + int(rows[first]) * self.row.itemsize
            read_exactly(self.path, whole_rows[first:stop], offset)
        return {name: whole_rows[name].reshape(rows.size, -1)[:, :n] for name, n in lengths.items()}

    def read_into(self, out: NDArray[Any], index: int, name: str) -> None:
        """Fill the contiguous array `out` with the first bytes of column `name` in row `index`."""
        assert self.row.fields is not None
        offset = self.start + index * self.row.itemsize + self.row.fields[name][1]
        read_exactly(self.path, out, offset)

    def read_column(self, name: str) -> NDArray[Any]:
        """Read a whole column, as an array of shape (row, value) in this machine's byte order."""
        out = np.empty((self.nrows, self.count_values(name)), self.row[name].base.newbyteorder("="))
        step = _BLOCK_BYTES // min(self.row.itemsize, _WHOLE_ROW_BYTES)
        for first in range(0, self.nrows, step):
            rows = np.arange(first, min(first + step, self.nrows))
            out[rows] = self.read_entries(rows, {name: self.count_values(name)})[name]
        return out
