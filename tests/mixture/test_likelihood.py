"""The tabulated densities and the compiled filter, against slow and obvious calculations."""

import itertools

import numpy as np
import pytest
from scipy import signal, special, stats

from psrnull.mixture.data import per_scan_data, pooled_data
from psrnull.mixture.families import FAMILIES
from psrnull.mixture.likelihood import Likelihood
from psrnull.mixture.markov import Dynamics, forward, smooth
from psrnull.mixture.memory import NODES, UNPREDICTABLE, brightness_levels
from psrnull.mixture.model import PAPER, Model
from psrnull.mixture.optimise import find_mode
from psrnull.mixture.parameters import as_values
from psrnull.mixture.search import weigh_families
from psrnull.mixture.series import Gaps, read_series
from psrnull.mixture.states import pulse_states
from tests.benchmarks.intensity_draws import independent, two_gaussians

REFERENCES = {
    "normal": ({"modulation": 0.8}, stats.norm(1, 0.8)),
    "lognormal": ({"modulation": 1.0}, stats.lognorm(np.log(2) ** 0.5, scale=2**-0.5)),
    "gamma": ({"modulation": 0.5}, stats.gamma(4, scale=0.25)),
    "exponential": ({}, stats.expon()),
    "exgaussian": ({"width": 0.2, "tail": 0.6}, stats.exponnorm(3, 0.4, 0.2)),
    # The Weibull's skew. Its index is 0.85 over the breadth.
    "generalised": (
        {"breadth": 0.5 * 0.85, "skew": 2.5625**-0.5},
        stats.weibull_min(2, scale=1.128379),
    ),
}


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_every_family_has_unit_mass_and_mean(family):
    energy = np.arange(-20 * family.signed + 5e-4, 60, 1e-3)
    density = np.exp(family.log_density(energy, *(np.array(s.start) for s in family.shapes)))
    assert [density.sum() * 1e-3, density @ energy * 1e-3] == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("mean", [0.5, 5.0, 300.0])
@pytest.mark.parametrize("name", REFERENCES)
def test_the_tabulated_density_is_the_convolution_with_the_noise(name, mean):
    shapes, energy = REFERENCES[name]
    on, off, _ = independent(np.random.default_rng(0), 0.3, 2 * mean)
    emission = Likelihood(Model(name), per_scan_data(read_series(on, off))).emission
    x = np.sort(np.append([-1.0, 0.0, 1.0], mean * np.array([0.3, 1.0, 2.0])))
    values = as_values(shapes | {"null_mean": 0.1, "null_sigma": 1.1, "mean": mean})
    noise = np.linspace(-8, 8, 16_001)
    parts = energy.pdf(((x[:, None] - 0.1) / 1.1 - noise) / mean) * stats.norm.pdf(noise)
    expected = parts.sum(axis=1) * 1e-3 / mean / 1.1
    found = emission.densities(values, x).burst[0, 0, :, 0]
    assert found == pytest.approx(expected, rel=0.02, abs=2e-3 * expected.max())


def test_binning_changes_the_papers_likelihood_by_little_more_than_a_constant():
    data = pooled_data(read_series(*two_gaussians(np.random.default_rng(1))[:2]))
    w, step = np.array([[0.47, 0.5, 0.53]]), np.array([[2.8, 3.0, 3.2]])
    fixed = {"null_mean": np.zeros(3), "null_sigma": np.ones(3), "sigma_1": np.full(3, 2.0)}
    found = Likelihood(Model(PAPER), data)(fixed | {"null_fraction": w[0], "step_1": step[0]})
    x = data.on[:, None]
    exact = np.log(w * stats.norm.pdf(x) + (1 - w) * stats.norm.pdf(x, step, 2)).sum(axis=0)
    assert np.ptp(found - exact) < 0.05


