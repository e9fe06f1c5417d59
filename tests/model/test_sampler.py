import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from psrnull import fit, run
from psrnull.model.optimise import Approximation, estimate_laplace_covariance
from psrnull.model.sampler import Settings, measure_autocorrelation_time, sample_density
from tests.benchmarks.intensity_draws import two_gaussians
from tests.benchmarks.sampler_accuracy import compare


def compute_log_banana(points):
    return -0.5 * (points[:, 0] ** 2 + (points[:, 1] - points[:, 0] ** 2) ** 2 / 0.25)


def sample_banana(settings):
    start = Approximation(np.zeros(2), estimate_laplace_covariance(compute_log_banana, np.zeros(2)))
    return sample_density(compute_log_banana, start, lambda points: points[:, 0], settings, 100_000)


def test_a_curved_posterior_is_sampled_into_its_tails():
    samples = sample_banana(Settings(10_000))
    assert samples.sampling.converged
    assert samples.effective >= 10_000
    assert samples.points.mean(axis=0) == pytest.approx([0, 1], abs=0.06)
    assert samples.statistic.std() == pytest.approx(1, abs=0.03)


def test_a_weak_pulsars_thin_tail_towards_no_nulls_is_reached():
    on, off, _ = two_gaussians(np.random.default_rng(2), 0.3, 1.5, 1.1)
    for seed in range(3):
        samples = fit(on, off, "gaussian", seed=seed).samples["null_fraction"]
        assert np.quantile(samples, 0.002) < 0.16 < 0.28 < np.quantile(samples, 0.16)


def test_the_effective_sample_size_predicts_the_scatter_between_runs():
    runs = [sample_banana(Settings(500, seed)) for seed in range(30)]
    errors = [run.statistic.mean() * np.sqrt(run.effective) for run in runs]
    assert 0.6 < np.std(errors) < 1.4


def test_the_autocorrelation_time_of_a_known_process():
    chain = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2000, 50)), axis=0)
    assert measure_autocorrelation_time(chain) == pytest.approx(9, rel=0.1)


def test_walkers_stuck_apart_are_not_taken_for_a_mixed_chain():
    rng = np.random.default_rng(1)
    assert measure_autocorrelation_time(rng.normal(size=(200, 50)) + rng.normal(size=50)) > 100


@pytest.mark.parametrize(("truth", "mean"), [(0.5, 1.5), (0.0, 3.0), (0.95, 6.0)])
def test_the_posterior_agrees_with_a_plain_unbinned_chain(truth, mean):
    on, off, _ = two_gaussians(np.random.default_rng(2), truth, mean, pulses=400)
    shift, ratio, _ = compare(on, off, steps=1500)
    assert abs(shift) < 0.2
    assert ratio == pytest.approx(1, abs=0.15)


@pytest.mark.usefixtures("without_parts")
def test_the_default_fit_of_b0809_converges(shared):
    assert run(shared / "real/pulsars/B0809+74").numbers["converged"]


def test_redrawing_the_first_coordinate_keeps_a_bent_density_of_many_parameters():
    """The first coordinate is a log-gamma variate, and the others follow a curve in it."""
    size = 14

    def log_density(points):
        first, others = points[:, 0], points[:, 1:]
        curve = 0.3 * first + 0.1 * first**2
        return 3 * first - np.exp(first) - 0.5 * ((others - curve[:, None]) ** 2).sum(axis=1)

    start = Approximation(np.full(size, 0.5), np.eye(size))
    samples = sample_density(log_density, start, lambda x: x[:, 0], Settings(10_000), 18_000)
    shares = [0.05, 0.16, 0.5, 0.84, 0.95]
    truth = np.log(stats.gamma(3).ppf(shares))
    assert np.quantile(samples.statistic, shares) == pytest.approx(truth, abs=0.05)
