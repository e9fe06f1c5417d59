"""The posterior of NF against a long, plain, unbinned emcee chain.

python -m tests.benchmarks.sampler_accuracy
"""

import numpy as np

from psrnull.model.fitting import fit
from tests.benchmarks.intensity_draws import two_gaussians, with_giants
from tests.benchmarks.plain_chain import effective_samples, plain_chain

CASES = {
    "bright": lambda rng: two_gaussians(rng, 0.5, 6.0),
    "weak": lambda rng: two_gaussians(rng, 0.5, 1.0),
    "weak and narrow": lambda rng: two_gaussians(rng, 0.3, 1.5, 1.1),
    "NF 0": lambda rng: two_gaussians(rng, 0.0),
    "NF 0.02": lambda rng: two_gaussians(rng, 0.02, 5.0),
    "NF 0.98": lambda rng: two_gaussians(rng, 0.98, 5.0),
    # Much brighter ones would be left out, as values that cannot have been measured.
    "giant pulses": lambda rng: with_giants(two_gaussians(rng, 0.5, 6.0), times=30),
    "40 pulses": lambda rng: two_gaussians(rng, 0.5, 5.0, pulses=40),
}


def compare(on, off, steps):
    """The shift of the mean in σ, the ratio of the widths, and the plain chain's sample size."""
    result = fit(on, off, "gaussian")
    start = [result.map[k] for k in ("null_fraction", "null_mean", "null_sigma", "mean", "sigma")]
    chain = plain_chain(on, off, burn_in=steps // 5, steps=steps, start=start)
    own, plain = result.samples["null_fraction"], chain[:, :, 0]
    shift = (own.mean() - plain.mean()) / plain.std()
    return shift, own.std() / plain.std(), effective_samples(chain)


def main():
    print("case             shift/σ  width ratio  plain samples   (targets: 0.2, 0.85 to 1.15)")
    for seed, (name, draw) in enumerate(CASES.items()):
        shift, ratio, size = compare(*draw(np.random.default_rng(seed))[:2], steps=4000)
        print(f"{name:16} {shift:+7.2f}  {ratio:11.2f}  {size:13.0f}", flush=True)


if __name__ == "__main__":
    main()