def test_the_count_of_nulls_agrees_with_their_probabilities_over_a_long_scan():
    on, off, _ = independent(np.random.default_rng(2), 0.3, 2.0, pulses=2500)
    model = Model("gamma", 2, clustered=True, lasting=True, short_memory=True, long_memory=True)
    likelihood = Likelihood(model, per_scan_data(read_series(on, off)))
    values = likelihood.space.values(likelihood.space.start({"mean": 2.0})[None])
    expected = pulse_states(likelihood, values).probabilities[:, 0].sum()
    assert likelihood.null_count(values)[0, 0, 0] == pytest.approx(expected, rel=3e-3)


def test_the_generalised_gamma_reaches_from_a_power_law_to_a_sharp_bound():
    def slope(skew, energies):
        logs = FAMILIES["generalised"].log_density(energies, np.array(1.0), np.array(skew))
        return np.diff(logs)[0] / np.diff(np.log(energies))[0]

    assert slope(-0.9, np.array([30.0, 100.0])) == pytest.approx(-2.25, abs=0.01)
    assert slope(0.9, np.array([0.01, 1.0])) == pytest.approx(-0.15, abs=0.01)
    assert slope(0.9, np.array([3.5, 4.0])) < -20


def test_a_brightness_without_skew_is_lognormal():
    values = as_values({"variability": 0.7 / 1.6, "variability_skew": 0.0})
    levels = brightness_levels(Model("gamma", long_memory=True), values)[0]
    assert levels == pytest.approx(np.exp(0.7 * NODES - 0.7**2 / 2), rel=0.005)


def every_path(gaps, null, burst, w, persistence, shares, stay):
    """Each path of (null or burst, mode), its probability, and its densities."""
    paths = np.array(list(itertools.product(range(4), repeat=gaps.size)))
    on, mode = np.divmod(paths, 2)
    prior = np.ones(len(paths))
    for k, gap in enumerate(gaps):
        kept, stays = (persistence**gap, stay**gap) if gap else (0.0, np.zeros(2))
        fresh = np.where(on[:, k], 1 - w[mode[:, k]], w[mode[:, k]])
        prior *= kept * (on[:, k] == on[:, k - 1]) + (1 - kept) * fresh
        slow = np.diag(stays) + np.outer(1 - stays, shares * (1 - stays)) / (shares @ (1 - stays))
        assert shares @ slow == pytest.approx(shares)
        prior *= slow[mode[:, k - 1], mode[:, k]]
    return on, mode, prior, np.where(on, burst[mode, np.arange(gaps.size)], null)


@pytest.mark.parametrize(("persistence", "stay"), [(0.0, 0.0), (0.8, 0.6), (-0.3, 0.9)])
def test_the_filter_sums_over_every_path_across_gaps_and_scans(persistence, stay):
    rng = np.random.default_rng(3)
    gaps, null, burst = np.array([0, 1, 3, 1, 0, 2]), rng.random(6), rng.random((2, 6))
    moves = np.array([0.4, 0.7]), persistence, np.array([0.3, 0.7]), np.array([stay, stay / 2])
    on, mode, prior, densities = every_path(gaps, null, burst, *moves)
    weight = prior * densities.prod(axis=1)
    total, weight = weight.sum(), weight / weight.sum()

    dynamics = Dynamics(*(np.array([x]) for x in (*moves, np.zeros(2), np.zeros(2))))
    given = np.arange(6), Gaps.of(gaps), null[None], burst[None, :, :, None], dynamics
    assert forward(*given, "density").density.prod() == pytest.approx(total)
    found = forward(*given, "nulls")
    assert found.log_likelihood.sum() == pytest.approx(np.log(total))
    nulls = (1 - on[:, :4]).sum(axis=1)
    assert found.nulls[0, 0] == pytest.approx(
        [weight @ nulls, weight @ nulls**2 - (weight @ nulls) ** 2]
    )

    probability, neighbours = smooth(gaps, null, burst.T.copy(), *moves)
    assert probability[:, 0] == pytest.approx(weight @ (1 - on))
    assert probability[:, 2] == pytest.approx(weight @ (on * mode))
    without = weight[:, None] / densities
    assert neighbours == pytest.approx((without * (1 - on)).sum(axis=0) / without.sum(axis=0))


