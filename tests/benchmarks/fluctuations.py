"""P3, P2, the modulation index and the nulling period, on simulations with known answers.

python -m tests.benchmarks.fluctuations [PART] [TRIALS]

The parts are features, false, reach, index, periods, causes, fitted and speed.
"""

import sys
import time
import tracemalloc
from collections import Counter
from itertools import product

import numpy as np

from psrnull import fit
from psrnull.studies._spectra.cycles import select_fitted_pulses
from psrnull.studies.fluctuations.modulation import PLAIN_DEPTH
from psrnull.studies.sequence.periodicity import find_period
from tests.benchmarks import pulsar_draws
from tests.benchmarks.intensity_draws import markov_nulls, observe
from tests.benchmarks.sequence_recovery import jittered_nulls, periodic_nulls
from tests.benchmarks.stack_draws import (
    NBIN,
    ON,
    PHASES,
    PROFILE,
    cycle,
    drifting,
    fluctuations_of,
    pulses_from,
    red,
    stack,
    swing,
)

N = 2000
STEADY = np.ones(N)


def plain(rng, pattern, snr=5.0, null=False, **layout):
    return fluctuations_of(stack(rng, pattern, snr, null), null, **layout)


def with_interference(rng, per_turn):
    """A ripple of some cycles per turn, which is out of step with the rotation."""
    turns = (np.arange(N)[:, None] + PHASES) * (per_turn + rng.uniform(0.05, 0.45))
    return fluctuations_of(stack(rng, STEADY) + 0.3 * np.sin(2 * np.pi * turns))


def scintles(rng):
    return pulsar_draws.scintillating_within(rng, N)[0]


def a_fifth_zapped(rng):
    return np.flatnonzero(rng.random(N) > 0.2)


def folded_from_samples(rng):
    """The pattern that a steady profile gets when each sample goes to its nearest bin."""
    per_turn = NBIN * rng.uniform(1, 2.5)
    turns = np.arange(int(N * per_turn)) / per_turn
    cell = (turns * NBIN).astype(int)
    samples = np.exp(-0.5 * ((turns % 1 - 0.5) / 0.04) ** 2)
    sums, counts = (np.bincount(cell, part, N * NBIN) for part in (samples, None))
    return (sums / np.maximum(counts, 1)).reshape(N, NBIN) / PROFILE


P2 = 0.06
# Each takes P3, and has its true P2.
FEATURES = {
    "drift": (P2, lambda r, p3: plain(r, drifting(r, p3, P2, N))),
    "drift, S/N 0.7": (-P2, lambda r, p3: plain(r, drifting(r, p3, -P2, N), 0.7)),
    "wandering drift": (-P2, lambda r, p3: plain(r, drifting(r, p3, -P2, N, 0.15))),
    "wandering drift, nulls and zaps": (
        P2,
        lambda r, p3: plain(
            r, drifting(r, p3, P2, N, 0.1), 3, markov_nulls(r, 10, 20), used=a_fifth_zapped(r)
        ),
    ),
    "drift, 20 scans": (P2, lambda r, p3: plain(r, drifting(r, p3, P2, N, 0.1), scan_length=100)),
    "drift, coarse samples": (
        P2,
        lambda r, p3: plain(r, drifting(r, p3, P2, N, 0.1) * folded_from_samples(r), 100),
    ),
    "amplitude": (None, lambda r, p3: plain(r, swing(r, p3, N, 0.3))),
    "wandering amplitude, nulls": (
        None,
        lambda r, p3: plain(r, swing(r, p3, N, 0.5, 0.15), 5, markov_nulls(r, 10, 20)),
    ),
}
FEATURELESS = {
    "steady": lambda r: plain(r, STEADY),
    "giant pulses": lambda r: plain(r, r.pareto(1.3, N)),
    "red noise": lambda r: plain(r, np.exp(0.6 * red(r, N, r.uniform(2, 50)))),
    "scintillation": lambda r: plain(r, scintles(r), 20),
    "scintillation, 50 scans": lambda r: plain(r, scintles(r), 20, scan_length=40),
    "long nulls": lambda r: plain(r, STEADY, 3, markov_nulls(r, 60, 20)),
    "periodic nulls, S/N 2": lambda r: plain(r, STEADY, 2, jittered_nulls(r, r.uniform(8, 40))),
    "periodic nulls, red noise": lambda r: plain(
        r, np.exp(0.5 * red(r, N, 30)), 10, jittered_nulls(r, r.uniform(8, 40))
    ),
    "periodic zaps, red noise": lambda r: plain(
        r, np.exp(0.5 * red(r, N, 30)), 10, used=np.flatnonzero(np.arange(N) % 8 > 3)
    ),
    "coarse samples": lambda r: plain(r, folded_from_samples(r), 100),
    "coarse samples, scintillation": lambda r: plain(
        r, folded_from_samples(r) * scintles(r)[:, None], 100, scan_length=200
    ),
    "slow interference": lambda r: with_interference(r, 0),
    "fast interference": lambda r: with_interference(r, r.integers(2, 40)),
}


