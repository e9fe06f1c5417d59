"""Find and remove a tick: narrow spikes that keep the clock's time, and not the pulsar's.

The rows are laid end to end, and the strongest line in the spectrum of that series gives the
period. The pulsar's own periodic modulation gives lines too. But it stays at the pulsar's phases,
while a tick is equally strong at every phase that it visits.
"""

from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, median, robust_sigma, step_noise
from psrnull.pulses.phase import covering_arc, rebinned, widened

_BINS = 128  # at most, to which rows are averaged for the search
_FEWEST_BINS, _FEWEST_PULSES = 16, 30  # that can be searched
_PULSES_AT_ONCE = 2048  # a longer scan is searched in parts, which bounds the memory
_CLIP = 6.0  # times the noise, so that no single spike makes lines
_NEAR_SPIN = 0.02  # cycles per turn from a harmonic of the spin, where long nulls put their power
_LINE_POWER = 22.0  # times the mean; noise reaches that in one search of 10,000
_HIGHEST_HARMONIC = 48  # of the tick, that the strongest line may be
_FEWEST_TICKS = 10  # that show a period
_CELLS_PER_BIN = 4  # in which the tick's shape is measured, since it may be narrower than a bin
_MARGIN_BINS = 2  # on each side of a tick, which hold its wings
_LAST_SLIP = 4.0  # bins over a whole part, by which the period from the search may be out
_EDGE = 0.1  # of the tick's peak, down to which it counts as present
_WIDEST = 0.2  # of its own period; a broader wave is a hum
_STEADY = 0.4  # the most by which ticks may scatter in strength; a pulsar varies more, or nulls
_SPIKE_SIGMAS = 10.0  # of all ticks together
_SECTORS = 16  # of the turn, in each of which the tick's strength is measured
# The tick must have half its mean strength in this share of the sectors that it visits, and those
# must spread over this much of the turn.
_EVEN, _SPREAD = 0.75, 0.45


class Tick(NamedTuple):
    period: float  # in turns
    samples: Ints  # the places that it strikes, in the flattened (pulse, bin) rows
    heights: Floats  # what it adds at each of those


def find_tick(data: Floats, used: Ints, rotation: Ints) -> Tick | None:
    """Find a periodic train of spikes.

    Args:
        data: A scan's pulses, of shape (pulse, bin).
        used: The numbers of the rows that are not zapped.
        rotation: The rotation of each row, counted from the first.
    """
    if data.shape[1] < _FEWEST_BINS:
        return None
    part = rotation[used] // _PULSES_AT_ONCE
    parts = (used[part == number] for number in np.unique(part))
    ticks = [tick for rows in parts if (tick := _find_in_part(data, rows, rotation[rows]))]
    if not ticks:
        return None
    _, samples, heights = zip(*ticks, strict=True)
    return Tick(ticks[0].period, np.concatenate(samples), np.concatenate(heights))


def _find_in_part(data: Floats, used: Ints, rotation: Ints) -> Tick | None:
    if used.size < _FEWEST_PULSES:
        return None
    rotation = rotation - rotation.min()
    rows = data[used] - median(data[used], axis=1, keepdims=True)
    coarse = _whiten(rebinned(rows, min(rows.shape[1], _BINS)))
    if (frequency := _find_frequency(coarse, rotation)) is None:
        return None
    # Most lines come from a wave in the baseline, which is not worth a finer search.
    if _is_wave(_fold(coarse, _fold_cells(rotation, coarse.shape[1], frequency))):
        return None
    frequency = _refine_frequency(coarse, rotation, frequency)
    cells = _fold_cells(rotation, coarse.shape[1], frequency)
    shape = _fold(coarse, cells)
    if not (_is_spike(shape, cells) and _is_even_in_phase(coarse, shape, cells)):
        return None
    cells = _fold_cells(rotation, rows.shape[1], frequency)
    struck = widened(_find_spike(_fold(_whiten(rows), cells)), _MARGIN_BINS)[cells]
    if struck.mean() > 2 * _WIDEST:
        return None
    samples = _Samples.take(rows, rotation, struck)
    slips = np.linspace(-_LAST_SLIP, _LAST_SLIP, 33) / rows.shape[1] / rotation.max()
    frequency = max((frequency * (1 + slips)).tolist(), key=samples.measure_sharpness)
    heights, scatter = _fit_heights(samples, frequency)
    if not scatter <= _STEADY:
        return None
    row, column = np.nonzero(struck)
    return Tick(1 / frequency, used[row] * rows.shape[1] + column, heights)