def test_where_all_is_gaussian_the_filter_has_the_exact_likelihood():
    rng = np.random.default_rng(4)
    turn = np.cumsum(rng.choice([1, 1, 1, 4], 300))
    correlation, variance = np.array([0.6, 0.99]), (1 - UNPREDICTABLE) * np.array([0.4, 0.6])
    lag = np.abs(turn[:, None] - turn)[..., None]
    exact = stats.multivariate_normal(
        cov=correlation**lag @ variance + (UNPREDICTABLE + 0.5) * np.eye(300)
    )
    x = exact.rvs(random_state=rng)
    burst = stats.norm.pdf(x[:, None], NODES, 0.5**0.5)[None, None]
    dynamics = Dynamics(*(np.array([v]) for v in ([0.0], 0.0, [1.0], [0.0], correlation, variance)))
    gaps = Gaps.of(np.append(0, np.diff(turn)))
    found = forward(np.arange(300), gaps, np.ones((1, 300)), burst, dynamics, None)
    assert found.log_likelihood.item() == pytest.approx(exact.logpdf(x), abs=0.5)


def test_a_points_likelihood_does_not_depend_on_the_others_in_its_batch():
    on, off, _ = independent(np.random.default_rng(5), 0.3, pulses=200)
    model = Model("generalised", 2, clustered=True, lasting=True, short_memory=True)
    likelihood = Likelihood(model, per_scan_data(read_series(on, off)))
    points = np.random.default_rng(6).normal(size=(11, len(likelihood.space.parameters)))
    alone = [likelihood.log_posterior(point[None])[0] for point in points]
    assert likelihood.log_posterior(points) == pytest.approx(alone)


def test_the_priors_that_the_evidence_uses_integrate_to_one():
    on, off, _ = independent(np.random.default_rng(7), 0.3, pulses=200)
    model = Model(
        "generalised", 3, clustered=True, lasting=True, short_memory=True, long_memory=True
    )
    space = Likelihood(model, per_scan_data(read_series(on, off))).space
    free = np.random.default_rng(8).normal(size=(200_000, len(space.parameters)))
    ratios = space.log_measure(free, space.from_free(free)) - stats.norm.logpdf(free).sum(axis=1)
    assert np.exp(ratios).mean() == pytest.approx(1, abs=0.03)


def test_the_evidence_agrees_with_a_sum_over_a_grid():
    on, off, _ = independent(np.random.default_rng(9), 0.3, energy="exponential", pulses=300)
    best = weigh_families(per_scan_data(read_series(on, off)), "exponential", None).best
    mode, covariance = best.approximation
    assert best.model.is_plain
    axes = np.linspace(-4.5, 4.5, 10)
    grid = (
        np.array(list(itertools.product(axes, repeat=mode.size))) @ np.linalg.cholesky(covariance).T
    )
    total = special.logsumexp(best.likelihood.log_posterior(mode + grid))
    assert (
        best.log_evidence - best.model.log_chance + best.likelihood.log_prior_mass
        == pytest.approx(total + np.linalg.slogdet(covariance)[1] / 2, abs=0.2)
    )


def test_the_memory_of_a_lognormal_autoregression_is_recovered():
    rng = np.random.default_rng(10)
    logs = signal.lfilter([0.8 * 0.51**0.5], [1, -0.7], rng.normal(size=4000))
    on, off = 10 * np.exp(logs - 0.32) + rng.normal(size=4000), rng.normal(size=4000)
    model = Model("lognormal", nulls=False, short_memory=True)
    point = find_mode(Likelihood(model, per_scan_data(read_series(on, off))), [{"mean": 10}]).point
    found = [point[name] for name in ("mean", "variability", "short_correlation")]
    assert found == pytest.approx([10, 0.8 / 1.6, 0.7], rel=0.08)
