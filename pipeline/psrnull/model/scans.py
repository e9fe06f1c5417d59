"""The scans one by one: those that show no pulsar, and each one's own nulling fraction.

No data can tell a scan that is one long null from a fade or a failed observation. The rules are
here, in the order in which a fit applies them: `takes_fades_for_nulls` may rule out spells,
`faded_scans` then names the scans whose pulses count as bursts, and `both_readings` and `as_fades`
give the limit that holds if they are nulls.
"""

from dataclasses import replace

import numpy as np
from scipy.special import betainc, chdtrc, softmax

from psrnull._common.arrays import Bools, Floats, stretches
from psrnull.model.data import Data
from psrnull.model.markov import dynamics_of
from psrnull.model.optimise import Optimum
from psrnull.model.parameters import select
from psrnull.model.posterior import Average, draw_shares, evenly, null_probabilities, share_moments
from psrnull.model.priors import switching
from psrnull.model.results import EmptyScans, NullFraction, ScanFit, judged
from psrnull.model.search import Weighing
from psrnull.model.series import MIN_PULSES, Series
from psrnull.model.verdict import CLEAR_SIGMAS, CLIP, SEEN_SIGMAS, holds_emission, is_decisive

# A scan whose mean intensity is so far above the noise shows the pulsar. It is less than a first
# detection needs, since the pulsar is known to be there.
_SCAN_SIGMAS = 3.0
_DRAWS = 64  # of each model; an estimate beside the headline needs fewer than the headline
_CELLS = 64  # of the grid of NF; the widest is 0.025, the binomial error of 400 pulses
_AT_ONCE = 8  # cells, which bounds the memory of the filter's output
# Of the beta distribution of the scans' NFs: from all or nothing, to a scatter under 0.01.
_CONCENTRATIONS = np.geomspace(0.3, 3000.0, 17)


def empty_scans(data: Data) -> Bools:
    """The scans that show no pulsar, though they would have at its brightness in the others."""
    scans = np.split(data.on, data.starts[1:-1])
    sizes, means = np.diff(data.starts), np.array([np.minimum(on, CLIP).mean() for on in scans])
    seen = np.array([holds_emission(on, data.off, _SCAN_SIGMAS) for on in scans])
    if not seen.any():
        return seen
    shortfall = (np.average(means[seen], weights=sizes[seen]) - means) * np.sqrt(sizes)
    return ~seen & (sizes >= MIN_PULSES) & (shortfall > SEEN_SIGMAS)


def takes_fades_for_nulls(weighing: Weighing) -> bool:
    """Whether empty scans are all that speaks for long nulls, in a pulsar that scintillates.

    Such scans are more often fades or failed observations, of which the models know too little.
    """
    best = weighing.best
    data, empty = best.data, empty_scans(best.data)
    if not (empty.any() and best.model.long_memory and any(m.spells for m in weighing.weights)):
        return False
    null = (null_probabilities(best) > 0.5) & ~empty[data.series.scan]
    return all(stop - start < MIN_PULSES for start, stop in stretches(null))


def faded_scans(weighing: Weighing) -> Bools:
    """The scans that add no nulls to NF: the empty ones, unless nulling is detected.

    Otherwise NF would leap from one reading of them to the other.
    """
    return empty_scans(weighing.best.data) & (not is_decisive(weighing.log_odds))


def both_readings(average: Average, whole: NullFraction) -> EmptyScans | None:
    """NF with the empty scans as nulls, and without them, from the share of nulls in the rest."""
    data = average.best.optimum.data
    if not (empty := empty_scans(data)).any():
        return None
    pulses, rng, shares = int(np.diff(data.starts)[~empty].sum()), np.random.default_rng(0), []
    for part in average.parts:
        draws = select(part.draws, evenly(part.null_fraction.size, _DRAWS))
        count = part.optimum.likelihood.null_count(draws)[:, ~empty].sum(axis=1)
        shares.append(draw_shares(np.tile(count, (_DRAWS, 1)), pulses, rng))
    rest = average.pooled(shares)
    middle, share = float(np.median(rest)), pulses / data.on.size
    clear = whole.detected and middle > CLEAR_SIGMAS * rest.std()
    without = judged(rest, middle, average.weighing.log_odds if clear else 0.0)[0]
    as_nulls = judged(1 - share * (1 - rest), 1 - share * (1 - middle), np.inf)[0]
    labels = tuple(data.series.labels[empty].tolist())
    return EmptyScans(labels, data.on.size - pulses, replace(as_nulls, detected=True), without)


