"""The mean profiles of the nulls and of the bursts, and the flux of the nulls.

Summing the pulses below a threshold picks downward noise, and biases a null's flux low. Weighting
every pulse by its probability of being a null does not: over the whole mixture, the faint bursts
that get in make up exactly for the high nulls that are left out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from psrnull._common.arrays import Bools, Floats, estimate_robust_sigma
from psrnull.model.results import ONE_SIDED_95, Fit
from psrnull.prepare.lineup import LinedUp, compute_mean_profiles, make_lined_up_masks
from psrnull.prepare.measurement import Measurement
from psrnull.presentation.figure_tables import PHASE, SNR, Tables, make_table, tabulate_windows
from psrnull.presentation.numbers import format_count
from psrnull.presentation.panels import shade_windows
from psrnull.presentation.style import GREY, MODES, make_figure
from psrnull.windows.definition import Masks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# How well the weights separate nulls from bursts runs from 0, for nulls that look like bursts, to
# 1. Below this, the weights only echo the model.
_LEAST_SEPARATION = 0.4
_FEWEST_OF_EACH = 3.0  # nulls and bursts, for a ratio of their fluxes
_LEAST_P_NULL = 0.01  # a pulse with a lower probability adds nothing to the nulls' scatter
_MOST_NULLS = 2000  # are enough to measure that scatter
_DETECTION_SIGMAS = 3.0  # above zero, at which the nulls' flux is detected


@dataclass(frozen=True)
class FluxRatio:
    """The mean flux of nulls over that of bursts."""

    value: float
    sigma: float
    upper_limit: float  # at 95% confidence
    detected: bool  # whether the nulls hold emission, and so are really a weak state


@dataclass(frozen=True)
class NullProfile:
    """The nulls' mean profile, in units of one pulse's noise per bin.

    Attributes:
        share: The nulling fraction.
        profile: The mean in each bin, after `remove_ghost`.
        sigma: The error of one bin without emission.
        errors: Each bin's error: `sigma`, or more where the nulls scatter more. Results of
            releases up to 1.2.0 lack it.
    """

    share: float
    profile: Floats
    sigma: float
    errors: Floats | None = None


@dataclass(frozen=True)
class Profiles:
    """The mean profile of each mixture component, in units of one pulse's noise per bin.

    Attributes:
        phases: The bins' centres, in turns.
        masks: The windows, on those bins.
        names: Those of the fit's levels of brightness, the faintest first. If there is one level,
            or the levels are only different scans, all bursts are together as "emission".
        shares: Each level's share of the pulses.
        modes: Each level's mean profile, as (level, bin).
        nulls: The nulls' mean profile, or None if the pulsar is not taken to null.
    """

    phases: Floats
    masks: Masks
    names: tuple[str, ...]
    shares: tuple[float, ...]
    modes: Floats
    nulls: NullProfile | None


def measure_mean_profiles(measurement: Measurement, fit: Fit) -> Profiles | None:
    """Average the pulses, weighted by their probability of being in each mixture component.

    Returns:
        The profiles, or None if there are neither nulls nor several levels within scans.
    """
    lined_up, found = measurement.lined_up, fit.details.levels
    has_levels = found is not None and not found.between_scans
    if not (fit.nulling or has_levels):
        return None
    if found and has_levels:
        names = [level.name for level in found.levels]
        in_fit = [component.name for component in fit.details.components]
        bursts = fit.probabilities[:, [in_fit.index(name) for name in names]]
    else:
        names = ["emission"]
        bursts = 1 - fit.p_null[:, None]
    masks = make_lined_up_masks(lined_up, measurement.windows)
    return Profiles(
        phases=lined_up.phases,
        masks=masks,
        names=tuple(names),
        shares=tuple(np.nanmean(bursts, axis=0).tolist()),
        modes=compute_mean_profiles(lined_up.rows, bursts),
        nulls=_measure_null_profile(lined_up, masks, fit) if fit.nulling else None,
    )


def _measure_null_profile(lined_up: LinedUp, masks: Masks, fit: Fit) -> NullProfile:
    """Remove the bursts' ghost from the nulls' weighted mean profile, and estimate its errors."""
    weights = np.column_stack([fit.p_null, 1 - fit.p_null])
    null_mean, burst_mean = compute_mean_profiles(lined_up.rows, weights)
    data = fit.details.distribution
    snr = (data.on - np.median(data.off)) / (estimate_robust_sigma(data.off) or 1)
    profile = remove_ghost(null_mean, burst_mean, masks.on, snr, fit.p_null)

    p_null = np.nan_to_num(fit.p_null)
    white_sigma = float(np.linalg.norm(p_null) / p_null.sum())  # the error for white noise
    sigma = max(white_sigma, float(estimate_robust_sigma(profile[~masks.emission])))
    # Where the baseline is poorly known, the nulls scatter widely about their mean.
    nulls = np.flatnonzero(p_null > _LEAST_P_NULL)
    nulls = nulls[:: nulls.size // _MOST_NULLS + 1]
    variance = p_null[nulls] @ (lined_up.rows[nulls] - null_mean) ** 2 / max(p_null[nulls].sum(), 1)
    errors = np.maximum(white_sigma * np.sqrt(variance), sigma)
    return NullProfile(fit.null_fraction.value, profile, sigma, errors)


def remove_ghost(null: Floats, burst: Floats, window: Bools, on: Floats, p_null: Floats) -> Floats:
    """Remove from the nulls' mean profile the shape that mistaken bursts leave in it.

    The faint bursts that get in have the pulse's shape, and the noise that is left out is flat
    across the window. They cancel in the sum, but would leave a ghost of the pulse in the profile.

    Args:
        null: The mean profile, with each pulse weighted by its probability of being a null.
        burst: The mean profile, with each pulse weighted by its probability of being a burst.
        window: The bins of the on-pulse window.
        on: Each pulse's intensity in units of its noise; NaN where it is left out.
        p_null: Each pulse's probability of being a null.

    Returns:
        The corrected profile, whose sum over the window is the same. It is `null` itself if there
        is less than one null or one burst, or if the bursts have no flux.
    """
    used = np.isfinite(on) & np.isfinite(p_null)
    flux, p = on[used], p_null[used]
    if min(p.sum(), (1 - p).sum()) < 1:
        return null
    mean = np.average(flux, weights=1 - p)
    if mean <= 0:
        return null
    # Estimate each pulse's true energy, were it a burst: noise draws it towards the bursts' mean.
    intrinsic_variance = max(np.average((flux - mean) ** 2, weights=1 - p) - 1, 0)
    energy = np.maximum((intrinsic_variance * flux + mean) / (intrinsic_variance + 1), 0)
    swapped = np.sum(p * (1 - p) * energy)  # the bursts' energy that is counted among the nulls
    ghost_size = swapped / p.sum() / max(mean - swapped / (1 - p).sum(), mean / 2)
    return null - ghost_size * (burst - window * burst[window].mean())


def measure_null_flux_ratio(on: Floats, off: Floats, p_null: Floats) -> FluxRatio | None:
    """Measure the mean flux of the nulls over that of the bursts.

    Args:
        on: Each pulse's on-pulse intensity; NaN where it is left out.
        off: The off-pulse intensities in the same units, whose mean is the zero of flux.
        p_null: Each pulse's probability of being a null.

    Returns:
        The ratio, or None if nulls or bursts are too few, or overlap too much to measure it.
    """
    used = np.isfinite(on) & np.isfinite(p_null)
    off = off[np.isfinite(off)]
    flux, p = on[used] - off.mean(), p_null[used]
    if min(p.sum(), (1 - p).sum()) < _FEWEST_OF_EACH:
        return None
    null_flux = np.average(flux, weights=p)
    burst_flux = np.average(flux, weights=1 - p)

    # The weights assume empty nulls, so the weighted mean shows only this share of a true flux.
    squares = (flux - null_flux) ** 2
    response = np.sum(p * p * squares) / np.sum(p * squares)
    separation = (response - p.mean()) / (1 - p.mean())
    if not (separation > _LEAST_SEPARATION and burst_flux > 0):
        return None
    scatter = np.sqrt(np.sum(p * p * squares) / p.sum() ** 2 + off.var() / off.size)
    value = float(null_flux / response / burst_flux)
    sigma = float(scatter / response**2 / burst_flux)
    return FluxRatio(
        value,
        sigma,
        upper_limit=max(value, 0) + ONE_SIDED_95 * sigma,
        detected=value > _DETECTION_SIGMAS * sigma,
    )


def describe_flux_ratio_method(fit: Fit) -> str:
    """Say what `measure_null_flux_ratio` does with this fit's intensities."""
    sums = "weighted sums" if fit.details.weighted else "intensities"
    units = ", in units of each scan's noise" if fit.details.distribution.in_noise_units else ""
    return (
        f"The flux of the nulls is the mean of the on-pulse {sums}{units}, measured from the "
        "off-pulse mean. In this average, each pulse is weighted by its probability p of being a "
        "null. For the flux of the bursts, the weight is 1 − p. A null that has some flux gets "
        "a lower p, so this average underestimates any true flux in the nulls. The average is "
        "smaller than the true flux by the factor R = Σp²d²/Σpd². "
        "Here d is the difference between a pulse and the nulls' mean. The ratio of the two "
        "fluxes is therefore divided by R. For the ratio's error, the errors of the nulls' "
        "weighted mean and of the off-pulse mean are added in quadrature, assuming independent "
        "pulses. That combined error is divided by R² and by the bursts' flux. Flux is detected if "
        f"the ratio exceeds {_DETECTION_SIGMAS:g} times its error. The 95% limit is the ratio plus "
        f"{ONE_SIDED_95:.4g} errors, where a negative ratio is first set to zero."
    )


