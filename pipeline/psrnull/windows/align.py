"""Line up scans that were folded without a common ephemeris.

Each scan's profile is correlated with a template, which is the sum of the profiles that are aligned
already. A *lag* is the number of bins by which a scan's pulse lies later than the windows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.emission.detection import has_correlation_peak
from psrnull.notices import Notice
from psrnull.pulses.phase import (
    find_arcs,
    find_covering_arc,
    make_arc_mask,
    rebin_phase,
    smooth_profile,
    widen_mask,
)
from psrnull.pulses.stack import CleanStack
from psrnull.windows.definition import Windows, convert_ranges_to_mask

# A scan is in place if its correlation without a shift is at least this share of its best.
_AS_GOOD = 0.7
_PROFILE_EDGE = 0.1  # a phase belongs to a profile where that is above this share of its peak
# Profile components that are closer than this many turns make one pulse, and one window holds them.
_PULSE_GAP = 0.1
# A lag is tried only if it brings this much of a scan's flux into the other scans' pulse, as a
# share of the most that any lag brings.
_COVERED = 0.8
# If more than this share of the scans are out of place, the faint ones may be anywhere.
_MAX_MISPLACED = 0.25
_MOST_NAMED = 6  # shifted scans in a warning; the window file names them all


class _PeakInWindow(IntEnum):
    """Which peak of a scan's profile lies in the on-pulse window, when the scan is not shifted."""

    NOTHING = 0
    OTHER_PULSE = 1  # a lesser peak, such as an interpulse
    MAIN_PULSE = 2  # the highest peak


class Alignment(NamedTuple):
    """The windows with a shift for each scan, and what is doubtful about those shifts."""

    windows: Windows
    # The names of the scans whose pulse may be at any phase: they are too faint to align, and too
    # many others were out of place to presume that these are in place.
    unaligned: frozenset[str] = frozenset()
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class _ScanProfile:
    """One scan's mean profile, on the number of bins that all scans share."""

    name: str
    values: Floats  # in units of its noise; zero off the pulse if the pulsar was found
    found: bool  # whether the scan shows the pulsar by itself

    @property
    def strength(self) -> float:
        """The profile's S/N, or 0 if the scan does not show the pulsar by itself."""
        return float(np.linalg.norm(self.values)) if self.found else 0.0


def align_scans(stacks: Sequence[CleanStack], windows: Windows) -> Alignment:
    """Give a shift to each scan that has none in `windows`, unless all are in phase already.

    A scan that is too faint to align stays where it is, and gets no shift.

    Args:
        stacks: All scans of the pulsar.
        windows: The user's windows, whose shifts are kept. Without any, `on_pulse` is empty.

    Returns:
        The windows with the new shifts in turns, the scans of unknown phase, and the warnings.
    """
    if len(stacks) < 2 or all(windows.has_shift(stack.name) for stack in stacks):
        return Alignment(windows)
    nbin = min(stack.cleaning.emission.mask.size for stack in stacks)
    profiles = [
        _make_scan_profile(stack, nbin)
        for stack in stacks
        if not (stack.zapped.all() or windows.get_settings(stack.name).skip)
    ]
    profiles.sort(key=lambda profile: -profile.strength)
    if not any(profile.found for profile in profiles):
        return Alignment(windows)
    lags = _find_lags(profiles, windows, nbin)

    new_names = [profile.name for profile in profiles if not windows.has_shift(profile.name)]
    moved = [name for name in new_names if lags.get(name)]
    faint = [name for name in new_names if name not in lags]
    scattered = sum(lag != 0 for lag in lags.values()) > _MAX_MISPLACED * len(lags)
    notices = []
    if moved:
        notices.append(
            Notice(
                "scans_shifted",
                f"The pulse is at a different phase in {len(moved)} of {len(stacks)} scans "
                f"({_list_first_names(moved)}). This is usual when scans are folded without a "
                "common ephemeris. psrnull aligned the scans, and saves each shift with the "
                "windows.",
            )
        )
    if faint and (any(lags.values()) or len(lags) < 2):
        text = (
            "These scans are too faint to align with the others, so they were not shifted in "
            f"phase: {', '.join(sorted(faint))}."
        )
        notices.append(Notice("scans_unaligned", text))
    if any(lags.values()):
        aligned = [stack.name for stack in stacks if stack.name in new_names and stack.name in lags]
        windows = windows.with_shifts({name: round(lags[name] / nbin, 5) for name in aligned})
    return Alignment(windows, frozenset(faint if scattered else ()), tuple(notices))


def _list_first_names(names: Sequence[str]) -> str:
    """List the first few of some scans' names in alphabetical order, and count the others."""
    listed = ", ".join(sorted(names)[:_MOST_NAMED])
    return f"{listed} and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else listed


def _make_scan_profile(stack: CleanStack, nbin: int) -> _ScanProfile:
    """Rebin a scan's mean profile to `nbin` bins, in units of the noise of those bins."""
    emission = stack.cleaning.emission
    values = emission.profile * emission.mask if emission.found else emission.profile
    # Each new bin is a mean of several, which has less noise.
    values = rebin_phase(values, nbin) * math.sqrt(values.size / nbin)
    return _ScanProfile(stack.name, values, emission.found)


