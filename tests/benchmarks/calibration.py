"""Bias, coverage and false detections of NF on simulated intensities.

python -m tests.benchmarks.calibration [paper] [families] [scintillation]
"""

import sys
from functools import partial

import numpy as np

from psrnull.model.fitting import fit as full_fit
from psrnull.validation import validate
from tests.benchmarks.intensity_draws import ENERGIES, independent, observe, two_gaussians

HEADER = f"{'':34} trials    bias  scatter  error  in 68%  detected  two Gaussians"

fit = partial(full_fit, effective_samples=300)


def report(name, trials):
    """`trials` holds (fit, true NF)."""
    rows = []
    for result, truth in trials:
        nf, paper = result.null_fraction, (result.paper or result).null_fraction
        rows.append(
            (
                nf.value - truth,
                nf.low <= truth <= nf.high,
                nf.detected,
                paper.value - truth,
                nf.sigma,
            )
        )
    bias, covered, detected, paper, sigma = np.mean(rows, axis=0)
    coverage = f"{covered:6.0%}" if truth else f"{'':6}"
    print(
        f"{name:34} {len(rows):6}  {bias:+6.3f}  {np.std(rows, axis=0)[0]:7.3f}"
        f"  {sigma:5.3f}  {coverage}  {detected:8.1%}  {paper:+13.3f}",
        flush=True,
    )


def paper():
    result = validate()
    print("μ2    Bayesian     EM  Ritchings  predicted   (medians of 30 trials)")
    for i, mean in enumerate(result.burst_means):
        own, em, ritchings = (
            np.median(x[i]) for x in (result.bayesian, result.em, result.ritchings)
        )
        predicted = np.interp(mean, result.curve_means, result.curve)
        print(f"{mean:4.1f}  {own:8.3f}  {em:5.3f}  {ritchings:9.3f}  {predicted:9.3f}")

    def trial(rng, model, null_fraction):
        on, off, _ = two_gaussians(rng, null_fraction, mean=rng.uniform(2, 6))
        return fit(on, off, model), null_fraction

    print(HEADER)
    for model, count in (("gaussian", 400), ("auto", 80)):
        rng = np.random.default_rng(1)
        fractions = np.linspace(0.1, 0.9, count)
        report(f"{model}, NF 0.1 to 0.9", (trial(rng, model, nf) for nf in fractions))
        report(f"{model}, NF 0", (trial(rng, model, 0.0) for _ in range(count // 4)))


def families():
    print(HEADER)
    for i, energy in enumerate(ENERGIES):
        for j, nf in enumerate((0.0, 0.3, 0.7)):
            rng = np.random.default_rng([i, j])
            draws = (independent(rng, nf, energy=energy) for _ in range(30 if i < 4 else 10))
            report(f"{energy}, NF {nf}", ((fit(on, off), nf) for on, off, _ in draws))


def scintillation():
    scan = np.arange(2000) // 125

    def between_scans(rng, nf):
        on, off, _ = independent(rng, nf, 5 * rng.exponential(1, 16)[scan])
        return fit(on, off, scan=scan), nf

    def within_a_scan(rng, nf):
        snr = 5 * np.exp(np.sin(np.arange(2000) / 100 + rng.uniform(0, 2 * np.pi)))
        on, off, _ = observe(rng, rng.random(2000) < nf, snr)
        return fit(on, off), nf

    print(HEADER)
    for name, trial in (("between 16 scans", between_scans), ("within a scan", within_a_scan)):
        for nf in (0.0, 0.3):
            rng = np.random.default_rng(2)
            report(f"{name}, NF {nf}", (trial(rng, nf) for _ in range(16 if nf else 6)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (paper, families, scintillation)}
    for name in sys.argv[1:] or parts:
        parts[name]()
