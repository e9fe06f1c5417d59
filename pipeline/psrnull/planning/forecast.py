"""What a run on N pulses of a pulsar would give, from the likelihood and the priors of a real one.

One long series stands for the pulsar. Its intensities are evenly spaced quantiles, in a seeded
order, so it has none of a sample's luck. Its log likelihood times N / (its length) is then the one
that N pulses are expected to have: the Asimov data set of Cowan et al. (2011). With the priors
for N pulses, that gives a posterior, which is sampled and averaged over models as in a run.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from psrnull._common.arrays import Bools, Floats
from psrnull.model import guesses
from psrnull.model.data import Data, per_scan_data
from psrnull.model.likelihood import Likelihood
from psrnull.model.optimise import Optimum, find_mode
from psrnull.model.parameters import Values
from psrnull.model.posterior import sample_average
from psrnull.model.priors import FAMILIES, GENERALISED, Model, Prior
from psrnull.model.results import NullFraction, judged
from psrnull.model.sampler import Settings
from psrnull.model.search import WINDOW, Weighing, integrated
from psrnull.model.series import read_series
from psrnull.model.verdict import DECISIVE, holds_emission
from psrnull.simulation import Pulsar, profile

MOST_PULSES = 100_000  # that are forecast; beyond them, errors are taken to fall as 1 / √N
# The error of each pulse's baseline raises the noise by this factor. tests/benchmarks/planning.py
# measures the gain that is left.
_BASELINE_NOISE = 1.06
_SERIES = 3000, 20_000  # its least and most pulses, which set the time that a forecast takes
_RARER = 100  # the pulses that it should have of the rarer state
_MOST_RATIO = 5  # of N to its length, which magnifies any clustering that its order has by chance
_ENERGIES = 400_000  # the draws whose quantiles are the bursts
_EVIDENCE_ERROR = 0.2  # of its logarithm
_EFFECTIVE_SAMPLES = 700  # which give `sigma` to about 4%
_TRIALS = 4000  # observations, for the chance of a detection


def weighting_gain() -> float:
    """A run's `single_pulse_snr` over the S/N of `simulate`, which is that of a plain sum.

    A run weights each bin by the root of the profile p. Over n bins in white noise, that gives
    Σp^1.5 / √Σp in place of Σp / √n.
    """
    p = profile(np.linspace(-0.5, 0.5, 200))
    return float(np.mean(p**1.5) / np.mean(p) ** 1.5) / _BASELINE_NOISE


def persistence(pulsar: Pulsar) -> float:
    """ρ, the correlation of nulling from one rotation to the next."""
    return 1 - sum(pulsar.transitions) if pulsar.null_fraction else 0.0


def clustering_variance(pulsar: Pulsar) -> float:
    """N times what the long-term NF's variance has beyond that of the data's own.

    A Markov chain's share has w (1 − w) (1 + ρ) / (1 − ρ) / N, and `sigma` holds w (1 − w) / N.
    """
    w, rho = pulsar.null_fraction, max(persistence(pulsar), 0.0)
    return w * (1 - w) * 2 * rho / (1 - rho)


def pulses_to_see(pulsar: Pulsar, pulses: int) -> int:
    """So many or more, so that half of them would show the pulsar. A run needs that for an NF."""
    on = _typical_series(pulsar, pulses).on
    while pulses < MOST_PULSES:
        if holds_emission(_quantiles(on, pulses // 2), ndtri(_ranks(pulses // 2))):
            break
        pulses = math.ceil(1.05 * pulses)
    return pulses


def expected_fraction(pulsar: Pulsar, pulses: int) -> NullFraction:
    """The estimate of a typical run, if the pulsar is taken to null."""
    count = min(pulses, MOST_PULSES)
    series = _typical_series(pulsar, count)
    optima = []
    for start in _with_nulls(series, count):
        others = [replace(start.model, family=name) for name in FAMILIES if name != GENERALISED]
        others.append(replace(start.model, modes=2))
        optima += [start, *(_fit(model, series, start) for model in others)]
    optima = _plausible([integrated(optimum, _EVIDENCE_ERROR) for optimum in _plausible(optima)])
    shares = softmax([optimum.log_evidence for optimum in optima])
    tried = {optimum.model: optimum for optimum in optima}
    weighing = Weighing(dict(zip(tried, shares, strict=True)), tried, math.inf)
    draws = sample_average(weighing, Settings(_EFFECTIVE_SAMPLES)).null_fraction
    w = pulsar.null_fraction
    return judged(w + (draws - w) * math.sqrt(count / pulses), w, math.inf)[0]


def detection_chance(pulsar: Pulsar, pulses: int) -> float:
    """The share of observations whose odds on nulling are decisive.

    Against each model without nulls, the log odds are a gain in ln L and a term for the priors.
    The gain goes as the number of nulls that turn up, and twice it is a non-central χ².
    """
    if not pulsar.null_fraction:
        return 0.0
    count = min(pulses, MOST_PULSES)
    series = _typical_series(pulsar, count)
    nulling, steady = _with_nulls(series, count)[0], Model(GENERALISED, nulls=False)
    plain = _fit(steady, series, nulling)
    others = [replace(steady, family=name) for name in FAMILIES if name != GENERALISED]
    others += [replace(steady, short_memory=True), replace(steady, modes=2, lasting=True)]
    rivals = [plain, *(_fit(model, series, plain) for model in others)]
    gains = np.array([[max(nulling.log_likelihood - o.log_likelihood, 0.0)] for o in rivals])
    priors = np.array([[nulling.log_evidence - o.log_evidence] for o in rivals]) - gains

    rng = np.random.default_rng(0)
    shares = _draw_shares(pulsar, count, rng)
    root = np.sqrt(2 * gains * shares / pulsar.null_fraction) + rng.standard_normal(_TRIALS)
    log_odds = -logsumexp(-(np.maximum(root, 0.0) ** 2 / 2 + priors), axis=0)
    return float(np.mean((log_odds >= math.log(DECISIVE)) & (shares > 0) & (shares < 1)))


class _Expected(Likelihood):
    """Of the pulses in `data`, as a `series` of any length expects it."""

    def __init__(self, model: Model, data: Data, series: Data) -> None:
        self.model, self.data, self._series = model, data, Likelihood(model, series)
        self.prior, self._ratio = Prior(model, data), data.on.size / series.on.size

    def __call__(self, values: Values) -> Floats:
        of_pulses = self._series(values) - sum(self._series.prior.log_emission(values))
        return self._ratio * of_pulses + sum(self.prior.log_emission(values))

    def differences(self, values: Values) -> tuple[float, Floats, Floats]:
        height, changes, products = self._series.differences(values)
        return self._ratio * height, self._ratio * changes, self._ratio * products

    def null_count(self, values: Values) -> Floats:
        return self._ratio * self._series.null_count(values)


def _with_nulls(series: Data, pulses: int) -> list[Optimum]:
    """Generalised gamma energies with independent and with clustered nulls, if plausible."""
    model, on = Model(GENERALISED), _quantiles(series.on, pulses)
    likelihood = _Expected(model, _data(on), series)
    independent = find_mode(likelihood, guesses.from_moments(model, series))
    return _plausible([independent, _fit(replace(model, clustered=True), series, independent)])


def _fit(model: Model, series: Data, relative: Optimum) -> Optimum:
    likelihood = _Expected(model, relative.data, series)
    return find_mode(likelihood, guesses.from_relative(model, relative))


def _plausible(optima: Sequence[Optimum]) -> list[Optimum]:
    """The best first."""
    ranked = sorted(optima, key=lambda optimum: -optimum.log_evidence)
    return [o for o in ranked if o.log_evidence > ranked[0].log_evidence - math.log(WINDOW)]


def _typical_series(pulsar: Pulsar, pulses: int) -> Data:
    rng, scatter, w = np.random.default_rng(0), pulsar.energy_scatter, pulsar.null_fraction
    size = int(np.clip(max(_RARER / (min(w, 1 - w) or 1), pulses / _MOST_RATIO), *_SERIES))
    null = _typical_nulls(pulsar, size, rng) if w else np.zeros(size, bool)
    energies = rng.lognormal(-(scatter**2) / 2, scatter, _ENERGIES)
    bursts = pulsar.snr * weighting_gain() * energies + rng.standard_normal(_ENERGIES)
    on = np.empty(null.size)
    on[null] = rng.permutation(ndtri(_ranks(null.sum())))
    on[~null] = rng.permutation(_quantiles(bursts, (~null).sum()))
    return _data(on)


def _typical_nulls(pulsar: Pulsar, size: int, rng: np.random.Generator) -> Bools:
    """Geometric runs, with just the pulsar's share of nulls and their mean length."""
    nulls = round(size * pulsar.null_fraction)
    totals = nulls, size - nulls
    runs = int(np.clip(round(nulls * pulsar.transitions[1]), 1, min(totals)))
    cuts = [1 + np.sort(rng.choice(total - 1, runs - 1, replace=False)) for total in totals]
    lengths = [np.diff([0, *cut, total]) for cut, total in zip(cuts, totals, strict=True)]
    return np.repeat(np.tile([True, False], runs), np.column_stack(lengths).ravel())


def _ranks(count: int) -> Floats:
    return (np.arange(count) + 0.5) / max(count, 1)


def _quantiles(values: Floats, count: int) -> Floats:
    return np.sort(values)[(_ranks(count) * values.size).astype(int)]


def _data(on: Floats) -> Data:
    return per_scan_data(read_series(on, ndtri(_ranks(on.size))))


def _draw_shares(pulsar: Pulsar, pulses: int, rng: np.random.Generator) -> Floats:
    """The share of nulls in each of many stretches of one long Markov chain."""
    lengths = rng.geometric(pulsar.transitions, (_TRIALS + pulses, 2))  # a burst, then a null
    ends, nulls = np.cumsum(lengths), np.cumsum(lengths * [0, 1])
    first = rng.integers(ends[-1] - pulses, size=_TRIALS)
    return (np.interp(first + pulses, ends, nulls) - np.interp(first, ends, nulls)) / pulses
