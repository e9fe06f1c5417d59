"""Calibration from archives, through the interference search, the baseline and the windows.

Run as `python -m tests.benchmarks.from_archives [TRIALS]`.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import psrnull
from psrnull.simulation import Pulsar, draw_scan, write_scan
from tests.support import measured


def trial(duty, seed, model="auto"):
    """The error of NF, whether its 68% interval holds the truth, and the share zapped."""
    rng = np.random.default_rng([seed, round(100 * duty)])
    truth = rng.uniform(0.1, 0.9)
    # Nulls of this mean length are independent of each other.
    pulsar = Pulsar("", truth, 1 / (1 - truth), snr=6, duty=duty, pulses=1000, nchan=1)
    with tempfile.TemporaryDirectory() as scratch:
        archive, windows = Path(scratch, "scan.ar"), Path(scratch, "windows.yaml")
        write_scan(archive, pulsar, draw_scan(pulsar, rng).profiles)
        windows.write_text(f"on_pulse: {list(pulsar.on_pulse)}")
        pulses = measured(archive, windows=windows).pulses
    found = psrnull.fit(pulses.on, pulses.off, model).null_fraction
    return found.value - truth, found.low <= truth <= found.high, np.isnan(pulses.on).mean()


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 15
    for duty in (0.03, 0.1, 0.2):
        errors, held, zapped = np.array([trial(duty, seed) for seed in range(trials)]).T
        print(
            f"duty {duty:.0%}: bias {errors.mean():+.4f} ± {errors.std() / trials**0.5:.4f}, "
            f"68% interval holds the truth in {held.mean():.0%}, zapped {zapped.mean():.2%}",
            flush=True,
        )
