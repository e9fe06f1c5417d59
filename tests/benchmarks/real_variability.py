"""False detections, bias and coverage on pulsars that vary otherwise than the models assume.

python -m tests.benchmarks.real_variability [--reference FOLDER] [--trials N] [--workers N]

For each kind of pulsar and each S/N there are N trials without nulls, and 2N with an NF from 0.1
to 0.7. The real energies need the reference data.
"""

import argparse
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import psrnull
from tests.benchmarks.pulsar_draws import kinds, observe_kind

SIGNAL_TO_NOISE = (1.5, 2.5, 5.0, 10.0)


class Trial(NamedTuple):
    kind: str
    snr: float
    truth: float  # the share of nulls that was put in
    error: float
    sigma: float
    held: bool  # by the 68% interval
    missed: bool  # by three times the error on that side
    detected: bool
    seconds: float
    description: str
    undecided: bool
    weak_state: bool


def trial(kind, snr, null_fraction, seed, root=None, pulses=2000):
    rng = np.random.default_rng([seed, round(10 * snr), *kind.encode()])
    on, off, scan, truth = observe_kind(rng, kinds(root)[kind], null_fraction, snr, pulses)
    start = time.process_time()
    fit = psrnull.fit(on, off, scan=scan, effective_samples=200)
    nf = fit.null_fraction
    side = nf.high - nf.value if truth > nf.value else nf.value - nf.low
    error, seconds = nf.value - truth, time.process_time() - start
    held, missed = nf.low <= truth <= nf.high, abs(error) > 3 * side
    rest = seconds, fit.description, fit.verdict == "undecided", fit.details.weak_state is not None
    return Trial(kind, snr, truth, error, nf.sigma, held, missed, nf.detected, *rest)


def mean(trials, field, **conditions):
    chosen = [t for t in trials if all(getattr(t, k) == v for k, v in conditions.items())]
    return np.mean([getattr(t, field) for t in chosen])


def report(trials):
    steady, nulling = ([t for t in trials if bool(t.truth) == side] for side in (False, True))
    print(f"{len(steady)} trials without nulls, {len(nulling)} with; bias at each S/N")
    columns = "".join(f"{snr:8g}" for snr in SIGNAL_TO_NOISE)
    print(f"{'':28}  claims{columns}  in 68%  3σ out")
    for kind in [*dict.fromkeys(t.kind for t in trials), "all"]:
        only = {} if kind == "all" else {"kind": kind}
        bias = "".join(f"{mean(nulling, 'error', snr=s, **only):+8.3f}" for s in SIGNAL_TO_NOISE)
        print(
            f"{kind:28}{mean(steady, 'detected', **only):8.1%}{bias}"
            f"{mean(nulling, 'held', **only):8.0%}{mean(nulling, 'missed', **only):8.1%}"
        )
    for field, name, style in (
        ("sigma", "mean error", "8.3f"),
        ("held", "in 68%", "8.0%"),
        ("detected", "detected", "8.0%"),
    ):
        print(
            f"{name:36}"
            + "".join(f"{mean(nulling, field, snr=s):{style}}" for s in SIGNAL_TO_NOISE)
        )
    undecided = "".join(f"{mean(steady, 'undecided', snr=s):8.0%}" for s in SIGNAL_TO_NOISE)
    print(f"{'undecided, without nulls':36}{undecided}")
    weak = Counter(t.kind for t in trials if t.weak_state)
    print(f"claims: {sum(t.detected for t in steady)}; weak states: {dict(weak)}")
    print(f"CPU seconds a fit: {mean(trials, 'seconds'):.1f}")


def plan(count, root, first_seed=1000):
    fractions = [0.0] * count + np.linspace(0.1, 0.7, 2 * count).tolist()
    cases = product(kinds(root), SIGNAL_TO_NOISE, enumerate(fractions, first_seed))
    return [(kind, snr, nf, seed, root) for kind, snr, (seed, nf) in cases]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--reference", type=Path)
    parser.add_argument("--trials", type=int, default=2)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:
        report([*pool.map(trial, *zip(*plan(options.trials, options.reference), strict=True))])
