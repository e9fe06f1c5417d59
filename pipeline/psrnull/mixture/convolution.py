"""The density of an energy distribution plus noise, at many brightnesses at once.

The energy's mass is gathered into cells, spread onto nodes by a matrix that holds the
noise, and interpolated from there. Cells and nodes are in units of the null's width.
"""

import numpy as np

from psrnull._common.arrays import Floats
from psrnull._common.compiled import compiled
from psrnull.mixture.binning import stretched_grid
from psrnull.mixture.noise import NoiseShape

_LOG_FIRST, _LOG_STEP = -7.0, 0.03
# Where a family's density is evaluated, in units of its mean.
ENERGIES = np.exp(_LOG_FIRST + _LOG_STEP * np.arange(400))

_SPACING = 0.2
_NEGLIGIBLE = 1e-11


class Convolution:
    def __init__(self, low: float, high: float, noise: NoiseShape, signed: bool) -> None:
        self.nodes = stretched_grid(1.3 * min(low, 0.0) - 5, 1.3 * max(high, 0.0) + 5, _SPACING)
        near_zero = _SPACING * np.array([-0.25, -0.125, 0.0, 0.125, 0.25])
        edges = np.union1d((self.nodes[1:] + self.nodes[:-1]) / 2, near_zero)
        self._edges = edges if signed else edges[edges >= 0]
        # Linear interpolation between the nodes adds this much variance back.
        sharper = NoiseShape(np.sqrt(noise.widths**2 - _SPACING**2 / 6), noise.weights)
        self._spread = np.diff(-sharper.cdf(self.nodes[:, None] - self._edges)) / np.diff(
            self._edges
        )
        self._spread[self._spread < _NEGLIGIBLE * self._spread.max(axis=0)] = 0.0

    def __call__(
        self, energy: Floats, levels: Floats, x: Floats, factor: Floats, floor: Floats
    ) -> Floats:
        """`factor` times the density at `x`, plus `floor`, as (point, mode, intensity, level).

        `energy` is the density at ENERGIES and then at -ENERGIES, as (point, mode, 2, energy).
        `levels` is (point, mode, level), and `floor` is (mode, intensity). `x` is
        (point, intensity) and rises along its rows.
        """
        points, modes, n_levels = levels.shape
        energy, levels = energy.reshape(points * modes, 2, -1), levels.reshape(-1, n_levels)
        mass = _cell_masses(energy, levels, self._edges).reshape(points, modes, -1, n_levels)
        table = np.empty((points, modes, x.shape[1], n_levels))
        _spread(mass, self._spread, self.nodes, x, factor, floor, table)
        return table


@compiled
def _cell_masses(energy: Floats, levels: Floats, edges: Floats) -> Floats:
    """The probability of each cell of energy, as (point, cell, level)."""
    points, _, size = energy.shape
    n_levels = levels.shape[1]
    mass = np.empty((points, edges.size - 1, n_levels))
    weight, below = np.empty((2, size)), np.empty((2, size))
    shift, last = np.empty(n_levels), np.empty(n_levels)
    place = (np.log(np.abs(edges)) - _LOG_FIRST) / _LOG_STEP
    for point in range(points):
        for side in range(2):
            for i in range(size):
                weight[side, i] = energy[point, side, i] * ENERGIES[i] * _LOG_STEP
            total = below[side, 0] = weight[side, 0] / _LOG_STEP
            for i in range(1, size):
                total += (weight[side, i - 1] + weight[side, i]) / 2
                below[side, i] = total
        # A density with a sharp edge does not quite sum to 1 on the grid.
        unit = 1 / (below[0, -1] + below[1, -1])
        for level in range(n_levels):
            shift[level] = np.log(levels[point, level]) / _LOG_STEP
        for edge in range(edges.size):
            side = 1 if edges[edge] < 0 else 0
            for level in range(n_levels):
                at = min(place[edge] - shift[level], size - 1.001)
                if at < 0:
                    within = below[side, 0] * abs(edges[edge]) / levels[point, level] / ENERGIES[0]
                else:
                    i = int(at)
                    left, right = weight[side, i], weight[side, i + 1]
                    within = below[side, i] + (at - i) * (left + (at - i) * (right - left) / 2)
                within = -within if side else within
                if edge:
                    mass[point, edge - 1, level] = unit * max(within - last[level], 0.0)
                last[level] = within
    return mass


@compiled
def _spread(
    mass: Floats,
    spread: Floats,
    nodes: Floats,
    x: Floats,
    factor: Floats,
    floor: Floats,
    table: Floats,
) -> None:
    points, modes, size, n_levels = table.shape
    for point, mode in np.ndindex(points, modes):
        density = spread @ mass[point, mode]
        node = 0
        for i in range(size):
            while node < nodes.size - 2 and nodes[node + 1] < x[point, i]:
                node += 1
            right = (x[point, i] - nodes[node]) / (nodes[node + 1] - nodes[node])
            scale = factor[point] * (0 <= right <= 1)
            left, right, least = scale * (1 - right), scale * right, floor[mode, i]
            for level in range(n_levels):
                between = left * density[node, level] + right * density[node + 1, level]
                table[point, mode, i, level] = between + least
