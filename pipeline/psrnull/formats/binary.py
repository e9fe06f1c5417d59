"""Read part of a file straight into an array."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrnull.formats.archive import damaged


def read_exactly(path: Path, out: NDArray[Any], offset: int) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if os.preadv(descriptor, [out.reshape(-1).view(np.uint8).data], offset) != out.nbytes:
            raise damaged(path, "it ended while it was being read")
    finally:
        os.close(descriptor)
