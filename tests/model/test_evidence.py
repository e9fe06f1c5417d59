"""The priors are normalised, and the evidence is the likelihood's mean over them."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm, qmc

from psrnull.model import guesses
from psrnull.model.data import scale_to_scan_noise
from psrnull.model.likelihood import Likelihood
from psrnull.model.optimise import find_maximum_by_scoring
from psrnull.model.priors import FAMILIES, Model
from psrnull.model.search import sample_evidence
from psrnull.model.series import read_series


def draw_data(pulses):
    rng = np.random.default_rng(0)
    on = 4 * rng.gamma(2, 0.5, pulses) * (rng.random(pulses) > 0.2) + rng.normal(size=pulses)
    return scale_to_scan_noise(read_series(on, rng.normal(size=pulses)))


def fit_model(model, data):
    return find_maximum_by_scoring(Likelihood(model, data), guesses.guess_from_moments(model, data))


def integrate_by_brute_force(log_density, likelihood, power):
    """The log integral of a density in the free coordinates, by brute force."""
    free = norm.ppf(qmc.Sobol(len(likelihood.space.parameters), seed=1).random_base2(power))
    return logsumexp(log_density(free) - norm.logpdf(free).sum(axis=1)) - np.log(len(free))


@pytest.mark.parametrize(
    "model",
    [
        Model("gamma", nulls=False),
        Model("generalised", clustered=True, short_memory=True),
        Model("generalised", modes=2, nulls=False),
        Model("generalised", modes=2, lasting=True, clustered=True, spells=True),
    ],
    ids=lambda model: model.description,
)
def test_each_prior_integrates_to_one(model):
    likelihood = Likelihood(model, draw_data(60))
    total = (
        integrate_by_brute_force(likelihood.prior.compute_log_density, likelihood, 18)
        - likelihood.prior.log_mass
    )
    assert total == pytest.approx(0, abs=0.15)


def test_the_models_with_nulls_are_as_likely_beforehand_as_those_without():
    chances = {True: 0.0, False: 0.0}
    kinds = [(False, False, False), (True, False, False), (True, True, False), (True, True, True)]
    for family, modes, kind, *slow in product(FAMILIES, range(1, 9), kinds, *[(False, True)] * 3):
        model = Model(family, modes, *kind, *slow)
        if (model.is_simple or family == "generalised") and (modes > 1 or not model.lasting):
            chances[model.nulls] += np.exp(model.log_chance)
    assert [*chances.values()] == pytest.approx([1, 1], abs=1e-4)


def test_the_prior_has_as_many_small_fractions_as_are_published():
    prior = Likelihood(Model("gamma"), draw_data(300)).space.parameters[0]
    assert prior.compute_quantile(np.array([24 / 99, 43 / 99])) == pytest.approx(
        [0.05, 0.1], abs=0.01
    )


@pytest.mark.parametrize("nulls", [True, False])
def test_the_evidence_is_that_of_brute_force(nulls):
    optimum = fit_model(Model("gamma", nulls=nulls), draw_data(30))
    likelihood = optimum.likelihood
    expected = (
        integrate_by_brute_force(likelihood.compute_log_posterior, likelihood, 15)
        - likelihood.prior.log_mass
    )
    sampled = sample_evidence(optimum, 0.05).log_evidence - optimum.model.log_chance
    assert sampled == pytest.approx(expected, abs=0.15)


def test_the_evidence_repeats_between_seeds():
    optimum = fit_model(Model("generalised", clustered=True, short_memory=True), draw_data(400))
    log_evidences = [sample_evidence(optimum, 0.07, seed).log_evidence for seed in range(6)]
    assert 0 < 2 * np.std(log_evidences) < np.log(1.5)
