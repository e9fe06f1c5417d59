"""Settings for a process that is psrnull's own: a command, or a survey's worker."""

import atexit
import gc
import os

from psrnull._common.backend import drop_missing_backend
from psrnull._common.caches import redirect_unwritable_caches


def set_up_process() -> None:
    """Call this before the numerical libraries are imported."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # The libraries make a million lasting objects, which the collector would keep visiting,
    # also at the end, when that only delays the exit.
    gc.set_threshold(1_000_000, 10, 10)
    atexit.register(gc.freeze)
    redirect_unwritable_caches()
    drop_missing_backend()
