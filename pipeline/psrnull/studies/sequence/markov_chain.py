"""Measure the lengths of nulls and bursts, and how they cluster, with a hidden Markov model.

A *run* is one whole null or burst: consecutive pulses in the same state. Lengths are in rotations.

These names have one meaning throughout:

- `gap` is, for each pulse, the rotations since the last one, or 0 where a scan starts.
- `w` is the long-term share of nulls.
- `persistence` is the correlation of the state from one rotation to the next.
- `evidence` is each pulse's own likelihood ratio, for a null against a burst.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull._common.progress import track_progress
from psrnull.model.markov import Dynamics, make_transition_matrices
from psrnull.model.posterior import Posterior, average_states_over_posterior, sample_posterior
from psrnull.model.priors import compute_switching
from psrnull.model.results import ONE_SIGMA, Estimate, Fit
from psrnull.model.sampler import Settings
from psrnull.model.search import fit_relative
from psrnull.model.series import Gaps
from psrnull.notices import Notice
from psrnull.studies._spectra.cycles import select_fitted_pulses
from psrnull.studies.sequence.periodicity import Spectrum, find_period

_SIMULATED_PULSES = 4_000_000  # sequences are simulated until together they hold so many
_FEWEST_SIMULATIONS = 120  # which can still give a p-value under `_REJECTION_P_VALUE`
_MOST_SIMULATIONS = 400  # however short the sequence is
_REJECTION_P_VALUE = 0.01  # below this, a warning says that the lengths are not geometric
FEW_RUNS = 10  # fewer give a mean length to worse than a third
_MOST_MISCLASSIFIED = 0.05  # of the pulses; more draw a warning
# Probabilities are kept this far from 0 and 1, so that their odds are finite.
_PROBABILITY_MARGIN = 1e-9


@dataclass(frozen=True)
class Runs:
    """A row for each null and burst, in time order. A run never spans a gap or two scans.

    Attributes:
        first: The index in the input of its first pulse.
        last: That of its last pulse, inclusive.
        length: In rotations.
        null: True for a null, and False for a burst.
        censored: True if it touches a gap or a scan's end, so that the true run may be longer.
    """

    first: Ints
    last: Ints
    length: Ints
    null: Bools
    censored: Bools


@dataclass(frozen=True)
class Lengths:
    """The lengths of the uncensored nulls, or bursts, against the geometric distribution.

    Attributes:
        length: 1, 2... up to the longest run; empty if every run is censored.
        observed: The number of runs of each length.
        expected: That number for geometric lengths, seen through the same noise and gaps.
        p_value: Of geometric lengths; None if there are too few runs to test.
    """

    length: Ints
    observed: Ints
    expected: Floats
    p_value: float | None


@dataclass(frozen=True)
class RunsTest:
    """The Wald-Wolfowitz test, on pulses that are each classified without their neighbours.

    Attributes:
        observed: The number of runs.
        expected: Their mean number, if the pulses came in a random order.
        z: The difference, in standard deviations. It is negative when nulls cluster.
        p_value: Two-sided.
    """

    observed: int
    expected: float
    z: float
    p_value: float


@dataclass(frozen=True)
class NullSequence:
    """A two-state hidden Markov model of nulls and bursts, and what follows from it.

    Attributes:
        clustered: Whether the Bayesian evidence prefers this model to independent pulses.
        burst_to_null: The probability, per rotation, that a burst ends.
        null_to_burst: The probability, per rotation, that a null ends.
        mean_null_length: In rotations.
        mean_burst_length: In rotations.
        long_term_null_fraction: Its error allows for the few independent runs.
        p_null: Each pulse's probability of being a null, from the pulse and its neighbours.
        runs: The stretches in which the fit's own `p_null` is above a half, or is not.
        null_lengths: The distribution of the nulls' lengths.
        burst_lengths: That of the bursts' lengths.
        runs_test: A test of clustering, on pulses that are each classified by themselves.
        spectrum: The search for a nulling period; None if the scans are too short.
        notices: Warnings about these results, in whole sentences.
    """

    clustered: bool
    burst_to_null: Estimate
    null_to_burst: Estimate
    mean_null_length: Estimate
    mean_burst_length: Estimate
    long_term_null_fraction: Estimate
    p_null: Floats = field(repr=False)
    runs: Runs = field(repr=False)
    null_lengths: Lengths = field(repr=False)
    burst_lengths: Lengths = field(repr=False)
    runs_test: RunsTest
    spectrum: Spectrum | None = field(repr=False)
    notices: tuple[Notice, ...]


class NullCounts(NamedTuple):
    """How many nulls the data hold, counted as runs and as rotations.

    Attributes:
        n_nulls: The runs of rotations that are more likely null than not.
        n_bursts: The runs of the other rotations.
        rotations_in_nulls: The rotations that those nulls hold.
        expected_null_rotations: The sum of every rotation's probability of being a null. A
            doubtful rotation counts in part.
    """

    n_nulls: int
    n_bursts: int
    rotations_in_nulls: int
    expected_null_rotations: float


def count_nulls(sequence: NullSequence, fit: Fit) -> NullCounts:
    """Count the nulls and bursts of a sequence, and the null rotations of its fit."""
    runs = sequence.runs
    return NullCounts(
        n_nulls=int(runs.null.sum()),
        n_bursts=int((~runs.null).sum()),
        rotations_in_nulls=int(runs.length[runs.null].sum()),
        expected_null_rotations=float(np.nansum(fit.p_null)),
    )


def estimate_bursts_per_hour(sequence: NullSequence, period_s: float) -> Estimate:
    """Estimate how often bursts come, from the mean lengths of a null and a burst.

    The two lengths are all but independent, so their errors add in quadrature on each side.
    """
    null, burst = sequence.mean_null_length, sequence.mean_burst_length
    cycle = null.value + burst.value
    longest = cycle + math.hypot(null.high - null.value, burst.high - burst.value)
    shortest = cycle - math.hypot(null.value - null.low, burst.value - burst.low)
    low, value, high = (3600 / (period_s * length) for length in (longest, cycle, shortest))
    return Estimate(value, (high - low) / 2, low, high)


def describe_sequence(fit: Fit, seed: int = 0) -> NullSequence | None:
    """Measure the order of the nulls: their lengths, their clustering, and any period.

    If the best model has independent nulls, the same model with clustered nulls is sampled for
    this. The runs are always those of the fit's own null probabilities.

    Args:
        fit: The fit of the nulling fraction.
        seed: For the sampler, and for the simulated sequences.

    Returns:
        The results; or None unless the pulsar nulls and its pulses have neighbours in time.
    """
    posterior, best = fit.details.posterior.best, fit.best
    if not (fit.nulling and best.data.has_neighbours):
        return None
    if not best.model.clustered:
        model = replace(best.model, clustered=True)
        optimum = fit.details.posterior.weighing.tried.get(model)
        if optimum is None:
            optimum = fit_relative(model, best)
        posterior = sample_posterior(optimum, Settings(seed=seed))
    sequence = _measure_with_posterior(fit, posterior, np.random.default_rng(seed))
    return replace(sequence, notices=tuple(_warn_of_rough_results(fit, sequence, posterior)))


def _measure_with_posterior(
    fit: Fit, posterior: Posterior, rng: np.random.Generator
) -> NullSequence:
    """Measure all of a `NullSequence` but its warnings, from the posterior of a Markov model."""
    likelihood = posterior.optimum.likelihood
    series = likelihood.data.series
    gap = series.gap
    spectrum = find_period(
        select_fitted_pulses(fit), series.position
    )  # before simulations fill the memory
    states = average_states_over_posterior(posterior)
    p_null = states.probabilities[:, 0]
    burst_to_null, null_to_burst = likelihood.compute_transition_chances(posterior.draws).values()
    w_draws, persistence_draws = compute_switching(likelihood.model, posterior.draws)
    w = float(np.median(w_draws))
    persistence = float(np.median(persistence_draws))

    # Simulated sequences go through the same steps as the data, so they share its biases.
    evidence = _compute_pulse_evidence(p_null, states.from_neighbours)
    count = int(np.clip(_SIMULATED_PULSES // gap.size, _FEWEST_SIMULATIONS, _MOST_SIMULATIONS))
    simulations = _simulate_evidence(
        evidence, p_null, gap, w=w, persistence=persistence, count=count, rng=rng
    )
    # The data's runs come from the best model, which may take the pulses as independent.
    assumed_persistence = persistence if fit.best.model.clustered else 0.0
    runs = find_runs(fit.p_null[series.position] > 0.5, gap, series.position)
    simulated_runs = []
    for simulated in track_progress(simulations, "Simulating sequences", count):
        is_null = _classify_pulses(simulated, likelihood.data.gaps, w, assumed_persistence)
        simulated_runs.append(_find_runs_without_places(is_null, gap))

    return NullSequence(
        clustered=posterior.optimum.log_evidence >= fit.best.log_evidence,
        burst_to_null=_summarise_draws(burst_to_null),
        null_to_burst=_summarise_draws(null_to_burst),
        mean_null_length=_summarise_draws(1 / null_to_burst),
        mean_burst_length=_summarise_draws(1 / burst_to_null),
        long_term_null_fraction=_summarise_draws(w_draws),
        p_null=fit.p_null if fit.best.model.clustered else series.as_input(p_null),
        runs=runs,
        null_lengths=compare_lengths(runs, simulated_runs, null=True),
        burst_lengths=compare_lengths(runs, simulated_runs, null=False),
        runs_test=apply_runs_test(evidence > 1, gap),
        spectrum=spectrum,
        notices=(),
    )


def _summarise_draws(draws: Floats) -> Estimate:
    """Give the median and the 68% interval of some draws from a posterior."""
    low, value, high = np.quantile(draws, ONE_SIGMA).tolist()
    return Estimate(value, (high - low) / 2, low, high)


def find_runs(null: Bools, gap: Ints, position: Ints) -> Runs:
    """Divide the pulses into nulls and bursts. A gap or a new scan also ends a run.

    Args:
        null: Whether each used pulse is a null, in time order.
        gap: The rotations since the last pulse, or 0 where a scan starts.
        position: Each pulse's index in the input.
    """
    follows_break = np.append(gap != 1, True)
    edges = np.flatnonzero(follows_break | np.diff(null, prepend=False, append=False))
    first, stop = edges[:-1], edges[1:]
    return Runs(
        first=position[first],
        last=position[stop - 1],
        length=stop - first,
        null=null[first],
        censored=follows_break[first] | follows_break[stop],
    )


def _find_runs_without_places(null: Bools, gap: Ints) -> Runs:
    """Find the runs, but leave `first` and `last` empty.

    For all the simulations of a long observation, those would fill the memory.
    """
    runs = find_runs(null, gap, position=gap)  # any array of the right size will do
    nowhere = np.empty(0, int)
    return replace(runs, first=nowhere, last=nowhere, length=runs.length.astype(np.int32))


def compare_lengths(observed: Runs, simulated: Sequence[Runs], null: bool) -> Lengths:
    """Test the lengths of nulls, or of bursts, against those in sequences of geometric runs.

    Only uncensored runs count. Their spread is measured in a way that does not depend on their
    mean, so that only the shape of the distribution is tested.

    Args:
        observed: The runs of the data.
        simulated: The runs of each simulated sequence.
        null: True to test the nulls, and False to test the bursts.

    Returns:
        The observed and the expected histogram. The p-value is the share of all the sequences
        whose shape lies at least as far from the mean shape as that of the data does.
    """
    observed_lengths = _select_whole_lengths(observed, null)
    simulated_lengths = [_select_whole_lengths(runs, null) for runs in simulated]
    simulated_lengths = [lengths for lengths in simulated_lengths if lengths.size]
    counts = np.bincount(observed_lengths)[1:]
    length = np.arange(1, counts.size + 1)
    if not simulated_lengths:
        return Lengths(length, counts, np.zeros(counts.size), None)
    pooled = np.concatenate(simulated_lengths)
    pooled_counts = np.bincount(pooled, minlength=counts.size + 1)[length]
    expected = pooled_counts * observed_lengths.size / pooled.size
    if observed_lengths.size < FEW_RUNS:
        return Lengths(length, counts, expected, None)
    shapes = np.array(
        [_measure_length_shape(lengths) for lengths in (observed_lengths, *simulated_lengths)]
    )
    deviations = (shapes - shapes.mean(axis=0)) / (shapes.std(axis=0) + 1e-9)
    distance = np.sum(deviations**2, axis=1)
    return Lengths(length, counts, expected, float(np.mean(distance >= distance[0])))


def _select_whole_lengths(runs: Runs, null: bool) -> Ints:
    """Select the lengths of the uncensored nulls, or of the uncensored bursts."""
    return runs.length[(runs.null == null) & ~runs.censored]


def _measure_length_shape(lengths: Ints) -> tuple[float, float]:
    """Measure the spread of run lengths in two ways, each against geometric lengths of that mean.

    The first is the ratio of the variances, which is sensitive to an excess of long runs. Its
    logarithm is taken, so that lengths that are too even count as much as the opposite. The second
    is the ratio of the shares of single pulses, which is sensitive to an excess of short runs.
    """
    mean = lengths.mean()
    variance_ratio = (lengths.var() + 0.01) / (mean * (mean - 1) + 0.01)
    return float(np.log(variance_ratio)), float(np.mean(lengths == 1) * mean)


def apply_runs_test(null: Bools, gap: Ints) -> RunsTest:
    """Test whether nulls come in a random order, by Wald and Wolfowitz's count of the runs.

    The count's mean and variance are summed over the stretches of consecutive pulses.

    Args:
        null: Whether each used pulse is a null, in time order.
        gap: The rotations since the last pulse, or 0 where a scan starts.
    """
    starts = np.flatnonzero(gap != 1)
    n_pulses = np.diff(starts, append=null.size).astype(float)
    n_nulls = np.add.reduceat(null, starts, dtype=float)
    mean_changes = 2 * n_nulls * (n_pulses - n_nulls) / n_pulses
    variance = np.sum(mean_changes * (mean_changes - 1) / np.maximum(n_pulses - 1, 1))
    observed = starts.size + np.count_nonzero((null[1:] != null[:-1]) & (gap[1:] == 1))
    expected = float(starts.size + mean_changes.sum())
    z = float((observed - expected) / np.sqrt(variance)) if variance > 0 else 0.0
    return RunsTest(int(observed), expected, z, float(2 * ndtr(-abs(z))))


def _compute_pulse_evidence(p_null: Floats, from_neighbours: Floats) -> Floats:
    """Compute each pulse's own likelihood ratio for a null.

    That is its odds given all pulses (`p_null`), over its odds given only the others.
    """
    from_all = np.clip(p_null, _PROBABILITY_MARGIN, 1 - _PROBABILITY_MARGIN)
    from_others = np.clip(from_neighbours, _PROBABILITY_MARGIN, 1 - _PROBABILITY_MARGIN)
    return from_all * (1 - from_others) / (from_others * (1 - from_all))


def draw_nulls(gap: Ints, w: float, persistence: float, rng: np.random.Generator) -> Bools:
    """Simulate which pulses are nulls, by a two-state Markov model.

    Args:
        gap: For each pulse, the rotations since the last one, or 0 where a scan starts.
        w: The long-term share of nulls.
        persistence: The correlation of the state from one rotation to the next.
        rng: The source of random numbers.
    """
    correlation = np.where(gap > 0, persistence, 0.0)
    correlation[gap > 1] **= gap[gap > 1]
    # One random number decides whether a pulse would be a null after a null, and after a burst.
    uniform = rng.random(gap.size)
    after_null = uniform < w + (1 - w) * correlation
    after_burst = uniform < w * (1 - correlation)
    # Where the two agree the past is forgotten. From there, count the steps that reverse the state.
    last_fresh = np.maximum.accumulate(np.where(after_null == after_burst, np.arange(gap.size), 0))
    flips = np.cumsum(after_burst & ~after_null)
    return after_null[last_fresh] ^ ((flips - flips[last_fresh]) % 2 == 1)


def _simulate_evidence(
    evidence: Floats,
    p_null: Floats,
    gap: Ints,
    *,
    w: float,
    persistence: float,
    count: int,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Yield each pulse's likelihood ratio for a null, in `count` simulated Markov sequences.

    The ratios are resampled from the data's own `evidence`. A simulated null picks a real pulse in
    proportion to `p_null`, and a burst in proportion to 1 - `p_null`.
    """
    size = max(evidence.size, 20_000)
    of_nulls, of_bursts = (rng.choice(evidence, size, p=p / p.sum()) for p in (p_null, 1 - p_null))
    for _ in range(count):
        pick = rng.integers(size, size=gap.size)
        yield np.where(draw_nulls(gap, w, persistence, rng), of_nulls[pick], of_bursts[pick])


