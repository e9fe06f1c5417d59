"""The density of an energy distribution plus noise, at many brightnesses at once.

The energy's mass is gathered into cells, spread onto nodes by a matrix that holds the
noise, and interpolated from there. Cells and nodes are in units of the null's width.
"""

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.model.binning import stretched_grid
from psrnull.model.noise import NoiseShape

# Where a family's density is evaluated, from 0.001 to 140 times its mean, in steps of 3%.
LOG_FIRST, LOG_STEP, _N_ENERGIES = -7.0, 0.03, 400
ENERGIES = np.exp(LOG_FIRST + LOG_STEP * np.arange(_N_ENERGIES))

_SPACING = 0.2  # of the nodes near zero, which gives a density to about 1%
_NEGLIGIBLE = 1e-11  # of the peak; smaller numbers only slow the product


class Convolution:
    def __init__(self, low: float, high: float, noise: NoiseShape, signed: bool) -> None:
        self.nodes = stretched_grid(1.3 * min(low, 0.0) - 5, 1.3 * max(high, 0.0) + 5, _SPACING)
        near_zero = _SPACING * np.array([-0.25, -0.125, 0.0, 0.125, 0.25])
        edges = np.union1d((self.nodes[1:] + self.nodes[:-1]) / 2, near_zero)
        self._edges = edges if signed else edges[edges >= 0]
        # Linear interpolation between the nodes adds this much variance back.
        sharper = NoiseShape(np.sqrt(noise.widths**2 - _SPACING**2 / 6), noise.weights)
        spread = np.diff(-sharper.cdf(self.nodes[:, None] - self._edges)) / np.diff(self._edges)
        spread[spread < _NEGLIGIBLE * spread.max(axis=0)] = 0.0
        # Between uneven nodes, interpolation would also add 0.03% to each cell's mass. Over
        # 100,000 pulses that is enough for a mode at zero to fit the nulls better than f₀ does.
        centres = (self._edges[1:] + self._edges[:-1]) / 2
        within = sharper.cdf(self.nodes[-1] - centres) - sharper.cdf(self.nodes[0] - centres)
        self._spread = spread * within / (np.gradient(self.nodes) @ spread)

    def __call__(
        self, energy: Floats, levels: Floats, x: Floats, factor: Floats, floor: Floats
    ) -> Floats:
        """`factor` times the density at `x`, plus `floor`, as (point, mode, intensity, level).

        `energy` is the density at ENERGIES and then at -ENERGIES, as (point, mode, 2, energy).
        `levels` is (point, mode, level), and `floor` is (mode, intensity). `x` is
        (point, intensity) and rises along its rows.
        """
        from psrnull.model.kernels import cell_masses, spread_cells  # loads numba

        points, modes, n_levels = levels.shape
        energy, levels = energy.reshape(points * modes, 2, -1), levels.reshape(-1, n_levels)
        mass = cell_masses(energy, levels, self._edges).reshape(points, modes, -1, n_levels)
        table = np.empty((points, modes, x.shape[1], n_levels))
        spread_cells(mass, self._spread, self.nodes, x, factor, floor, table)
        return table

    def plain(self, energy: Floats, mean: float, x: Floats) -> Floats:
        """The same in plain NumPy, for one (2, energy) density and one level."""
        # The mass between zero and each edge: the density over ln E is linear between the energies.
        weight = energy * ENERGIES * LOG_STEP
        steps = (weight[:, 1:] + weight[:, :-1]) / 2
        below = np.cumsum(np.column_stack([weight[:, 0] / LOG_STEP, steps]), axis=1)
        side, reach = (self._edges < 0).astype(int), np.abs(self._edges) / mean / ENERGIES[0]
        place = np.minimum(np.log(np.maximum(reach, 1.0)) / LOG_STEP, ENERGIES.size - 1.001)
        i, part = place.astype(int), place % 1
        left, right = weight[side, i], weight[side, i + 1]
        within = below[side, i] * np.minimum(reach, 1.0) + part * (left + part * (right - left) / 2)
        mass = np.maximum(np.diff(np.sign(self._edges) * within), 0.0) / below[:, -1].sum()
        return np.interp(x, self.nodes, self._spread @ mass, left=0.0, right=0.0)