def scores(found):
    """The bias, the scatter and the errors' coverage, from (truth, value, error)."""
    if not found:
        return "- | - | - | -"
    truth, value, sigma = np.array(found).T
    off, pulls = value / truth - 1, np.abs(value - truth) / sigma
    return (
        f"{off.mean():+.2%} | {off.std():.2%} | {np.mean(pulls < 1):.0%} | {np.mean(pulls > 3):.0%}"
    )


def features(rng, trials=100):
    print("| Case | Found | Bias | Scatter | Within 1σ | Beyond 3σ |")
    for name, (p2, draw) in FEATURES.items():
        pairs = [(p3, draw(rng, p3)) for p3 in np.exp(rng.uniform(np.log(2.3), np.log(25), trials))]
        p3s = [(p3, found.p3, found.p3_sigma) for p3, found in pairs if found.p3]
        p2s = [(p2, found.p2, found.p2_sigma) for _, found in pairs if found.p2]
        print(f"| P3, {name} | {len(p3s)} | {scores(p3s)} |")
        print(f"| P2, {name} | {len(p2s)} | {scores(p2s if p2 else [])} |", flush=True)


def false(rng, trials=200):
    for name, draw in FEATURELESS.items():
        print(f"| {name} | {sum(draw(rng).p3 is not None for _ in range(trials))} |", flush=True)


def reach(rng, trials=40):
    """Is the cycle found, where the search says that it would have been?"""
    print("| Cycle | Pulses | S/N | Too few to tell | Found, of the rest |")
    for kind, pulses, snr in product((burst_cycle, null_cycle), (100, 300, 1000), (1, 5)):
        said = [found for _ in range(trials) if (found := kind(rng, pulses, snr)) is not None]
        print(f"| {kind.__name__} | {pulses} | {snr} | {trials - len(said)} | {sum(said)} |")


def burst_cycle(rng, pulses, snr):
    energies = rng.gamma(2, 1 / 2, pulses)
    if not (longest := plain(rng, energies, snr).longest_period):
        return None
    period = np.exp(rng.uniform(np.log(2.1), np.log(longest)))
    return plain(rng, energies * swing(rng, period, pulses, PLAIN_DEPTH), snr).p3 is not None


def null_cycle(rng, pulses, snr):
    if not (longest := spectrum_of(rng, markov_nulls(rng, 3, 7, pulses), 2 * snr).longest_period):
        return None
    null = cycle(rng, np.exp(rng.uniform(np.log(2.1), np.log(longest))), pulses) % 1 < 0.3
    found = spectrum_of(rng, null, 2 * snr)
    return bool(found.period or found.others)


def index(rng, trials=100):
    print("| Case | Bins measured | Bias | Scatter | Within 1σ | Beyond 3σ |")
    cases = {
        "S/N 10": (10, lambda: False, None),
        "S/N 3, nulls": (3, lambda: markov_nulls(rng, 10, 20), None),
        "S/N 5, 50 scans": (5, lambda: False, 40),
    }
    truth, middle = np.sqrt((1 + 1 / 6) * (1 + 1 / 3) - 1), PROFILE[ON] > 0.5
    for name, (snr, nulls, length) in cases.items():
        found = []
        for _ in range(trials):
            one = plain(rng, rng.gamma(3, 1 / 3, N), snr, nulls(), scan_length=length)
            pairs = zip(one.modulation_index[middle], one.modulation_sigma[middle], strict=True)
            found += [(truth, value, sigma) for value, sigma in pairs if np.isfinite(value)]
        print(f"| {name} | {len(found) / trials / middle.sum():.0%} | {scores(found)} |")


def spectrum_of(rng, null, snr, scan_length=None):
    on, off, _ = observe(rng, null, snr)
    return find_period(pulses_from(on, off, null, scan_length), np.arange(null.size))


def aperiodic_nulls(rng):
    return markov_nulls(rng, length := rng.uniform(1.5, 20), length * 7 / 3)


