"""Unpack large archives in one pass; NumPy takes three."""

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Floats
from psrnull._common.compiled import compiled


@compiled
def unpack_swapped(stored: NDArray[np.uint16], scale: Floats, offset: Floats, out: Floats) -> None:
    """Scale (profile, bin) 16-bit signed integers whose bytes are in the other order."""
    for profile in range(stored.shape[0]):
        values, amplitudes = stored[profile], out[profile]
        gain, level = scale[profile], offset[profile]
        for index in range(values.size):
            swapped = np.int16(np.uint16(values[index] << 8) | np.uint16(values[index] >> 8))
            amplitudes[index] = np.float32(swapped) * gain + level
