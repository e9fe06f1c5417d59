"""The simulated GUPPI scans in the reference data, and how a result compares with their truth."""

from dataclasses import dataclass

import numpy as np

# Each case's input and zap file within its folder, and the tolerance on NF.
CASES = {
    **{
        name: (name, ".", None, 0.03)
        for name in (
            *("timer", "coherence", "stokes", "per_pulse"),
            *("phase_zero", "smeared", "interpulse", "text"),
        )
    },
    "interference zapped": ("interference", "interference.ar.pazi", None, 0.03),
    "interference paz": ("interference", "interference.ar", "zap.paz", 0.03),
    "interference psrsh": ("interference", "interference.ar", "zap.psh", 0.03),
    "interference raw": ("interference", "interference.ar", None, 0.03),
    "campaign": ("campaign", ".", None, 0.05),
}


@dataclass(frozen=True)
class Score:
    truth: float
    error: float
    misclassified: float
    used: float  # of the rotations that were not zapped beforehand
    worst_time_s: float


def score(result, folder):
    truth = np.concatenate(
        [
            np.genfromtxt(path, delimiter=",", names=True)
            for path in sorted(folder.glob("*.truth.csv"))
        ]
    )
    pulses = result.pulses[~result.pulses["zapped"]]
    offsets = np.abs(np.asarray(pulses["mjd"])[:, None] - truth["peak_mjd"])
    null = truth["null"][offsets.argmin(axis=1)] == 1
    return Score(
        truth=null.mean(),
        error=result.null_fraction.value - null.mean(),
        misclassified=np.mean((np.asarray(pulses["p_null"]) > 0.5) != null),
        used=len(pulses) / np.sum(result.pulses["reason"] != "weights"),
        worst_time_s=offsets.min(axis=1).max() * 86400,
    )