def _find_lags(profiles: Sequence[_ScanProfile], windows: Windows, nbin: int) -> dict[str, int]:
    """Find each scan's lag in bins, by its name. A scan that is too faint to align gets none.

    Lags count from the scans that have a shift already. If none of those shows the pulsar, lags
    count from where most scans are, unless only other scans have a peak in the on-pulse window.
    `profiles` are in order from the brightest down.
    """
    detected = [profile for profile in profiles if profile.found]
    lags = {
        profile.name: windows.shift_bins(profile.name, nbin)
        for profile in detected
        if windows.has_shift(profile.name)
    }
    if lags:
        _add_missing_lags(profiles, lags)
        return lags

    # The anchor is the scan that suits the on-pulse window best.
    on = convert_ranges_to_mask(windows.on_pulse, nbin)
    peaks = {profile.name: _find_peak_in_window(profile, on) for profile in detected}
    if any(peaks.values()):
        anchor = max(peaks, key=lambda name: peaks[name])
    else:
        anchor = max(detected, key=lambda profile: profile.values[on].sum() / profile.strength).name
    lags = {anchor: 0}
    _add_missing_lags(profiles, lags)

    majority_lags = _count_lags_from_majority(profiles, lags, nbin)
    if not peaks[anchor]:
        return majority_lags
    window_suits_majority = any(peak and majority_lags[name] == 0 for name, peak in peaks.items())
    return majority_lags if majority_lags[anchor] != 0 and window_suits_majority else lags


def _find_peak_in_window(profile: _ScanProfile, on: Bools) -> _PeakInWindow:
    """Find whether the window `on` holds the profile's highest peak, a lesser peak, or none."""
    smooth = smooth_profile(profile.values, max(on.size // 128, 1))
    if on[smooth.argmax()]:
        return _PeakInWindow.MAIN_PULSE
    for start, stop in find_arcs(profile.values != 0):
        peak_bin = np.where(make_arc_mask(start, stop, on.size), smooth, -np.inf).argmax()
        if on[peak_bin]:
            return _PeakInWindow.OTHER_PULSE
    return _PeakInWindow.NOTHING


def _add_missing_lags(profiles: Sequence[_ScanProfile], lags: dict[str, int]) -> None:
    """Add to `lags`, in place, the lag of each further scan that is bright enough to align.

    The scans are taken in order, from the brightest down. Each is correlated with the sum of those
    that are aligned so far.
    """
    template = sum(
        np.roll(profile.values, -lags[profile.name]) for profile in profiles if profile.name in lags
    )
    best = {}  # each scan's correlation at all lags, and its best lag
    for profile in profiles:
        if profile.name in lags:
            continue
        correlation = _correlate_profiles(profile.values, np.asarray(template))
        if profile.found:
            allowed = _find_covering_lags(profile.values, np.asarray(template))
            correlation = np.where(allowed, correlation, 0)
        lag = int(correlation.argmax())
        if profile.found or has_correlation_peak(correlation):
            best[profile.name] = correlation, lag
            if profile.found:
                template = template + np.roll(profile.values, -lag)
    misplaced = {
        name
        for name, (correlation, lag) in best.items()
        if correlation[0] < _AS_GOOD * correlation[lag]
    }
    # Once some scans are out of place none is presumed in place, so each gets its own best lag.
    scattered = any(lags.values()) or len(misplaced) > _MAX_MISPLACED * (len(best) + len(lags))
    for name, (correlation, lag) in best.items():
        lags[name] = _wrap_lag(lag, correlation.size) if scattered or name in misplaced else 0


def _wrap_lag(lag: int, nbin: int) -> int:
    """Bring a lag to within half a turn of zero, by adding whole turns of `nbin` bins."""
    return (lag + nbin // 2) % nbin - nbin // 2


def _correlate_profiles(profile: Floats, template: Floats) -> Floats:
    """Compute the circular cross-correlation, at each lag of `profile` behind `template`."""
    return np.fft.irfft(np.fft.rfft(profile) * np.fft.rfft(template).conj(), profile.size)


def _find_covering_lags(profile: Floats, template: Floats) -> Bools:
    """Mark the lags at which the template's pulse covers about as much of the profile as it can.

    The best correlation is not enough. Where the profile components differ in height, it may lay
    one on another's place, and leave the rest outside the window.
    """
    width = max(profile.size // 128, 1)
    profile = smooth_profile(profile, width)
    template = smooth_profile(template, width)
    pulse = template > _PROFILE_EDGE * template.max()
    # Close the gaps between the profile components, without widening the pulse as a whole.
    whole_extent = make_arc_mask(*find_covering_arc(pulse), pulse.size)
    pulse = widen_mask(pulse, int(_PULSE_GAP / 2 * pulse.size)) & whole_extent
    flux = profile * (profile > _PROFILE_EDGE * profile.max())
    covered = _correlate_profiles(flux, pulse * 1.0)
    return np.asarray(covered >= _COVERED * covered.max())


def _count_lags_from_majority(
    profiles: Sequence[_ScanProfile], lags: dict[str, int], nbin: int
) -> dict[str, int]:
    """Count the lags from where most scans are, in case the brightest is the one out of place.

    The scans of that majority get a lag of 0. If too few agree, `lags` is returned as it is.
    """
    autocorrelation = _correlate_profiles(profiles[0].values, profiles[0].values)
    values = np.array(list(lags.values()))
    # (scan, scan): two scans agree if their lags differ by little, for a pulse of this width.
    agree = autocorrelation[(values[:, None] - values) % nbin] > _AS_GOOD * autocorrelation[0]
    central = int(agree.sum(axis=1).argmax())
    if agree[central].mean() < 1 - _MAX_MISPLACED:
        return lags
    origin = int(values[central])
    return {
        name: 0 if in_majority else _wrap_lag(lag - origin, nbin)
        for (name, lag), in_majority in zip(lags.items(), agree[central], strict=True)
    }
