"""A campaign of good and bad nights, given to a run as it comes.

python -m tests.benchmarks.campaigns [--reference FOLDER] [--trials N] [--workers N] [--seed N]

A campaign has 10 to 50 scans of 150 to 300 pulses. The S/N of a scan's bursts is log-uniform from
0.1 to 40. A tenth of the scans are empty, and a third of those with an S/N under 1 are struck by
interference that falls only on the pulse, where no zap can find it. In half of the campaigns the
pulse is at another phase in each scan.

Each kind of burst has 3N steady campaigns, and N for each NF with short and with long nulls. The
real bursts need the reference data.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import psrnull
from psrnull.notices import select_critical
from tests.benchmarks.faint_nullers import NBIN, best_window, kinds, peak
from tests.support import fitted

NULL_FRACTIONS = (0.05, 0.3, 0.6, 0.9)
NULL_LENGTHS = {"short": 2.0, "long": 40.0}
BRIGHT_SNR = 5.0


class Campaign(NamedTuple):
    scans: list  # of (pulse, bin) arrays
    null: np.ndarray  # for each pulse of all scans
    snr: np.ndarray  # for each scan; 0 if it is empty
    struck: np.ndarray  # for each scan


def draw_nulls(rng, null_fraction, null_length, pulses):
    """Runs whose lengths are more even than the geometric ones that the model assumes."""
    if not null_fraction:
        return np.zeros(pulses, bool)
    burst_length = max(null_length * (1 - null_fraction) / null_fraction, 1.2)
    null_length = burst_length * null_fraction / (1 - null_fraction)
    null = np.arange(2 * pulses) % 2 == 0
    lengths = 1 + rng.poisson(rng.gamma(2, (np.where(null, null_length, burst_length) - 1) / 2))
    states = np.repeat(null, lengths)
    start = rng.integers(states.size - pulses)
    return states[start : start + pulses]


def draw_interference(rng, pulses):
    """Spikes of S/N 4 to 60 near the pulse, in 1 to 15% of the rotations, up to 4 in a row."""
    rows = np.zeros((pulses, NBIN))
    share, longest = np.exp(rng.uniform(np.log(0.01), np.log(0.15))), rng.integers(1, 5)
    for first in rng.choice(pulses, round(share * pulses * 2 / (longest + 1)) + 1):
        for row in rows[first : first + rng.integers(1, longest + 1)]:
            spike = peak(rng.uniform(0.47, 0.52), rng.uniform(0.003, 0.012))
            row += np.exp(rng.uniform(np.log(4), np.log(60))) * spike / best_window(spike)
    return rows


def observe(kind, null_fraction, null_length, seed, root=None, most_scans=50):
    rng = np.random.default_rng(
        [seed, round(100 * null_fraction), int(null_length), *kind.encode()]
    )
    count, pulses = rng.integers(10, most_scans + 1), int(rng.integers(150, 301))
    snr = np.exp(rng.uniform(np.log(0.1), np.log(40), count))
    snr[rng.random(count) < 0.1] = 0
    snr[rng.choice(count, 2, replace=False)] = 0.1, 40
    struck = (snr < 1) & (rng.random(count) < 1 / 3)
    shifts = rng.integers(-70, 71, count) if rng.random() < 0.5 else np.zeros(count, int)
    scans, nulls = [], []
    for brightness, is_struck, shift in zip(snr, struck, shifts, strict=True):
        bursts = kinds(root)[kind](rng, pulses)
        nulls.append(draw_nulls(rng, null_fraction, null_length, pulses))
        rows = brightness / best_window(bursts.mean(axis=0)) * bursts * ~nulls[-1][:, None]
        if is_struck:
            rows += draw_interference(rng, pulses)
        walk = np.cumsum(rng.normal(0, 0.01, rows.size)).reshape(rows.shape)
        rows = np.roll(rows, shift, axis=1) + walk + rng.normal(size=rows.shape)
        scans.append((rng.uniform(0.5, 2) * rows).astype(np.float32))
    return Campaign(scans, np.concatenate(nulls), snr, struck)


class Trial(NamedTuple):
    kind: str
    null_fraction: float
    nulls: str
    seed: int
    verdict: str
    critical: tuple[str, ...]
    bias: (
        float  # against the share of nulls in all scans, which a biased choice of scans would miss
    )
    error: float  # against the share in the scans that were used, which is what `sigma` is for
    sigma: float
    limit: float
    limit_of_bright: float  # NaN for a pulsar that nulls
    struck: int  # scans
    struck_and_used: int
    bright: int
    bright_and_left_out: int


def trial(kind, null_fraction, nulls, seed, root=None, most_scans=50):
    campaign = observe(kind, null_fraction, NULL_LENGTHS[nulls], seed, root, most_scans)
    measurement, fit = fitted(campaign.scans, effective_samples=200)
    table, found = measurement.pulses, fit.null_fraction
    used = np.isfinite(fit.p_null)
    scan_used, bright = np.bincount(table.scan, used) > 0, campaign.snr >= BRIGHT_SNR
    limit_of_bright = np.nan
    if not null_fraction:
        on = np.where(bright[table.scan], table.on_weighted, np.nan)
        alone = psrnull.fit(on, table.off_weighted, scan=table.scan, effective_samples=200)
        limit_of_bright = alone.null_fraction.upper_limit
    return Trial(
        kind,
        null_fraction,
        nulls,
        seed,
        fit.verdict,
        critical=tuple(notice.code for notice in select_critical(fit.notices)),
        bias=found.value - campaign.null.mean(),
        error=found.value - campaign.null[used].mean(),
        sigma=found.sigma,
        limit=found.upper_limit,
        limit_of_bright=limit_of_bright,
        struck=int(campaign.struck.sum()),
        struck_and_used=int(np.sum(campaign.struck & scan_used)),
        bright=int(bright.sum()),
        bright_and_left_out=int(np.sum(bright & ~scan_used)),
    )


def report_steady(trials):
    print("Steady pulsars     claimed  undecided  critical  median limit  of the bright scans")
    for kind in [*dict.fromkeys(t.kind for t in trials), "all"]:
        own = [t for t in trials if kind in (t.kind, "all")]
        verdicts = [t.verdict for t in own]
        limit, of_bright = np.median([(t.limit, t.limit_of_bright) for t in own], axis=0)
        print(
            f"{kind:18}{verdicts.count('detected'):4}/{len(own):<3}{verdicts.count('undecided'):11}"
            f"{sum(bool(t.critical) for t in own):10}{limit:14.2%}{of_bright:21.2%}"
        )


def report_nulling(trials):
    print("Nulling pulsars   detected  critical    bias   error  in 2σ")
    groups = {
        f"NF {nf}, {nulls}": [t for t in trials if (t.null_fraction, t.nulls) == (nf, nulls)]
        for nulls, nf in product(NULL_LENGTHS, NULL_FRACTIONS)
    }
    for name, own in (groups | {"all": trials}).items():
        bias, error, sigma = np.array([(t.bias, t.error, t.sigma) for t in own]).T
        print(
            f"{name:18}{sum(t.verdict == 'detected' for t in own):4}/{len(own):<3}"
            f"{sum(bool(t.critical) for t in own):10}{bias.mean():+8.3f}{sigma.mean():8.3f}"
            f"{np.mean(abs(error) < 2 * sigma):7.0%}"
        )


def report(trials):
    report_steady([t for t in trials if not t.null_fraction])
    report_nulling([t for t in trials if t.null_fraction])
    struck, passed, bright, lost = np.sum([t[-4:] for t in trials], axis=0)
    print(f"Of {struck} faint scans with interference, {passed} were used.")
    print(f"Of {bright} scans with an S/N of {BRIGHT_SNR:g} or more, {lost} were left out.")


def plan(root, trials, first_seed):
    steady = product(kinds(root), [0.0], ["short"], range(first_seed, first_seed + 3 * trials))
    seeds = range(first_seed, first_seed + trials)
    return [*steady, *product(kinds(root), NULL_FRACTIONS, NULL_LENGTHS, seeds)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--reference", type=Path)
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1000)
    given = parser.parse_args()
    cases = plan(given.reference, given.trials, given.seed)
    with ProcessPoolExecutor(given.workers) as pool:
        report([*pool.map(partial(trial, root=given.reference), *zip(*cases, strict=True))])
