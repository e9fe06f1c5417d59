"""Choose an on-pulse window from the emission that was found."""

from dataclasses import replace

import numpy as np

from psrnull._common.arrays import Bools, Floats, robust_sigma
from psrnull.emission.search import EmissionProfile
from psrnull.pulses.baseline import flatten
from psrnull.pulses.phase import arc_mask, arcs, covering_arc, smoothed, widened
from psrnull.windows.model import Windows, ranges_of

_SAME_PULSE_GAP = 0.1  # turns; emission further off than this is an interpulse
_MIN_PEAK = 0.05  # of the highest; a lower component is only kept out of the baseline
_MAX_WIDTH = 0.35  # turns
_MIN_BINS = 3
# A narrow window has less noise, but subpulses that miss it look like nulls. So the brighter the
# bursts are, the more of the flux the window takes in: (their S/N, share of the flux).
_FLUX_SHARES = ((3.0, 0.90), (10.0, 0.95), (50.0, 0.98))
# The share of the best S/N that a window must keep: for bright bursts, and for faint ones.
_MIN_EFFICIENCY = (0.65, 0.85)
_FAINT = 8.0


def suggest(rows: Floats, emission: EmissionProfile, windows: Windows) -> Windows:
    """`windows` with the main pulse as its on-pulse window. `rows` are standardised."""
    main = _main_pulse(emission.mask, emission.profile)
    start, stop = covering_arc(main)
    profile = np.roll(emission.profile * main, -start)[: stop - start]

    def holding(share: float) -> Bools:
        first, last = _shortest_range(profile, share, int(_MAX_WIDTH * main.size))
        return arc_mask(start + first, start + last, main.size) & main

    def efficiency(on: Bools) -> float:
        return float(emission.profile[on].sum() / np.sqrt(max(on.sum(), 1)))

    sharpest = max(map(holding, np.arange(0.4, 1, 0.05)), key=efficiency)
    brightness = _burst_signal_to_noise(rows, emission.mask, sharpest)
    signal_to_noise, shares = zip(*_FLUX_SHARES, strict=True)
    wanted = float(np.interp(np.log(brightness), np.log(signal_to_noise), shares))
    least = efficiency(sharpest) * np.clip(_FAINT / brightness, *_MIN_EFFICIENCY)
    choices = map(holding, np.arange(wanted, 0.4, -0.02))
    on = next((on for on in choices if efficiency(on) >= least), sharpest)
    return replace(windows, on_pulse=ranges_of(on if on.sum() >= _MIN_BINS else widened(on, 1)))


def _main_pulse(emission: Bools, profile: Floats) -> Bools:
    """Of the groups of nearby components, the one with the most flux."""
    smooth = smoothed(profile, max(profile.size // 128, 1))
    components = [arc_mask(*arc, emission.size) for arc in arcs(emission)]
    highest = smooth[emission].max()
    least = min(_MIN_PEAK * highest, highest)
    emission = np.any([c for c in components if smooth[c].max() >= least], axis=0)
    bridged = widened(emission, int(_SAME_PULSE_GAP / 2 * emission.size))
    groups = [arc_mask(*arc, emission.size) & emission for arc in arcs(bridged)]
    return max(groups, key=lambda group: profile[group].sum())


def _shortest_range(profile: Floats, share: float, longest: int) -> tuple[int, int]:
    cumulative = np.concatenate([[0], np.cumsum(profile)])
    for length in range(1, min(profile.size, longest) + 1):
        sums = cumulative[length:] - cumulative[:-length]
        if sums.max() >= share * cumulative[-1]:
            break
    return int(sums.argmax()), int(sums.argmax()) + length


def _burst_signal_to_noise(rows: Floats, emission: Bools, on: Bools) -> float:
    """The mean of the bursts, whatever share are nulls: the second moment over the first."""
    flat = flatten(rows, ~emission & ~on)
    noise = robust_sigma(flat[:, ~emission]) * np.sqrt(on.sum())
    values = flat[:, on].sum(axis=1, dtype=float) / max(noise, 1e-12)
    values = np.minimum(values, np.quantile(values, 0.99))
    return max(float((np.mean(values**2) - 1) / max(values.mean(), 0.05)), 1.0)
