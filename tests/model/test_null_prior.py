"""The prior on NF: what it does to a fit, and that all which depends on it follows the choice."""

import json
import shlex

import numpy as np
import pytest
from scipy import stats

import psrnull
from psrnull.errors import InputError
from psrnull.model.parameters import ParameterSpace
from psrnull.model.priors import make_null_fraction_parameter
from psrnull.model.quick import find_plausible_optima
from psrnull.options import Options
from psrnull.surveys.trends import _BIN_EDGES, estimate_fit_likelihood
from tests.support import ROOT, codes

N_PULSES, N_NULLS = 60, 12
BETA = (8.0, 12.0)


@pytest.fixture(scope="module")
def intensities():
    """So bright that the number of nulls is certain, and the posterior is known exactly."""
    rng = np.random.default_rng(0)
    on = rng.normal(30, 3, N_PULSES) * (rng.permutation(N_PULSES) >= N_NULLS)
    return on + rng.normal(size=N_PULSES), rng.normal(size=N_PULSES)


def fit_with(intensities, prior):
    """Each pulse is its own scan, so that only models with independent nulls are tried."""
    return psrnull.fit(*intensities, "normal", scan=np.arange(N_PULSES), null_prior=prior)


@pytest.fixture(scope="module")
def fits(intensities):
    return {prior: fit_with(intensities, prior) for prior in ("population", "flat", BETA)}


def compute_exact_posterior(prior):
    """The quantiles 0.16, 0.5, 0.84 and 0.95, and the log10 of the binomial's evidence."""
    x = (np.arange(20_000) + 0.5) / 20_000
    density = {"population": 1 / (x + 0.03), "flat": x**0, BETA: stats.beta.pdf(x, *BETA)}[prior]
    density = density * -np.expm1(-2 * N_PULSES * x)  # the chance of any null
    posterior = density * stats.binom.pmf(N_NULLS, N_PULSES, x)
    quantiles = np.interp([0.16, 0.5, 0.84, 0.95], posterior.cumsum() / posterior.sum(), x)
    return quantiles, np.log10(posterior.sum() / density.sum())


@pytest.mark.parametrize("prior", ["population", "flat", BETA])
def test_the_estimate_the_limit_and_the_odds_are_those_of_the_prior(fits, prior):
    fit, (quantiles, evidence) = fits[prior], compute_exact_posterior(prior)
    found = fit.null_fraction
    assert fit.null_prior == prior and fit.paper.null_prior == "flat"
    assert [found.low, found.value, found.high, found.upper_limit] == pytest.approx(
        quantiles, abs=0.01
    )
    assert fit.log10_odds - fits["flat"].log10_odds == pytest.approx(
        evidence - compute_exact_posterior("flat")[1], abs=0.1
    )
    assert "prior_against_data" not in codes(fit.notices)


@pytest.mark.parametrize(
    ("prior", "other"), [("population", "flat"), ("flat", "population"), (BETA, "flat")]
)
def test_the_check_of_robustness_takes_another_prior(fits, prior, other):
    check = fits[prior].details.robustness[-1]
    assert check.test == f"{other} prior"
    assert check.null_fraction == pytest.approx(compute_exact_posterior(other)[0][1], abs=0.006)


@pytest.mark.parametrize("prior", ["population", "flat", BETA])
def test_a_survey_divides_out_the_prior_that_the_fit_had(fits, prior):
    cumulative = stats.beta.cdf(_BIN_EDGES, N_NULLS + 1, N_PULSES - N_NULLS + 1)
    exact = np.diff(cumulative) / np.diff(_BIN_EDGES)
    well_sampled = exact > 0.3 * exact.max()
    found = np.array(estimate_fit_likelihood(fits[prior])[1:])
    assert found[well_sampled] == pytest.approx(exact[well_sampled] / exact.max(), abs=0.2)


def test_the_quick_fits_of_parts_take_the_prior(fits):
    fit = fits[BETA]
    assert find_plausible_optima(fit.data, fit.best.model)[0].model.null_prior == BETA


@pytest.mark.notice("prior_against_data")
def test_a_prior_that_the_data_contradict_draws_a_critical_warning(intensities):
    notices = fit_with(intensities, (700, 300)).notices
    assert ("prior_against_data", "critical") in [(each.code, each.severity) for each in notices]


@pytest.mark.parametrize("prior", [(0.5, 0.5), (2.0, 5.0), (1.0, 9.0), (4.0, 1.0), (900.0, 1000.0)])
def test_a_beta_prior_is_normalised_and_has_the_right_quantiles(prior):
    parameter = make_null_fraction_parameter(prior)
    space, free = ParameterSpace([parameter]), np.linspace(-6, 6, 12_001)[:, None]
    density = np.exp(space.compute_log_prior(free, space.from_free(free)))
    assert density.sum() * 0.001 == pytest.approx(1, abs=0.002)
    shares = np.array([0.1, 0.5, 0.9])
    assert parameter.compute_quantile(shares) == pytest.approx(
        stats.beta.ppf(shares, *prior), abs=1e-4
    )


@pytest.mark.parametrize(
    "prior", ["uniform", "", None, 3, (2,), (1, 2, 3), (0, 1), (2, np.inf), (np.nan, 1), {2, 5}]
)
def test_a_wrong_prior_is_refused_with_its_cure(intensities, prior):
    with pytest.raises(InputError, match=r"(?s)null_prior.*Give population, flat"):
        psrnull.fit(*intensities, null_prior=prior)
    with pytest.raises(InputError, match="null_prior"):
        Options.from_keywords(null_prior=prior)


def test_the_papers_model_records_its_own_prior_and_refuses_another(intensities):
    assert psrnull.fit(*intensities, "gaussian", 3).null_prior == (1, 2)
    with pytest.raises(InputError, match="takes no beta distribution"):
        psrnull.fit(*intensities, "gaussian", null_prior=BETA)


def test_a_command_takes_the_prior_and_its_result_keeps_it(intensities, cli, tmp_path):
    table, out = tmp_path / "pulses.csv", tmp_path / "out"
    np.savetxt(table, np.transpose(intensities), delimiter=",", header="on,off", comments="")
    flags = "--model", "normal", "--null-prior", "8,12", "--no-figures"
    assert cli("fit", table, "-o", out, *flags)[0] == 0
    numbers, result = json.loads((out / "result.json").read_text()), psrnull.read_result(out)
    assert numbers["null_prior"] == [8, 12] and result.fit.null_prior == BETA
    flags = Options.from_keywords(null_prior=np.array(BETA)).list_flags()
    assert shlex.join(flags) == "--null-prior 8.0,12.0" and flags[1] in numbers["command"]


def test_an_earlier_result_has_the_prior_of_its_release():
    for path in ROOT.glob("tests/stored/[123]/result"):  # before the prior could be chosen
        fit = psrnull.read_result(path).fit
        assert fit.null_prior == ("flat" if fit.model == "gaussian" else "population")
