"""How the mean of the bursts varies: not at all, from scan to scan, or slowly within a scan.

A varying brightness is summed over a grid of levels, so it costs the sampler two or three
dimensions however many scans there are.
"""

import numpy as np
from scipy.special import gammainc

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.mixture.data import Data
from psrnull.mixture.model import Brightness, Variability
from psrnull.mixture.parameters import Parameter, Values

BLOCK = 32  # rotations between the steps of a drifting brightness
# The most that a step may scatter its logarithm: one that could plunge would absorb long nulls.
FASTEST_DRIFT = 0.35
_FAINTEST = 0.05
_MAX_LEVELS = 72
_KNEE = 2.0  # levels are even below this many times the noise, and geometric above
_CLEAR = 4.0  # an intensity above this is a burst
_WALK_OFFSET = 0.2


class BrightnessGrid:
    def __init__(self, variability: Variability, data: Data) -> None:
        self._variability = variability
        brightest = 2 * max(float(data.on.max()), 5.0)
        self.parameters: tuple[Parameter, ...] = (
            Parameter("mean", _FAINTEST, brightest, 1.0, a=0.0),
        )
        self.drifts: Bools = np.zeros(data.on.size, dtype=bool)
        self.n_levels = 1
        if variability == "steady":
            return
        self.parameters += (Parameter("scintillation", 0.08, 1.5, 0.4),)
        starts = data.starts
        if variability == "drift":
            self.parameters += (Parameter("drift", 0.03, FASTEST_DRIFT, 0.15),)
            starts = block_starts(data)
            self.drifts[starts[:-1]] = data.gap[starts[:-1]] > 0
        self._edges, self._levels = _levels(data.on, starts)
        self._widths = np.diff(np.log(self._edges + _WALK_OFFSET))
        self.n_levels = self._levels.size

    def __call__(self, values: Values) -> Brightness:
        mean = values["mean"][:, None]
        fixed = np.empty((len(mean), 0, 0))
        if self._variability == "steady":
            return Brightness(np.ascontiguousarray(mean), np.ones_like(mean), fixed)
        # Scintillation makes a scan's brightness a gamma variable, exponential for one scintle.
        shape = values["scintillation"][:, None] ** -2
        below = gammainc(shape, shape * self._edges[1:-1] / mean)
        prior = np.maximum(np.diff(below, prepend=0.0, append=1.0), 1e-12)
        drift = self._walk(values["drift"], prior) if self._variability == "drift" else fixed
        return Brightness(np.tile(self._levels, (len(mean), 1)), prior, drift)

    def _walk(self, step: Floats, prior: Floats) -> Floats:
        """A random walk in log brightness, drawn back so that `prior` is about stationary."""
        place = np.log(self._levels + _WALK_OFFSET)
        walk = (place - place[:, None]) ** 2 * (-0.5 / step**2)[:, None, None]
        np.exp(np.maximum(walk, -40.0, out=walk), out=walk)
        walk *= np.sqrt(prior * self._widths)[:, None]
        walk /= walk.sum(axis=2, keepdims=True)
        return walk


def block_starts(data: Data) -> Ints:
    """Where each block of rotations starts, and where the last one ends."""
    series = data.series
    block = (series.rotation - series.rotation[data.starts[series.scan]]) // BLOCK
    new = (data.gap == 0) | (np.diff(block, prepend=0) != 0)
    return np.append(np.flatnonzero(new), new.size)


def _levels(on: Floats, starts: Ints) -> tuple[Floats, Floats]:
    """Cell edges and centres that resolve the brightness of the longest stretch of pulses."""
    # The geometric mean of the clear bursts, which one giant pulse hardly moves.
    clear = on > _CLEAR
    logs = np.add.reduceat(np.log(np.where(clear, on, 1.0)), starts[:-1])
    counts = np.maximum(np.add.reduceat(clear, starts[:-1], dtype=int), 1)
    top = np.arcsinh(max(3 * np.exp(np.max(logs / counts)), _CLEAR) / _KNEE)
    spacing = min(0.8 / np.sqrt(np.diff(starts).max()), 0.1)
    # A multiple of 8 fills the processor's vectors.
    places = np.linspace(0, top, min(8 * round(top / spacing / 8), _MAX_LEVELS) + 1)
    return _KNEE * np.sinh(places), _KNEE * np.sinh((places[1:] + places[:-1]) / 2)