def _label_levels(count: int) -> list[str]:
    """Name so many levels of bursts for a legend, the faintest first."""
    if count == 1:
        return ["Bursts"]
    if count == 2:
        return ["Fainter bursts", "Brighter bursts"]
    between = [f"Brighter by {format_count(steps, 'step')}" for steps in range(1, count - 1)]
    return ["Faintest bursts", *between, "Brightest bursts"]


def draw_profiles(profiles: Profiles, title: str) -> Figure:
    """Draw the mean profile of each level of bursts, and under it the nulls' with ±3σ lines."""
    nulls, phases = profiles.nulls, profiles.phases
    figure, axes = make_figure(
        title, nrows=2 if nulls else 1, sharex=True, squeeze=False, gridspec_kw={"hspace": 0.06}
    )
    labels = _label_levels(len(profiles.names))
    for label, profile, colour in zip(labels, profiles.modes, MODES, strict=False):
        axes[0, 0].plot(phases, profile, color=colour, label=label)
    if nulls:
        axes[1, 0].plot(phases, nulls.profile, color="black", lw=0.8, label="Nulls")
        errors = np.full(phases.size, nulls.sigma) if nulls.errors is None else nulls.errors
        for sign, label in ((1, "±3σ"), (-1, "")):
            axes[1, 0].plot(phases, 3 * sign * errors, color=GREY, lw=0.6, ls="--", label=label)
    for panel in axes[:, 0]:
        shade_windows(panel, profiles.masks, phases)
        panel.axhline(0, color=GREY, lw=0.5)
        panel.set(ylabel="S/N per bin", xlim=phases[[0, -1]])
        low, high = panel.get_ylim()
        panel.set_ylim(low, high + 0.5 * (high - low))  # room for the legend
        panel.legend(loc="upper right", ncols=4, columnspacing=1, handlelength=1.2)
    axes[-1, 0].set_xlabel("Pulse phase")
    return figure


def tabulate_profiles(profiles: Profiles) -> Tables:
    """Give the mean profiles. Several levels of bursts are numbered from 1, the faintest first."""
    labels = _label_levels(len(profiles.names))
    columns = {
        f"bursts_{index + 1}" if len(labels) > 1 else "bursts": (profile, f"{label.lower()}, {SNR}")
        for index, (label, profile) in enumerate(zip(labels, profiles.modes, strict=True))
    }
    if nulls := profiles.nulls:
        errors = np.full(nulls.profile.size, nulls.sigma) if nulls.errors is None else nulls.errors
        columns["nulls"] = nulls.profile, f"the mean null, {SNR}"
        columns["nulls_sigma"] = errors, "its error; the figure draws three times this"
    windows = tabulate_windows(profiles.masks)
    return {"profiles": make_table(phase=(profiles.phases, PHASE), **columns, **windows)}