class _Samples(NamedTuple):
    """The samples that a tick strikes."""

    turns: Floats  # their times
    values: Floats
    weights: Floats  # low where the pulsar shines
    nbin: int

    @classmethod
    def take(cls, rows: Floats, rotation: Ints, struck: Bools) -> "_Samples":
        """Each bin's level and noise are measured between the ticks."""
        counts = np.maximum(np.sum(~struck, axis=0), 1)
        rows = rows - np.sum(rows * ~struck, axis=0) / counts
        variance = np.sum(rows**2 * ~struck, axis=0) / counts
        row, column = np.nonzero(struck)
        weights = 1 / np.maximum(variance, np.median(variance))[column]
        return cls(
            rotation[row] + (column + 0.5) / rows.shape[1], rows[struck], weights, rows.shape[1]
        )

    def count_cycles(self, frequency: float) -> Floats:
        """Their times in the tick's periods, counted so that each tick is in the middle of one."""
        cycles = self.turns * frequency
        return cycles - np.angle(np.exp(2j * np.pi * cycles).sum()) / (2 * np.pi) + 0.5

    def fold(self, frequency: float) -> Floats:
        """The mean tick's height at each sample."""
        places = np.floor(self.count_cycles(frequency) % 1 * _CELLS_PER_BIN * self.nbin / frequency)
        cell = np.unique(places, return_inverse=True)[1]
        return (np.bincount(cell, self.weights * self.values) / np.bincount(cell, self.weights))[
            cell
        ]

    def measure_sharpness(self, frequency: float) -> float:
        return float(self.weights @ self.fold(frequency) ** 2)


def _fit_heights(samples: _Samples, frequency: float) -> tuple[Floats, float]:
    """What the tick adds to each sample, and the scatter of the ticks' strengths.

    All ticks have one shape, and each has its own strength as far as the data show that.
    """
    shape = samples.fold(frequency)
    number = np.unique(np.floor(samples.count_cycles(frequency)), return_inverse=True)[1]
    information = np.bincount(number, samples.weights * shape**2)
    strengths = np.bincount(number, samples.weights * shape * samples.values) / information
    deviations = np.concatenate([strengths - 1, 1 - strengths])
    excess = max(robust_sigma(deviations) ** 2 - np.median(1 / information), 0)
    strengths = 1 + (strengths - 1) * excess / (excess + 1 / information)
    return shape * strengths[number], float(np.sqrt(excess))


def _whiten(rows: Floats) -> Floats:
    """Give every phase a mean of 0 and a variance of at most 1, which plays down the pulsar."""
    noise = step_noise(rows[:200]) or np.inf
    clipped = np.clip((rows - median(rows, axis=0)) / noise, -_CLIP, _CLIP)
    return (clipped - clipped.mean(axis=0)) / np.maximum(clipped.std(axis=0), 1)


