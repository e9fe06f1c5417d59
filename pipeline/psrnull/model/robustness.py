"""Does the headline hold? NF from the brighter scans, without one scan, and with another prior.

The *headline* is the nulling fraction (NF) that the report quotes. Each alternative reweights the
headline's own samples where it can, which costs almost nothing. Samples can stand only for a
posterior near their own. Where the scans that are set aside carry too much of the evidence for
that, the others are fitted afresh, by the `quick` method.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from psrnull._common.arrays import Bools, Floats
from psrnull.errors import InputError
from psrnull.model.data import scale_to_scan_noise
from psrnull.model.parameters import select_points
from psrnull.model.posterior import AveragePosterior, draw_shares, spread_indices
from psrnull.model.priors import SMALL_FRACTION
from psrnull.model.quick import fit_quickly
from psrnull.model.results import LIMIT_QUANTILE, ONE_SIGMA, Alternative
from psrnull.model.scans.selection import ScanSelection, list_names
from psrnull.model.verdict import CLEAR_SIGMAS
from psrnull.notices import Notice

# A scan whose bursts have this S/N is among the brighter ones. A single null then stands clear of
# most bursts.
CLEAR_SNR = 5.0
CLEAR_SHARE_OF_BEST = 0.5  # a scan is also among them if it has this share of the best scan's S/N
_SAMPLES = 256  # of the headline's, that are reweighted; each costs a pass over the pulses
# Of those samples, the effective share that must be left after reweighting. With less, a few
# samples decide, and the true posterior may lie beyond them all.
_LEAST_EFFECTIVE = 0.25
_DRAWS = 8000  # of each alternative's NF, so that their own scatter is small beside its error


@dataclass(frozen=True)
class Robustness:
    """NF from other analyses than the headline's, and any doubt that they cast on it."""

    alternatives: tuple[Alternative, ...] = ()
    doubt: Notice | None = None  # why the brighter scans would not bear out a detection


@dataclass(frozen=True)
class _ScanSamples:
    """What each scan adds to some samples of the posterior."""

    log_likelihood: Floats  # (sample, scan)
    null_count: Floats  # (sample, scan, 2): the mean and the variance of the number of nulls


def check_robustness(average: AveragePosterior, selection: ScanSelection) -> Robustness:
    """Estimate NF in three other ways. Data of one scan allow only the other prior.

    Args:
        average: The headline's posterior, of models with nulls.
        selection: The scans, of which those that are used were fitted.
    """
    other_prior = _estimate_with_other_prior(average)
    scans = selection.used
    if len(scans) < 2:
        return Robustness((other_prior,))

    samples = _sample_scans(average)
    threshold = min(CLEAR_SNR, CLEAR_SHARE_OF_BEST * max(scan.snr for scan in scans))
    # A scan that the user declares to be null is not in doubt.
    declared_null = np.array([scan.empty and selection.empty_as_nulls for scan in scans])
    brighter = declared_null | np.array([scan.snr >= threshold for scan in scans])
    moves_most = _find_scan_that_moves_most(average, samples)
    subsets = {
        "brighter scans": brighter,
        f"without {scans[moves_most].name}": np.arange(len(scans)) != moves_most,
    }
    draws = {test: _draw_from_scans(average, samples, subset) for test, subset in subsets.items()}
    alternatives = [
        _summarise_alternative(test, shares, int(np.sum(~subsets[test])))
        for test, shares in draws.items()
        if shares is not None
    ]
    doubt = _warn_of_nulls_in_faint_scans(average, selection, brighter, draws["brighter scans"])
    return Robustness((*alternatives, other_prior), doubt)


def _warn_of_nulls_in_faint_scans(
    average: AveragePosterior, selection: ScanSelection, brighter: Bools, draws: Floats | None
) -> Notice | None:
    """Warn if the brighter scans show no nulls, though they would have shown the headline's.

    `brighter` marks them among the scans that were used, and `draws` are of NF in them alone.
    """
    if draws is None or brighter.all():
        return None
    low, value, high, limit = np.quantile(draws, [*ONE_SIGMA, LIMIT_QUANTILE])
    shows_nulls = value > CLEAR_SIGMAS * (high - low) / 2
    if shows_nulls or limit > np.median(average.null_fraction):
        return None
    fainter = [selection.used[index] for index in np.flatnonzero(~brighter)]
    return Notice(
        "nulls_only_in_faint_scans",
        f"Nulls are found only in the fainter scans ({list_names(fainter)}). There they may be "
        "fades, in which the pulsar still emits but is lost in the noise. In the brighter scans "
        f"the nulling fraction is under {limit:.2%}. psrnull therefore does not claim a detection.",
    )


