"""Fit a Markov model of the nulls on a fit's emission, and describe the sequence with it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psrnull._common.arrays import Floats
from psrnull._common.progress import track
from psrnull.mixture.posterior import Posterior, sample_posterior
from psrnull.mixture.results import Fit
from psrnull.mixture.sampler import Settings
from psrnull.mixture.search import fit_relative
from psrnull.mixture.states import posterior_states
from psrnull.mixture.summary import ONE_SIGMA
from psrnull.sequence.origins import pulses_of
from psrnull.sequence.results import Estimate, NullSequence
from psrnull.sequence.runs import compare_lengths, find_runs, runs_test
from psrnull.sequence.spectrum import find_period
from psrnull.sequence.surrogates import classify, draw_evidence, own_evidence

_SIMULATIONS = 400
_FEWEST_SIMULATIONS = 120
_SIMULATED_PULSES = 4_000_000
_FEW_RUNS = 10
_REJECTED = 0.01
_MISCLASSIFIED = 0.05


def describe_sequence(fit: Fit, seed: int = 0) -> NullSequence | None:
    """None unless the pulsar nulls. The runs are those of the fit's own null probabilities."""
    posterior, best = fit.posterior.best, fit.posterior.best.optimum
    if not (fit.nulling and best.likelihood.data.gap.any()):
        return None
    if not fit.clustered:
        model = replace(best.model, clustered=True)
        markov = fit.posterior.weighing.tried.get(model) or fit_relative(model, best)
        posterior = sample_posterior(markov, Settings(seed=seed))
    sequence = _describe(fit, posterior, np.random.default_rng(seed))
    return replace(sequence, warnings=tuple(_caveats(fit, sequence, posterior)))


def _describe(fit: Fit, posterior: Posterior, rng: np.random.Generator) -> NullSequence:
    likelihood = posterior.optimum.likelihood
    series, gap = likelihood.data.series, likelihood.data.gap
    states = posterior_states(posterior)
    p_null = states.probabilities[:, 0]
    enter, leave = likelihood.transitions(posterior.draws).values()
    long_term, persistences = likelihood.switching(posterior.draws)
    w, persistence = float(np.median(long_term)), float(np.median(persistences))

    # Simulated sequences go through the same steps as the data, so they share its biases.
    evidence = own_evidence(p_null, states.from_neighbours)
    count = int(np.clip(_SIMULATED_PULSES // gap.size, _FEWEST_SIMULATIONS, _SIMULATIONS))
    drawn = draw_evidence(evidence, p_null, gap, w, persistence, count, rng)
    simulations = track(drawn, "Simulating sequences", count)

    runs = find_runs(fit.p_null[series.position] > 0.5, gap, series.position)
    used = persistence * fit.clustered
    others = [find_runs(classify(e, gap, w, used), gap, gap) for e in simulations]
    return NullSequence(
        clustered=posterior.optimum.log_evidence >= fit.posterior.best.optimum.log_evidence,
        burst_to_null=_estimate(enter),
        null_to_burst=_estimate(leave),
        mean_null_length=_estimate(1 / leave),
        mean_burst_length=_estimate(1 / enter),
        long_term_null_fraction=_estimate(long_term),
        p_null=fit.p_null if fit.clustered else series.as_input(p_null),
        runs=runs,
        null_lengths=compare_lengths(runs, others, null=True),
        burst_lengths=compare_lengths(runs, others, null=False),
        runs_test=runs_test(evidence > 1, gap),
        spectrum=find_period(pulses_of(fit), series.position),
        warnings=(),
    )


def _estimate(samples: Floats) -> Estimate:
    low, value, high = np.quantile(samples, ONE_SIGMA).tolist()
    return Estimate(value, (high - low) / 2, low, high)


def _caveats(fit: Fit, sequence: NullSequence, posterior: Posterior) -> Iterator[str]:
    if (nulls := np.count_nonzero(sequence.runs.null)) < _FEW_RUNS:
        yield (
            f"The data hold few separate nulls ({nulls}), so the mean lengths and the long-term "
            "nulling fraction are rough."
        )
    wrong = float(np.nanmean(np.minimum(fit.p_null, 1 - fit.p_null)))
    if wrong > _MISCLASSIFIED:
        yield (
            f"About {wrong:.0%} of pulses are misclassified, so the table of runs is approximate. "
            "The mean lengths allow for that."
        )
    for kind, lengths in (("Null", sequence.null_lengths), ("Burst", sequence.burst_lengths)):
        if lengths.p_value is not None and lengths.p_value < _REJECTED:
            yield (
                f"{kind} lengths are not geometric (p = {lengths.p_value:.1g}), so the Markov "
                "model's errors on the mean lengths and the long-term nulling fraction are "
                "approximate."
            )
    if not posterior.sampling.converged:
        yield "The sampler has not converged on the Markov model, so its errors are unreliable."