def as_fades(
    empty: EmptyScans, estimate: NullFraction, probabilities: Floats, series: Series
) -> tuple[NullFraction, Floats]:
    """An estimate that takes the empty scans for fades, and its (pulse, component) probabilities.

    Its limit must hold if they are nulls, and their pulses are nulls as often as any other.
    """
    faded, probabilities = np.isin(series.labels[series.scan], empty.scans), probabilities.copy()
    modes = probabilities[faded, 1:] + 1e-12
    probabilities[faded, 1:] = (1 - estimate.value) * modes / modes.sum(axis=1, keepdims=True)
    probabilities[faded, 0] = estimate.value
    limit = max(estimate.upper_limit, empty.as_nulls.upper_limit)
    return replace(estimate, upper_limit=limit), probabilities


def fit_scans(optimum: Optimum, p_null: Floats) -> tuple[tuple[ScanFit, ...], float | None]:
    """Let NF differ between scans with all else held; also give the p-value of a shared NF."""
    data = optimum.data
    if data.series.labels.size == 1 or not optimum.model.nulls:
        return (), None
    # Finer towards 0 and 1, where a binomial's scatter is small.
    points = np.sin(np.linspace(0, np.pi / 2, 2 * _CELLS + 1)) ** 2
    edges, grid = points[::2], points[1::2]
    log_likelihood, *count = _profiles(optimum, grid)

    sizes = np.diff(data.starts)
    weight = softmax(log_likelihood + np.log(np.diff(edges))[:, None], axis=0)
    mean = (weight * count[0]).sum(axis=0)
    variance = (weight * (count[1] + (count[0] - mean) ** 2)).sum(axis=0)
    sigma = np.sqrt(share_moments(mean, variance, sizes)[1])
    flux, bursts = np.add.reduceat([data.on, 1 - p_null], data.starts[:-1], axis=1)
    levels = np.maximum(flux, 0.0) / np.maximum(bursts, np.sqrt(sizes))
    rows = zip(data.series.labels, sizes, mean / sizes, sigma, data.scale, levels, strict=True)
    scans = tuple(ScanFit(int(label), int(n), *map(float, rest)) for label, n, *rest in rows)
    return scans, _shared_p_value(log_likelihood, edges, grid)


def _profiles(optimum: Optimum, grid: Floats) -> Floats:
    """The log likelihood and the two moments of the count of nulls, each as (NF, scan)."""
    likelihood, parts = optimum.likelihood, []
    for shares in np.split(grid, grid.size // _AT_ONCE):
        values = {name: np.full(shares.size, value) for name, value in optimum.point.items()}
        dynamics = dynamics_of(likelihood.model, values)
        persistence = np.maximum(switching(likelihood.model, values)[1], 0.0)
        w = shares[:, None] * np.ones_like(dynamics.w)
        dynamics = dynamics._replace(w=w, persistence=persistence)
        found = likelihood.filter(values, "nulls", dynamics)[1]
        parts.append([found.log_likelihood, found.nulls[..., 0], found.nulls[..., 1]])
    return np.concatenate(parts, axis=1)


def _shared_p_value(log_likelihood: Floats, edges: Floats, grid: Floats) -> float:
    """A likelihood-ratio test of one NF against a beta distribution of them."""
    relative = log_likelihood - log_likelihood.max(axis=0)
    a = grid[:, None, None] * _CONCENTRATIONS[:, None]
    prior = np.diff(betainc(a, _CONCENTRATIONS[:, None] - a, edges)).reshape(-1, grid.size)
    varied = np.log(np.maximum(prior, 0.0) @ np.exp(relative) + 1e-300).sum(axis=1).max()
    gain = varied - relative.sum(axis=1).max()
    # The shared NF lies on the boundary of the wider model, which halves the chi-squared tail.
    return float(chdtrc(1, 2 * gain) / 2) if gain > 0 else 1.0