def _find_frequency(rows: Floats, rotation: Ints) -> float | None:
    """The fundamental of the strongest line, in cycles per turn. None if there is no line."""
    n_turns = 2 ** int(np.ceil(np.log2(2 * (rotation.max() + 1))))  # padded to twice its length
    series = np.zeros((n_turns, rows.shape[1]), np.float32)
    series[rotation] = rows
    power = np.abs(np.fft.rfft(series.ravel())[:-1]).reshape(-1, n_turns // 4) ** 2
    power = (power * np.log(2) / np.maximum(median(power, 1, keepdims=True), 1e-30)).ravel()
    cycles = np.arange(power.size) / n_turns
    # Below a quarter of a cycle per turn, a wandering baseline rules.
    power[(np.abs(cycles - np.rint(cycles)) < _NEAR_SPIN) | (cycles < 0.25)] = 1
    if power.max() < _LINE_POWER:
        return None

    def significance(frequency: float) -> float:
        harmonics = np.arange(frequency, cycles[-1], frequency)
        totals = np.cumsum(power[np.rint(harmonics * n_turns).astype(int)] - 1)
        return float(np.max(totals / np.sqrt(np.arange(1, totals.size + 1)), initial=0))

    # The line's place is known to a fraction of a point, and its harmonics multiply that error.
    lines = (power.argmax() + np.linspace(-0.5, 0.5, 9)) / n_turns
    trials = np.outer(lines, 1 / np.arange(1, _HIGHEST_HARMONIC + 1)).ravel()
    trials = trials[trials * rotation.max() >= _FEWEST_TICKS]
    return max(trials.tolist(), key=significance, default=None)


def _refine_frequency(rows: Floats, rotation: Ints, frequency: float) -> float:
    """The nearby frequency at which the fold is sharpest."""

    def sharpness(trial: float) -> float:
        cells = _fold_cells(rotation, rows.shape[1], trial)
        return float(np.sum(_fold(rows, cells)[cells] ** 2))

    for slip in (0.1, 0.025, 0.006):  # cycles of the tick, over the whole part
        trials = frequency + np.linspace(-2, 2, 9) * slip / rotation.max() * min(frequency, 1)
        frequency = max(trials.tolist(), key=sharpness)
    return frequency


def _fold_cells(rotation: Ints, nbin: int, frequency: float) -> Ints:
    """The cell of the tick's period in which each (pulse, bin) sample lies. One is a bin wide."""
    turns = rotation[:, None] + (np.arange(nbin) + 0.5) / nbin
    return (turns * frequency % 1 * max(round(nbin / frequency), 1)).astype(int)


def _fold(rows: Floats, cells: Ints) -> Floats:
    """The mean in each cell, above the median of those."""
    counts = np.maximum(np.bincount(cells.ravel()), 1)
    means = np.bincount(cells.ravel(), rows.ravel()) / counts
    return means - np.median(means)


def _find_spike(shape: Floats) -> Bools:
    """The cells around the highest one, as far as the tick reaches."""
    peak = int(shape.argmax())
    above = np.roll(shape, -peak) > _EDGE * shape[peak]
    after, before = np.logical_and.accumulate(above), np.logical_and.accumulate(above[::-1])[::-1]
    return np.roll(after | before, peak)


def _is_wave(shape: Floats) -> bool:
    """Whether one sinusoid has most of the fold's power. A spike spreads it over many."""
    power = np.abs(np.fft.rfft(shape)[1:]) ** 2
    return bool(power.max(initial=0) > power.sum() / 2)


def _is_spike(shape: Floats, cells: Ints) -> bool:
    """Whether one narrow peak stands clear of the noise, and has most of the fold's power."""
    spike, excess = _find_spike(shape), np.bincount(cells.ravel()) * shape**2 - 1
    least = max(_SPIKE_SIGMAS**2, excess.sum() / 2)
    return bool(spike.mean() <= _WIDEST and excess[spike].sum() > least)


def _is_even_in_phase(rows: Floats, shape: Floats, cells: Ints) -> bool:
    """Whether the folded spike is about as strong at all the phases that it visits."""
    expected = (shape * _find_spike(shape))[cells]
    products, weights = (rebinned(np.sum(x * expected, axis=0), _SECTORS) for x in (rows, expected))
    visited = weights > weights.max() / 4
    strong = visited & (products > weights / 2)
    if strong.sum() < max(3, _EVEN * visited.sum()):
        return False
    start, stop = covering_arc(strong)
    return stop - start > _SPREAD * _SECTORS
