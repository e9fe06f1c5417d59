"""Where nulls occur, how they begin and end, and what shines in them, in sentences."""

import numpy as np
from scipy.special import ndtr

from psrnull.analysis.edges import NullEdges
from psrnull.analysis.parts import Parts
from psrnull.analysis.weak_pulses import WeakPulses
from psrnull.report.words import MARGINAL, SIGNIFICANT, count, measured, share, verdict
from psrnull.windows.model import in_words

_BEFORE = ("last", "second last", "third last")
_AFTER = ("first", "second", "third")


def band(edges_mhz: tuple[float, float]) -> str:
    return f"{edges_mhz[0]:.5g}–{edges_mhz[1]:.5g} MHz"


def components_together(parts: Parts) -> str:
    if (test := parts.components_together) is None:
        return _untested("component", [part.null_fraction.detected for part in parts.by_component])
    dark, shining = (f"phases {in_words((span,))}" for span in (test.dark, test.shining))
    return _together("components", test.p_value, dark, shining)


def bands_together(parts: Parts) -> str:
    if (test := parts.bands_together) is None:
        return _untested("subband", [part.null_fraction.detected for part in parts.by_band])
    return _together("subbands", test.p_value, band(test.dark), band(test.shining))


def beyond_the_whole(parts: Parts) -> str:
    """Empty unless some part is off clearly more often than the whole pulse."""
    whole, own = parts.whole, parts.fractions
    if not any(each.detected and (not whole.detected or each.low > whole.high) for each in own):
        return ""
    return (
        "A part's NF also counts the rotations in which it alone is too faint to see, which are "
        "not nulls of the whole pulse."
    )


def _together(parts: str, p_value: float, dark: str, shining: str) -> str:
    return verdict(
        p_value,
        f"The {parts} do not always null together: {shining} can shine in the nulls of {dark}",
        f"The {parts} may not always null together: {shining} may shine in the nulls of {dark}",
        f"The {parts} null together, as far as these data show",
    )


def _untested(part: str, detected: list[bool]) -> str:
    if not detected:
        return ""
    if any(detected):
        return f"The nulls are too few to test whether the {part}s null together."
    return f"No nulling is detected in any {part} by itself."


def edge_energies(edges: NullEdges) -> str:
    """Every point of the figure is tested against a sudden switch, allowing for their number."""
    before = {f"the {_BEFORE[i]} burst before a null": at for i, at in enumerate(edges.before)}
    after = {f"the {_AFTER[i]} burst after a null": at for i, at in enumerate(edges.after)}
    within = {"a null's first rotation": edges.null_start, "a null's last rotation": edges.null_end}
    places = before | within | after
    chances = {
        name: min(2 * len(places) * ndtr(-abs(place.value - (name not in within)) / place.sigma), 1)
        for name, place in places.items()
        if np.isfinite(place.value)
    }
    least = min(chances.values())
    cut = SIGNIFICANT if least < SIGNIFICANT else MARGINAL
    odd = "; ".join(
        f"{name} has {measured(places[name].value, places[name].sigma)}"
        for name, chance in chances.items()
        if chance < cut
    )
    return verdict(
        least,
        f"The emission changes around nulls. In units of the bursts nearby, {odd}",
        f"The emission may change around nulls. In units of the bursts nearby, {odd}",
        "The energies around nulls agree with a sudden switch between ordinary bursts and nothing",
    )


def narrow_pulses(found: WeakPulses) -> str:
    rate = f"{share(found.rate, found.rate_sigma)} of them"
    return verdict(
        found.p_value,
        f"Narrow pulses occur within nulls, in {rate}",
        f"Narrow pulses may occur within nulls, in {rate}",
        "The nulls hold no more narrow pulses than chance gives",
    )


def narrow_pulse_counts(found: WeakPulses) -> str:
    return (
        f"In {count(round(found.nulls), 'null rotation')}, the search for pulses up to "
        f"{found.widest:.2g} turns wide and above S/N {found.least_snr:.1f} counts "
        f"{found.count:.1f}, each weighted by its probability of a null. Noise and interference "
        f"would give {found.by_chance:.1f}, and bursts that pass for nulls up to "
        f"{found.from_bursts:.1f}."
    )
