"""Whether NF rises or falls with another quantity, when many fractions are only limits.

It is a rank test. Each pulsar's rank is averaged over all that its data allow, with the sample's
own distribution of NF in place of the fit's prior. So a pulsar whose data say nothing has the
middle rank, and faint pulsars are not drawn towards the small fractions that the prior favours.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from psrnull._common.arrays import Floats
from psrnull.model.priors import PAPER, SMALL_FRACTION
from psrnull.model.results import Fit

FEWEST = 10  # well-measured pulsars: fewer would have to be almost perfectly in order
_CELLS = 20  # of NF, each with an equal share of the default prior; the first ends at 0.6%
_EDGES = np.geomspace(SMALL_FRACTION, 1 + SMALL_FRACTION, _CELLS + 1) - SMALL_FRACTION
_STEPS = 200  # of expectation maximisation
_SHUFFLES = 9999


@dataclass(frozen=True)
class RankTrend:
    pulsars: int
    effective: float  # the number of well-measured, distinct fractions that would say as much
    correlation: float  # of the ranks
    p_value: float | None  # two-sided; None if there are too few pulsars


def likelihood_of(fit: Fit) -> list[float]:
    """From the samples and the odds, which are those of samples.ecsv and result.json."""
    prior = np.full(_CELLS, 1 / _CELLS)
    if fit.model == PAPER:  # one of M weights, whose Dirichlet prior is flat
        prior = -np.diff((1 - _EDGES).clip(0) ** (fit.probabilities.shape[1] - 1))
    return likelihood(fit.samples["null_fraction"], fit.log10_odds, prior)


def likelihood(draws: Floats, log10_odds: float, prior: Floats | float = 1 / _CELLS) -> list[float]:
    """Of no nulls, and then of each cell of NF. The draws assume that the pulsar nulls."""
    shares = np.bincount(np.searchsorted(_EDGES[1:-1], draws), minlength=_CELLS) / draws.size
    log_odds = np.log(10) * log10_odds
    values = np.append(expit(-log_odds), expit(log_odds) * shares / prior)
    return [float(f"{value:.3g}") for value in values / values.max()]


def trend(quantity: Sequence[float], likelihoods: Sequence[Sequence[float]]) -> RankTrend:
    from scipy.stats import rankdata  # slow to load, and each worker imports this module

    count = len(quantity)
    ranks = expected_ranks(np.array(likelihoods)) if count else np.zeros(1)
    ranks -= ranks.mean()
    effective = min(12 * float(ranks @ ranks), count)  # ranks from 0 to 1 have a variance of 1/12
    if round(effective) < FEWEST or len(set(quantity)) < 2:
        return RankTrend(count, effective, 0.0, None)
    order = rankdata(quantity) - (count + 1) / 2
    rng = np.random.default_rng(0)
    # Each sum is set against its own error, since the limits may all lie at one end.
    terms = (ranks * shuffled for shuffled in (order, *map(rng.permutation, [order] * _SHUFFLES)))
    sizes = np.array([term.sum() ** 2 / max(term @ term, 1e-300) for term in terms])
    correlation = float(np.corrcoef(order, ranks)[0, 1])
    return RankTrend(count, effective, correlation, float(np.mean(sizes >= sizes[0] * (1 - 1e-9))))


def expected_ranks(likelihoods: Floats) -> Floats:
    """From 0 to 1, for each row of (pulsar, cell)."""
    count, cells = likelihoods.shape
    population = np.full(cells, 1 / cells)
    for _ in range(_STEPS):
        posteriors = likelihoods * population
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        # One more pulsar, spread over all cells, keeps any of them from being ruled out.
        population = (posteriors.sum(axis=0) + 1 / cells) / (count + 1)
    return np.asarray(posteriors @ (np.cumsum(population) - population / 2))
