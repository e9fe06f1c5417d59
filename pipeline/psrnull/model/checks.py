"""Whether the model describes the intensities, and what else to distrust about a fit."""

from collections.abc import Iterator

import numpy as np
from scipy.special import kolmogorov

from psrnull._common.arrays import Floats
from psrnull.model.priors import PAPER
from psrnull.model.results import Fit, GoodnessOfFit
from psrnull.model.scans.empty import warn_of_empty_scans
from psrnull.model.scans.selection import warn_of_faint_scans
from psrnull.notices import Notice

_REJECTED = 0.01  # a p-value, so that each test warns falsely of at most one pulsar in a hundred
_WEAK_BURSTS = 2.0  # times the noise; fainter bursts make no peak of their own beside the nulls'
_SHORT_SCAN = 10  # pulses, from which the noise is known to only a quarter
_NOTABLE_SHARE = 0.03  # of the pulses; less than this would not change a published NF


def warn_of_problems_in_fit(fit: Fit, dim_share: float) -> tuple[Notice, ...]:
    """Give all the warnings about a fit.

    Args:
        fit: A fit that has its `details`.
        dim_share: The share of the pulses that are bursts too dim to be seen alone.
    """
    if not fit.details.emission_seen:
        return (
            Notice(
                "no_emission",
                "The on-pulse window contains no significant emission, so the nulling fraction "
                "cannot be measured. The pulsar may be too faint, may have been off all the time, "
                "or may be outside the window.",
            ),
        )
    if not fit.measurable:  # the other notices concern a value, and there is none
        return (*_warn_of_unmeasured_fraction(fit), *warn_of_faint_scans(fit.details.selection))
    return (
        *_warn_of_unmeasured_fraction(fit),
        *_warn_of_fades(fit, dim_share),
        *_warn_of_lone_burst(fit),
        *warn_of_faint_scans(fit.details.selection),
        *warn_of_empty_scans(fit),
        *_warn_of_differing_scans(fit),
        *_warn_of_disagreeing_models(fit),
        *_warn_of_prior_against_data(fit),
        *_warn_of_poor_fit(fit),
        *_warn_of_nulls_unlike_noise(fit),
        *_warn_of_negative_intensities(fit),
        *_warn_of_poorly_known_noise(fit),
        *_warn_of_unconverged_sampler(fit),
    )


def _warn_of_unmeasured_fraction(fit: Fit) -> Iterator[Notice]:
    """Warn if NF is 0 by assumption, cannot be measured, or rests on the shape of faint bursts."""
    brightness = fit.details.brightness
    if not fit.best.model.nulls:
        yield Notice(
            "one_component",
            "A model with one component has no nulls, so the nulling fraction is 0 by assumption. "
            "It is not a measurement. Fit two components to get a measurement or an upper limit.",
        )
    elif not fit.measurable:
        yield Notice(
            "too_faint",
            "The pulsar is too faint for its nulling fraction to be measured from these pulses. "
            f"Its bursts average {brightness:.2g} times the noise.",
        )
    elif brightness < _WEAK_BURSTS:
        yield Notice(
            "faint_bursts",
            f"Bursts average only {brightness:.2g} times the noise, so many of them look like "
            "nulls. The nulling fraction therefore depends on the assumed distribution of their "
            "energies, and its error may be too small.",
        )


def _warn_of_fades(fit: Fit, dim_share: float) -> Iterator[Notice]:
    """Warn if a notable share of the pulses are bursts that have faded below the noise."""
    if dim_share > max(_NOTABLE_SHARE, fit.null_fraction.sigma):
        yield Notice(
            "fades",
            f"In about {dim_share:.0%} of the pulses, the pulsar seems to fade below the noise "
            "while it still emits. psrnull does not count these pulses as nulls. A method that "
            "judges each pulse alone would count many of them, and so give a higher nulling "
            "fraction.",
        )


def _warn_of_lone_burst(fit: Fit) -> Iterator[Notice]:
    """Warn if the pulsar shows in one pulse only, which could be interference."""
    if fit.data.is_sporadic and np.sum(fit.p_null < 0.5) == 1:
        yield Notice(
            "lone_burst",
            "The pulsar is seen in one pulse only. A spike of RFI would look the same, so the "
            "pulsar may not have been detected at all.",
        )