def _estimate_with_other_prior(average: AveragePosterior) -> Alternative:
    """Estimate NF under a flat prior, or under the default one if the user chose the flat."""
    best = average.best.optimum
    if isinstance(best.model.null_prior, tuple):
        # A beta distribution can keep the samples from where the data alone would put them. No
        # weights could make up for that.
        afresh = fit_quickly(best.data, replace(best.model, null_prior="flat"))
        return _summarise_alternative("flat prior", afresh.draws)
    long_term = average.pool_draws([part.draws["null_fraction"] for part in average.parts])
    flat_over_default = long_term + SMALL_FRACTION  # the ratio of the two priors, at each draw
    if best.model.null_prior == "flat":
        return _summarise_alternative("population prior", _reweight(average, 1 / flat_over_default))
    return _summarise_alternative("flat prior", _reweight(average, flat_over_default))


def _reweight(average: AveragePosterior, weights: Floats) -> Floats:
    """Give evenly spaced quantiles of NF's posterior, with a weight on each of its draws."""
    order = np.argsort(average.null_fraction)
    weights = weights[order]
    below = (np.cumsum(weights) - weights / 2) / weights.sum()
    return np.interp((np.arange(_DRAWS) + 0.5) / _DRAWS, below, average.null_fraction[order])


def _sample_scans(average: AveragePosterior) -> _ScanSamples:
    """Compute each scan's likelihood and number of nulls, at some of the posterior's samples.

    Each model gives samples in proportion to its weight.
    """
    log_likelihoods, counts = [], []
    for part, weight in zip(average.parts, average.weights, strict=True):
        rows = spread_indices(part.null_fraction.size, max(round(weight * _SAMPLES), 1))
        draws = select_points(part.draws, rows)
        log_likelihood, count = part.optimum.likelihood.filter_scans(draws)
        log_likelihoods.append(log_likelihood)
        counts.append(count)
    return _ScanSamples(np.concatenate(log_likelihoods), np.concatenate(counts))


def _find_scan_that_moves_most(average: AveragePosterior, samples: _ScanSamples) -> int:
    """Find the index of the scan without which the share of nulls changes most."""
    n_pulses = np.diff(average.best.optimum.data.starts)
    nulls = samples.null_count[..., 0]
    share_in_others = (nulls.sum(axis=1, keepdims=True) - nulls) / (n_pulses.sum() - n_pulses)
    without_scan = np.sum(softmax(-samples.log_likelihood, axis=0) * share_in_others, axis=0)
    with_all = nulls.sum(axis=1).mean() / n_pulses.sum()
    return int(np.abs(without_scan - with_all).argmax())


def _draw_from_scans(
    average: AveragePosterior, samples: _ScanSamples, subset: Bools
) -> Floats | None:
    """Draw NF from a subset of the scans alone. Give None if they are too few to be fitted."""
    if subset.all():
        return average.null_fraction
    best = average.best.optimum
    # Dividing by the other scans' likelihood takes their evidence out of the posterior.
    weights = softmax(-samples.log_likelihood[:, ~subset].sum(axis=1))
    if 1 / (weights @ weights) >= _LEAST_EFFECTIVE * weights.size:
        rng = np.random.default_rng(0)
        rows = rng.choice(weights.size, _DRAWS, p=weights)
        count = samples.null_count[:, subset].sum(axis=1)[rows]
        return draw_shares(count, int(np.diff(best.data.starts)[subset].sum()), rng)
    series = best.data.series
    try:
        data = scale_to_scan_noise(series.select_scans(series.labels[subset].tolist()))
    except InputError:
        return None
    return fit_quickly(data, best.model).draws


def _summarise_alternative(test: str, draws: Floats, n_scans_dropped: int = 0) -> Alternative:
    """Reduce draws of NF to their median and half their 68% interval, under the name `test`."""
    low, value, high = np.quantile(draws, ONE_SIGMA).tolist()
    return Alternative(test, value, (high - low) / 2, n_scans_dropped)