def _classify_pulses(evidence: Floats, gaps: Gaps, w: float, persistence: float) -> Bools:
    """Mark the pulses that are more likely null than not, given every pulse's likelihood ratio."""
    from psrnull.model.kernels import smooth_states  # loads numba

    # The plainest model: one slow state, and no memory of the brightness.
    dynamics = Dynamics(
        w=w * np.ones((1, 1)),
        persistence=persistence * np.ones(1),
        shares=np.ones((1, 1)),
        slow_persistence=np.zeros((1, 1)),
        correlation=np.zeros((1, 2)),
        variance=np.zeros((1, 2)),
    )
    density = np.column_stack([evidence, np.ones(evidence.size)])
    return (
        smooth_states(density, gaps.kind, make_transition_matrices(dynamics, gaps.lengths)[0])[:, 0]
        > 0.5
    )


def _warn_of_rough_results(
    fit: Fit, sequence: NullSequence, posterior: Posterior
) -> Iterator[Notice]:
    """Warn of few nulls, misclassified pulses, non-geometric lengths or an unconverged sampler."""
    nulls = np.count_nonzero(sequence.runs.null)
    if nulls < FEW_RUNS:
        yield Notice(
            "few_nulls",
            f"The data contain few runs of nulls ({nulls}). So the mean lengths of the runs and "
            "the long-term nulling fraction are only rough estimates.",
        )
    misclassified = float(np.nanmean(np.minimum(fit.p_null, 1 - fit.p_null)))
    if misclassified > _MOST_MISCLASSIFIED:
        yield Notice(
            "misclassified",
            f"About {misclassified:.0%} of the pulses are misclassified, as nulls when they are "
            "bursts or the reverse. So the table of runs is only approximate. The mean lengths of "
            "the runs allow for these mistakes.",
        )
    for kind, lengths in (("nulls", sequence.null_lengths), ("bursts", sequence.burst_lengths)):
        if lengths.p_value is not None and lengths.p_value < _REJECTION_P_VALUE:
            yield Notice(
                "lengths_not_geometric",
                f"psrnull assumes that a run of {kind} has the same chance of ending in every "
                "rotation. The lengths of these runs do not follow the geometric distribution that "
                "this would give. So the errors on the mean lengths and on the long-term nulling "
                "fraction are only approximate.",
            )
    if not posterior.sampling.converged:
        yield Notice(
            "too_few_steps" if posterior.sampling.steps_given else "not_converged",
            "The sampler has not converged on the Markov model of the runs of nulls, so the errors "
            "from that model are unreliable.",
        )