def _warn_of_differing_scans(fit: Fit) -> Iterator[Notice]:
    """Warn if NF differs between the scans by more than chance."""
    if fit.details.scans_p_value is not None and fit.details.scans_p_value < _REJECTED:
        cause = "" if fit.model != PAPER else " Scintillation or long nulls alone can cause this."
        yield Notice(
            "scans_differ",
            "The nulling fraction differs between scans by more than chance can explain. The "
            f"value given is the fraction of nulls in all these scans together.{cause}",
        )


def _warn_of_disagreeing_models(fit: Fit) -> Iterator[Notice]:
    """Warn if the plausible models give NFs that differ by more than their errors."""
    parts = sorted(fit.details.posterior.parts, key=lambda part: np.median(part.null_fraction))
    low, high = parts[0].null_fraction, parts[-1].null_fraction
    if np.median(high) - np.median(low) > max(2 * np.hypot(low.std(), high.std()), _NOTABLE_SHARE):
        yield Notice(
            "models_disagree",
            "Plausible models disagree about the nulling fraction. They give from "
            f"{np.median(low):.1%} ({parts[0].optimum.model.description}) to "
            f"{np.median(high):.1%} ({parts[-1].optimum.model.description}). The result is their "
            "average, weighted by how probable each model is.",
        )


def _warn_of_prior_against_data(fit: Fit) -> Iterator[Notice]:
    """Warn if the user's beta prior takes NF far from where a flat prior leaves it.

    The fit may then explain plain nulls as faint emission, to avoid an NF that the prior rules out.
    """
    if not isinstance(fit.best.model.null_prior, tuple):
        return
    headline = fit.null_fraction
    for flat in (other for other in fit.details.robustness if other.test == "flat prior"):
        allowed = max(2 * np.hypot(headline.sigma, flat.sigma), _NOTABLE_SHARE)
        if abs(headline.value - flat.null_fraction) > allowed:
            yield Notice(
                "prior_against_data",
                "The data contradict the prior that you chose. The nulling fraction is "
                f"{headline.value:.1%} with your prior, and {flat.null_fraction:.1%} with a flat "
                "prior.",
            )


def _warn_of_poor_fit(fit: Fit) -> Iterator[Notice]:
    """Warn if a test of goodness of fit rejects the fitted distribution of the intensities."""
    tests = {"Kolmogorov-Smirnov": fit.details.ks, "Anderson-Darling": fit.details.anderson_darling}
    rejections = [name for name, test in tests.items() if test.p_value < _REJECTED]
    if rejections:
        consequence = (
            (
                "Skewed pulse energies or scintillation can cause this, and both bias the nulling "
                "fraction of the Gaussian model. `--model auto` allows for both."
            )
            if fit.model == PAPER
            else (
                "If nulls and bursts overlap in intensity, the nulling fraction may be wrong by "
                "more than its error."
            )
        )
        yield Notice(
            "poor_fit",
            "The intensities do not follow the fitted distribution, according to a "
            f"goodness-of-fit test ({', '.join(rejections)}). {consequence}",
        )


def _warn_of_nulls_unlike_noise(fit: Fit) -> Iterator[Notice]:
    """Warn if the nulls' fitted mean or width is far from that of the off-pulse intensities."""
    mean, width = fit.best.point["null_mean"], fit.best.point["null_sigma"]
    draws = fit.details.posterior.best.draws
    fit_errors = np.std([draws["null_mean"], np.log(draws["null_sigma"])], axis=1)
    off_error = 1 / np.sqrt(fit.data.off.size)
    thresholds = np.maximum(2 * fit_errors, max(4 * off_error, 0.1))
    if np.any(np.abs([mean, np.log(width)]) > thresholds):
        yield Notice(
            "nulls_unlike_noise",
            "The nulls do not match the off-pulse noise. In units of that noise, their mean is "
            f"{mean:+.2f} and their standard deviation is {width:.2f}, where 0 and 1 are "
            "expected. The baseline may be imperfect, or the nulls may contain faint emission.",
        )


