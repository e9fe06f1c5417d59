"""The tabulated densities and the compiled chain, against slow and obvious calculations."""

import itertools

import numpy as np
import pytest
from scipy import stats

from psrnull.mixture.chain import Chain, Pulses, scan_log_likelihoods, smooth
from psrnull.mixture.data import per_scan_data, pooled_data
from psrnull.mixture.families import FAMILIES
from psrnull.mixture.likelihood import Likelihood
from psrnull.mixture.model import PAPER, Model
from psrnull.mixture.parameters import as_values
from psrnull.mixture.posterior import pulse_states
from psrnull.mixture.series import read_series
from tests.benchmarks.intensity_draws import independent, two_gaussians

REFERENCES = {
    "normal": ({"modulation": 0.8}, stats.norm(1, 0.8)),
    "lognormal": ({"modulation": 1.0}, stats.lognorm(np.log(2) ** 0.5, scale=2**-0.5)),
    "gamma": ({"modulation": 0.5}, stats.gamma(4, scale=0.25)),
    "exponential": ({}, stats.expon()),
    "exgaussian": ({"width": 0.2, "tail": 0.6}, stats.exponnorm(3, 0.4, 0.2)),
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
    found = emission.densities(values, x).burst[0, :, 0]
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
    model = Model("gamma", variability="drift", clustered=True)
    likelihood = Likelihood(model, per_scan_data(read_series(on, off)))
    values = likelihood.space.values(likelihood.space.start({"mean": 2.0})[None])
    expected = pulse_states(likelihood, values).probabilities[:, 0].sum()
    assert likelihood.null_count(values)[0] == pytest.approx(expected, rel=3e-3)


def every_path(pulses, chain):
    """Each path of (null or burst, level), and its probability before and after the data."""
    w, size = chain.w, pulses.gap.size
    step = chain.persistence * np.eye(2) + (1 - chain.persistence) * np.array([w, 1 - w])
    paths = np.array(list(itertools.product(range(4), repeat=size)))
    burst, level = np.divmod(paths, 2)
    prior = np.ones(len(paths))
    for k, gap in enumerate(pulses.gap):
        if gap == 0:
            prior *= np.array([w, 1 - w])[burst[:, k]] * chain.prior[level[:, k]]
        else:
            prior *= np.linalg.matrix_power(step, gap)[burst[:, k - 1], burst[:, k]]
            prior *= (chain.drift if pulses.drifts[k] else np.eye(2))[level[:, k - 1], level[:, k]]
    return burst, prior, np.where(burst, chain.burst[pulses.row, level], chain.null[pulses.row])


@pytest.mark.parametrize("persistence", [0.0, 0.8, -0.3])
def test_the_chain_sums_over_every_path_across_gaps_and_scans(persistence):
    rng = np.random.default_rng(3)
    pulses = Pulses(rng.permutation(6), np.array([0, 1, 3, 1, 0, 2]), np.arange(6) == 3)
    prior, drift = np.array([0.3, 0.7]), np.array([[0.9, 0.1], [0.4, 0.6]])
    chain = Chain(rng.random(6), rng.random((6, 2)), prior, drift, 0.4, persistence)
    burst, before, densities = every_path(pulses, chain)
    weight = before * densities.prod(axis=1)

    found = scan_log_likelihoods(pulses, np.array([0, 4, 6]), *(np.array([x]) for x in chain))
    assert found.sum() == pytest.approx(np.log(weight.sum()))
    probability, neighbours, _, _ = smooth(pulses, chain, chain.burst[None], np.ones(2))
    assert probability[:, 1] == pytest.approx(weight @ burst / weight.sum())
    without = weight[:, None] / densities
    assert neighbours == pytest.approx((without * (1 - burst)).sum(axis=0) / without.sum(axis=0))
