"""Read a stretch of a search-mode scan, a small block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Ints
from psrnull.folding import kernels
from psrnull.folding.recordings import RawScan
from psrnull.formats.files import read_exactly
from psrnull.formats.recording import Packing, SearchFile

_BLOCK_BYTES = 2**20
_MAX_BLOCK_BYTES = 2**23
# Noise does not make this many bytes all zero; a backend that loses packets does.
_MIN_BLANK_BYTES = 32


@dataclass(frozen=True)
class RowPart:
    """The wanted part of a file's row. Samples are counted from the start of the scan."""

    file: SearchFile
    index: int
    start: int
    stop: int
    offset_bytes: int


def rows_between(scan: RawScan, start: int, stop: int) -> list[RowPart]:
    rows = []
    for file, origin in zip(scan.search_files, scan.first_samples(), strict=True):
        first = np.searchsorted(file.row_stops, start - origin, side="right")
        for index in range(first, np.searchsorted(file.row_starts, stop - origin)):
            row_start = origin + int(file.row_starts[index])
            skipped = max(start - row_start, 0)
            row_stop = min(origin + int(file.row_stops[index]), stop)
            offset = int(file.row_offsets[index]) + skipped * file.packing.nbytes
            rows.append(RowPart(file, index, row_start + skipped, row_stop, offset))
    return rows


class Unpacker:
    """Turns stored spectra into unsigned bytes or floats, in buffers that it uses again."""

    def __init__(self, packing: Packing) -> None:
        self._packing = packing
        count = max(_BLOCK_BYTES // packing.nbytes, kernels.TILE_SAMPLES)
        count = min(count, _MAX_BLOCK_BYTES // packing.nbytes)
        self._stored = np.empty((count, packing.nbytes), np.uint8)
        signed = packing.nbits <= 8 and packing.dtype.kind == "i"
        self.bias = 2 ** (packing.nbits - 1) if signed else 0  # added to every value
        self.sum_type = np.uint16 if packing.nbits <= 8 else np.float64
        self._table = _byte_table(packing, self.bias) if packing.nbits < 8 or signed else None
        if self._table is not None:
            wanted_bytes = -(-packing.summed * packing.nchan * packing.nbits // 8)
            self._unpacked = np.empty((count, wanted_bytes), self._table.dtype)

    def blocks(self, row: RowPart) -> Iterator[tuple[int, NDArray[Any], Ints]]:
        """Each block's first sample, its (sample, column) values, and its blank samples."""
        for start in range(row.start, row.stop, len(self._stored)):
            stored = self._stored[: row.stop - start]
            offset = row.offset_bytes + (start - row.start) * self._packing.nbytes
            read_exactly(row.file.path, stored, offset)
            yield start, self._decode(stored), start + _blank(stored)

    def _decode(self, stored: NDArray[np.uint8]) -> NDArray[Any]:
        if self._packing.nbits > 8:
            return stored.view(self._packing.dtype).astype(np.float32, copy=False)
        if self._table is None:
            return stored
        unpacked = self._unpacked[: len(stored)]
        kernels.translate(stored, self._table, unpacked)
        return unpacked.view(np.uint8)


def _byte_table(packing: Packing, bias: int) -> NDArray[Any]:
    """For each byte, the values in it, one to a byte of a longer word."""
    shifts = np.arange(0, 8, packing.nbits)[:: -1 if packing.high_bits_first else 1]
    values = ((np.arange(256)[:, None] >> shifts) + bias) % 2**packing.nbits
    return values.astype(np.uint8).view(f"u{len(shifts)}").ravel()


def _blank(stored: NDArray[np.uint8]) -> Ints:
    """The spectra that are all zeros."""
    if stored.shape[1] < _MIN_BLANK_BYTES:
        return np.empty(0, int)
    suspects = np.flatnonzero(stored[:, stored.shape[1] // 2 - 1] == 0)
    return suspects[~stored[suspects].any(axis=1)]