def _warn_of_negative_intensities(fit: Fit) -> Iterator[Notice]:
    """Warn if many more on-pulse intensities than off-pulse ones lie far below zero."""
    data = fit.data
    below = np.mean(data.on < -4.0) * data.on.size
    expected = np.mean(data.off < -4.0) * data.on.size
    if below > 3 + expected + 5 * np.sqrt(expected):
        yield Notice(
            "negative_intensities",
            f"{below:.0f} on-pulse intensities are more than 4 times the noise below zero, "
            f"although the off-pulse window predicts only {expected:.0f}. A pulsar cannot give "
            "negative flux, so RFI or a poor baseline is affecting the on-pulse window. The "
            "nulling fraction may be wrong.",
        )


def _warn_of_poorly_known_noise(fit: Fit) -> Iterator[Notice]:
    """Warn of very short scans whose noise differs from that of the others."""
    data = fit.data
    has_other_noise = data.scale != np.median(data.scale[data.series.scan])
    n_short = np.count_nonzero(has_other_noise & (np.diff(data.starts) < _SHORT_SCAN))
    if n_short:
        yield Notice(
            "noise_poorly_known",
            f"In {n_short} of the scans, there are fewer than {_SHORT_SCAN} pulses, and the noise "
            "differs from that of the other scans. That noise is poorly known, so each pulse's "
            "probability of being a null is only rough there.",
        )


def _warn_of_unconverged_sampler(fit: Fit) -> Iterator[Notice]:
    """Warn if the chains are too short, because of the user's steps or the sampler's own limit."""
    sampling = fit.details.posterior.sampling
    if sampling.converged:
        return
    gave = f"gave {fit.effective_samples:.0f} effective samples"
    if sampling.steps_given:
        yield Notice(
            "too_few_steps",
            f"The sampler has not converged in the {sampling.steps} steps that you asked for. It "
            f"{gave}, so the nulling fraction and its error are unreliable.",
        )
    else:
        yield Notice(
            "not_converged",
            "The sampler has not converged, and was stopped at psrnull's limit on the number of "
            f"steps. It {gave}, so the nulling fraction and its error are unreliable.",
        )


def run_kolmogorov_smirnov_test(cdf: Floats) -> GoodnessOfFit:
    """Test a model against data by Kolmogorov and Smirnov's statistic, with Stephens' correction.

    `cdf` is the model's distribution function at the sorted data.
    """
    n = cdf.size
    statistic = float(np.abs(cdf - (np.arange(n) + 0.5) / n).max() + 0.5 / n)
    scaled = statistic * (np.sqrt(n) + 0.12 + 0.11 / np.sqrt(n))
    return GoodnessOfFit(statistic, float(kolmogorov(scaled)))


def run_anderson_darling_test(cdf: Floats) -> GoodnessOfFit:
    """Test a model against data by Anderson and Darling's statistic.

    `cdf` is the model's distribution function at the sorted data.
    """
    n = cdf.size
    cdf = np.clip(cdf, 1e-12, 1 - 1e-12)
    weights = 2 * np.arange(n) + 1.0
    statistic = float(-n - weights @ (np.log(cdf) + np.log1p(-cdf[::-1])) / n)
    return GoodnessOfFit(statistic, _compute_anderson_darling_p_value(max(statistic, 1e-3)))


def _compute_anderson_darling_p_value(z: float) -> float:
    """Compute the chance of a statistic above `z`, for many data (Marsaglia & Marsaglia 2004)."""
    if z < 2:
        series = np.polyval([0.00168691, -0.011672, 0.0347962, -0.0649821, 0.247105, 2.00012], z)
        return float(1 - np.exp(-1.2337141 / z) / np.sqrt(z) * series)
    if z < 7:
        series = np.polyval([-0.0003146, 0.008056, -0.082433, 0.43424, -2.30695, 1.0776], z)
        return float(-np.expm1(-np.exp(series)))
    # Far out, only the largest term of the statistic's expansion in chi-squared variables counts.
    return float(np.sqrt(3 / (np.pi * z)) * np.exp(-z))
