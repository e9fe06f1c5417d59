"""The mean profile of each state, and whether that of the nulls holds a pulse."""

from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Floats, robust_sigma
from psrnull.analysis.lineup import LinedUp
from psrnull.mixture.results import Fit
from psrnull.sequence.profiles import ProfilePeak, highest_peak, mean_profiles, without_ghost
from psrnull.windows.model import Masks


@dataclass(frozen=True)
class NullProfile:
    share: float
    profile: Floats
    sigma: float  # of one bin
    peak: ProfilePeak  # the highest within the on-pulse window


@dataclass(frozen=True)
class Profiles:
    """In units of one pulse's noise per bin."""

    phases: Floats
    masks: Masks  # the windows, on those phases
    names: tuple[str, ...]  # of the modes of emission
    shares: tuple[float, ...]
    modes: Floats  # (mode, bin)
    nulls: NullProfile | None


def profiles_by_state(lined_up: LinedUp, masks: Masks, fit: Fit) -> Profiles | None:
    """None unless there are two states. `masks` are on the bins of `lined_up`."""
    modes = [index for index, component in enumerate(fit.components) if component.name != "null"]
    nulling = fit.nulling
    if not nulling and len(modes) < 2:
        return None
    means = mean_profiles(lined_up.rows, fit.probabilities)
    shares = np.nanmean(fit.probabilities, axis=0)
    names = tuple(fit.components[index].name for index in modes)
    nulls = _null_profile(lined_up, masks, fit, means[0]) if nulling else None
    return Profiles(
        lined_up.phases, masks, names, tuple(shares[modes].tolist()), means[modes], nulls
    )


def _null_profile(lined_up: LinedUp, masks: Masks, fit: Fit, mean: Floats) -> NullProfile:
    burst = mean_profiles(lined_up.rows, 1 - fit.p_null[:, None])[0]
    data, p_null = fit.distribution, np.nan_to_num(fit.p_null)
    signal = (data.on - np.median(data.off)) / (robust_sigma(data.off) or 1)
    profile = without_ghost(mean, burst, masks.on, signal, fit.p_null)
    white = float(np.linalg.norm(p_null) / p_null.sum())
    peak = highest_peak(profile, masks.on, ~masks.emission, white)
    sigma = max(white, float(robust_sigma(profile[~masks.emission])))
    return NullProfile(fit.null_fraction.value, profile, sigma, peak)
