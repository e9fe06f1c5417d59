"""Hold windows against the emission that the data show."""

from dataclasses import replace

import numpy as np

from psrnull.arrays import Bools, robust_sigma
from psrnull.pulses.emission import Emission
from psrnull.pulses.phase import arc_mask, arcs, smoothed, widened
from psrnull.windows.model import Ranges, Windows, mask_of, ranges_of, width

_SIGNIFICANT = 4.0  # standard deviations
_NEGLIGIBLE = 0.01  # of the pulsar's flux
_MAX_MISSED = 0.25
_MAX_COVER = 0.8  # of the turn
_NEARBY = 0.05  # turns


def excluding(windows: Windows, emission: Emission, nbin: int) -> Windows:
    """Keep all emission that the windows leave out from the baseline fit as well."""
    masks = windows.masks(emission.mask.size)
    # A bin's margin keeps the ranges off the off-pulse window at any resolution.
    found = emission.mask & ~widened(masks.off, 1)
    stray = [
        phases
        for phases in ranges_of(found)
        if (mask_of((phases,), found.size) & ~masks.emission).any()
    ]
    wider = replace(windows, exclude=(*windows.exclude, *stray))
    result = wider.masks(nbin)
    roomy = (result.emission | result.off).mean() <= _MAX_COVER
    return wider if roomy and not (result.exclude & result.off).any() else windows


def warnings_about(windows: Windows, emission: Emission) -> list[str]:
    masks = windows.masks(emission.mask.size)
    warnings = []
    on_width, off_width = (sum(map(width, w)) for w in (windows.on_pulse, windows.off_pulse))
    if windows.off_pulse and abs(off_width - on_width) > max(0.15 * on_width, 2 / masks.on.size):
        warnings.append(
            f"The off-pulse window is {off_width / on_width:.2f} times the size of the on-pulse "
            "window. Its sums were scaled to match, which is exact only for white noise."
        )
    total = _flux(emission, emission.mask)
    if total <= 0:
        return warnings
    if (in_off := _flux(emission, masks.off & emission.mask) / total) > _NEGLIGIBLE:
        warnings.append(
            f"The off-pulse window holds emission ({in_off:.0%} of the flux), so it overstates "
            f"the noise and NF is unreliable. There is emission at {_listed(emission.mask)}."
        )
    pulse = _components_near(emission, masks.on) & ~(masks.exclude & ~masks.on)
    if _flux(emission, masks.on) < 0.2 * total and _flux(emission, masks.exclude) < 0.5 * total:
        pulse = emission.mask
    flux = _flux(emission, pulse)
    if flux and (missed := _flux(emission, pulse & ~masks.on) / flux) > _MAX_MISSED:
        warnings.append(
            f"The on-pulse window misses {min(missed, 1):.0%} of the emission, which lies at "
            f"{_listed(pulse)}. Pulses that fall outside it are counted as nulls."
        )
    return warnings


def _flux(emission: Emission, bins: Bools) -> float:
    """The profile's sum over these bins, or 0 if noise could give it."""
    count = int(bins.sum())
    if count == 0 or emission.mask.all():
        return 0.0
    quiet = np.where(emission.mask, 0, emission.profile)
    noise = max(robust_sigma(smoothed(quiet, count)) * count, np.sqrt(count))
    flux = float(emission.profile[bins].sum())
    return flux if flux > _SIGNIFICANT * noise else 0.0


def _components_near(emission: Emission, on: Bools) -> Bools:
    near = widened(on, int(_NEARBY * on.size))
    found = np.zeros(on.size, bool)
    for component in (arc_mask(*arc, on.size) for arc in arcs(emission.mask)):
        found |= component & (component & near).any()
    return found


def _listed(mask: Bools) -> str:
    return f"phases {in_words(ranges_of(mask))}"


def in_words(ranges: Ranges) -> str:
    return " and ".join(f"{start:.3f}–{stop:.3f}" for start, stop in ranges)