def periods(rng, trials=200):
    print("| Case | Found | Bias | Scatter | Within 1σ | Beyond 3σ | Said to change |")
    cases = {
        "strict, S/N 5": (periodic_nulls, 5, None),
        "strict, S/N 2": (periodic_nulls, 2, None),
        "loose, S/N 3": (jittered_nulls, 3, None),
        "loose, S/N 3, 10 scans": (jittered_nulls, 3, 200),
    }
    for name, (nulls, snr, length) in cases.items():
        truths = rng.uniform(10, 60, trials)
        pairs = [(p, spectrum_of(rng, nulls(rng, p), snr, length)) for p in truths]
        found = [(p, one.period, one.period_sigma) for p, one in pairs if one.period]
        tests = [one.track.p_value for _, one in pairs if one.track and one.track.p_value]
        changed = f"{np.sum(np.array(tests) < 0.01)} of {len(tests)}"
        print(f"| {name} | {len(found)} | {scores(found)} | {changed} |", flush=True)
    kinds = {
        "Markov nulls": lambda: (aperiodic_nulls(rng), 3),
        "independent nulls": lambda: (rng.random(N) < 0.3, 3),
        "rare long nulls": lambda: (markov_nulls(rng, 60, 600) | (np.arange(N) < 30), 10),
        "short and long nulls": lambda: (markov_nulls(rng, 2, 9) | markov_nulls(rng, 90, 400), 5),
        "Markov nulls, red bursts": lambda: (aperiodic_nulls(rng), 2 * np.exp(red(rng, N, 8) / 2)),
        "Markov nulls, scintillation": lambda: (aperiodic_nulls(rng), 3 * scintles(rng)),
    }
    for name, draw in kinds.items():
        false = sum(spectrum_of(rng, *draw()).period is not None for _ in range(trials))
        print(f"| {name} | {false} |", flush=True)


def modulations(rng):
    """Cycles of the bursts' brightness, near 2.8 rotations or slower."""
    period = rng.choice([2.8, 2.8, 7.3])
    return {
        "steady": STEADY,
        "50% sine": swing(rng, period, N, 0.5, 0.05),
        "80% sine": swing(rng, period, N, 0.8, 0.05),
        "3:1 square": np.where(cycle(rng, period, N, 0.05) % 1 < 0.5, 1.5, 0.5),
    }


def causes(rng, trials=100, through_fit=False):
    print("| Nulls | Bursts | S/N | Outcomes |")
    for periodic, bursts, snr in product((False, True), modulations(rng), (2, 4)):
        tally = Counter(_outcome(rng, periodic, bursts, snr, through_fit) for _ in range(trials))
        print(f"| {'a' * (not periodic)}periodic | {bursts} | {snr} | {dict(tally)} |", flush=True)


def fitted(rng, trials=5):
    """Through the default fit, whose null probabilities may be wrong."""
    causes(rng, trials, through_fit=True)


def _outcome(rng, periodic, bursts, snr, through_fit):
    period = rng.uniform(20, 60)
    null = jittered_nulls(rng, period) if periodic else aperiodic_nulls(rng)
    on, off, _ = observe(rng, null, snr * modulations(rng)[bursts])
    pulses = select_fitted_pulses(fit(on, off, effective_samples=100)) if through_fit else None
    pulses = pulses or pulses_from(on, off, null)
    if not pulses.p_null.any():
        return "no nulls"
    found = find_period(pulses, np.arange(N))
    if found.period is None:
        return found.others[0].origin if found.others else "no peak"
    return "right" if periodic and abs(found.period / period - 1) < 0.1 else "FALSE"


def speed(rng, trials=None):
    for pulses in (2000, 20_000, 200_000):
        null = jittered_nulls(rng, 40, pulses)
        rows = stack(rng, drifting(rng, 11, P2, pulses, 0.1), 5, null)
        tracemalloc.start()
        fluctuations_of(rows, null), spectrum_of(rng, null, 5)
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        start = time.process_time()
        fluctuations_of(rows, null), spectrum_of(rng, null, 5)
        print(f"{pulses:,} pulses: {time.process_time() - start:.2f} s, {memory / 1e6:.0f} MB")


if __name__ == "__main__":
    jobs = features, false, reach, index, periods, causes, fitted, speed
    parts = {job.__name__: job for job in jobs}
    for chosen in sys.argv[1:2] or parts:
        parts[chosen](np.random.default_rng(0), *map(int, sys.argv[2:]))
