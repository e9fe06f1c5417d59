"""NF by component and by subband, the edges of nulls, and narrow pulses in nulls, against truth.

python -m tests.benchmarks.parts [bands] [components] [edges] [weak] [speed]
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import psrnull
from psrnull.model.data import scale_to_scan_noise
from psrnull.model.series import read_series
from psrnull.prepare.loader import Loader
from psrnull.simulation import Pulsar, draw_scan, write_scan
from psrnull.studies.edges.places import measure_null_edges
from psrnull.studies.null_contents.weak_pulses import search_nulls_for_pulses
from psrnull.studies.parts.fitting import compare_parts, fit_part, measure_nulls_by_part
from tests.benchmarks.intensity_draws import markov_nulls
from tests.benchmarks.null_contents import WINDOW, drifting_shape, look, observed, peak
from tests.benchmarks.pulsar_draws import draw_nulls, kinds, scintillating_within

PULSES = 1000
ALARM = 0.01
_STEADY = [name for name in kinds() if "scintillation" not in name]


def headline(on, off):
    return psrnull.fit(on, off, effective_samples=100)


def energies(rng, pulses=PULSES):
    """Skewed or bounded, and with memory, of a kind drawn at random."""
    return kinds()[rng.choice(_STEADY)](rng, pulses)[0]


def mild(rng, pulses):
    """Independent, and seldom near zero."""
    return rng.lognormal(-0.08, 0.4, pulses)


def own_nulls(rng, null, case):
    """The nulls of the part that differs: the same, more, or only every other one."""
    if case == "nulls alone too":
        return null | markov_nulls(rng, 4, 12, null.size)
    if case == "shines through":
        return null & (np.cumsum(np.diff(null, prepend=False) & null) % 2 == 0)
    return null


def _report(label, errors, offered, p_values):
    """`errors` has the error of each NF, and that in units of its own interval."""
    error, sigmas = np.reshape(errors, (-1, 2)).T
    alarms = sum(p is not None and p < ALARM for p in p_values)
    print(
        f"{label:40} {len(error):3}/{offered:<3} {error.mean():+7.3f} {error.std():8.3f} "
        f"{np.mean(abs(sigmas) < 1):7.0%} {np.sum(abs(sigmas) > 3):8} {alarms:4}/{len(p_values)}",
        flush=True,
    )


def _error(estimate, truth):
    error = estimate.value - truth
    side = estimate.value - estimate.low if error > 0 else estimate.high - estimate.value
    return error, error / side if estimate.detected or truth > estimate.upper_limit else 0.0


_HEADING = f"{'':40} with NF    bias  scatter  in 68%  over 3σ  apart"


def bands():
    """Four subbands share their energies. Each may scintillate by itself, down to deep fades."""
    print(_HEADING)
    for case, snr, fading, trials in (
        ("together", 2, False, 10),
        ("together", 4, False, 10),
        ("together", 3, True, 10),
        ("together", 8, True, 10),
        ("nulls alone too", 5, False, 6),
        ("shines through", 5, False, 6),
    ):
        errors, p_values = [], []
        for seed in range(trials):
            rng = np.random.default_rng([seed, snr, len(case)])
            null = np.tile(draw_nulls(rng, rng.uniform(0.1, 0.5), PULSES), (4, 1))
            null[3] = own_nulls(rng, null[3], case)
            gains = [scintillating_within(rng, PULSES)[0] if fading else 1 for _ in null]
            on, off = rng.normal(size=(2, *null.shape))
            on += snr * energies(rng) * np.reshape(gains, (4, -1)) * ~null
            whole = headline(on.sum(axis=0), off.sum(axis=0))
            data = (scale_to_scan_noise(read_series(*band)) for band in zip(on, off, strict=True))
            parts = [fit_part(band, whole, fades_alone=True) for band in data]
            pairs = zip(parts, null.mean(axis=1), strict=True)
            errors += [_error(p.null_fraction, truth) for p, truth in pairs if p.null_fraction]
            p_values.append((test := compare_parts(parts)) and test.p_value)
        _report(f"{case}, S/N {snr}{', scintillating' * fading}", errors, 4 * trials, p_values)


def two_components(rng, case, snr, second=0.35, pulses=PULSES, kind=energies):
    """Each with energies of its own. The second has the S/N `snr`, and the first has 12."""
    null = draw_nulls(rng, rng.uniform(0.2, 0.5), pulses)
    nulls = np.array([null, own_nulls(rng, null, case)])
    fluxes = [[12], [snr]] * np.array([kind(rng, pulses) for _ in nulls]) * ~nulls
    shapes = 0.65 * np.array([peak(0.3, 0.009), peak(second, 0.009)])
    return observed(rng, fluxes.T @ shapes), nulls.mean(axis=1)


def analysed(rows, window=None, **options):
    attempt = look(rows, window, **options)
    return attempt.measurement, attempt.fit


def components(trials=6):
    print(_HEADING)
    for case, snr, second in (
        ("together", 8, 0.35),
        ("together", 2, 0.8),
        ("nulls alone too", 6, 0.35),
        ("shines through", 6, 0.35),
        ("shines through", 4, 0.8),
    ):
        errors, p_values = [], []
        for seed in range(trials):
            rng = np.random.default_rng([seed, snr, len(case)])
            rows, truths = two_components(rng, case, snr, second)
            found = measure_nulls_by_part(*analysed(rows), Loader())
            for part in found.by_component if found else ():
                errors.append(_error(part.null_fraction, truths[int(part.phases[0] > 0.32)]))
            p_values.append(found and (test := found.components_together) and test.p_value)
        label = f"{case}, {'interpulse' if second > 0.5 else 'component'} S/N {snr}"
        _report(label, errors, 2 * trials, p_values)


def with_edges(rng, snr, last, first, pulses=2 * PULSES, kind=energies):
    """On- and off-pulse intensities, with the bursts beside each null scaled.

    Also the true energies of the last and the first bursts, over that of all.
    """
    lengths = 1 + rng.poisson(rng.gamma(2, np.tile([2.5, 5.0], pulses // 2)))
    null = np.repeat(np.arange(pulses) % 2 == 0, lengths)[:pulses]
    ends = ~null & np.roll(null, -1), ~null & np.roll(null, 1)
    gain = np.where(ends[0], last, 1) * np.where(ends[1], first, 1) * ~null
    on, off = rng.normal(size=(2, pulses))
    truth = [gain[end].mean() / gain[~null].mean() for end in ends]
    return on + snr * gain * kind(rng, pulses), off, truth


def _with_threshold(on, p_null):
    null = p_null > 0.5
    return [on[~null & np.roll(null, step)].mean() / on[~null].mean() for step in (-1, 1)]


def edges(trials=6):
    print(f"{'':40} measured    bias   error  in 68%  over 3σ  threshold's bias")
    scintillating = {"kind": lambda rng, pulses: scintillating_within(rng, pulses)[0]}
    for snr, last, first, changes in (
        (6, 1, 1, {}),
        (30, 1, 1, {}),
        (6, 1, 1, scintillating),
        (30, 0.5, 1.4, {}),
        (5, 0.5, 1.4, {"kind": mild}),
        (10, 0.5, 1.4, {"kind": mild}),
    ):
        rows = []
        for seed in range(trials):
            on, off, truth = with_edges(
                np.random.default_rng([seed, snr]), snr, last, first, **changes
            )
            if found := measure_null_edges(fit := headline(on, off)):
                places = found.before[0], found.after[0]
                naive = _with_threshold(on, fit.p_null)
                rows += [
                    (place.value - true, place.sigma, plain - true)
                    for place, true, plain in zip(places, truth, naive, strict=True)
                ]
        error, sigma, naive = np.reshape(rows, (-1, 3)).T
        for name, part in (
            (("no change", slice(None)),)
            if last == 1
            else (
                (f"last burst × {last}", slice(0, None, 2)),
                (f"first burst × {first}", slice(1, None, 2)),
            )
        ):
            label, z = (
                f"{name}, S/N {snr}{', scintillating' * (changes is scintillating)}",
                abs(error / sigma)[part],
            )
            line = f"{label:40} {len(rows) // 2:5}/{trials}"
            if rows:
                line += (
                    f" {error[part].mean():+7.3f} {np.median(sigma[part]):7.3f} "
                    f"{np.mean(z < 1):7.0%} {np.sum(z > 3):8} {naive[part].mean():+17.3f}"
                )
            print(line, flush=True)


def with_spikes(rng, snr, shape, share=0.0, spike_snr=7.0, interference=0.0, pulses=PULSES):
    """A `share` of the nulls hold a spike one bin wide. Interference strikes at any phase."""
    null = draw_nulls(rng, 0.4, pulses)
    rows = observed(rng, (snr * energies(rng, pulses) * ~null)[:, None] * shape(rng, pulses))
    spiked = np.flatnonzero(null & (rng.random(pulses) < share))
    bins = (rng.uniform(0.27, 0.33, spiked.size) * rows.shape[1]).astype(int)
    rows[spiked, bins] += spike_snr
    struck = np.flatnonzero(rng.random(pulses) < interference)
    rows[struck, rng.integers(rows.shape[1], size=struck.size)] += rng.uniform(4, 9, struck.size)
    return rows, dict(zip(spiked.tolist(), (bins + 0.5) / rows.shape[1], strict=True))


def broad_shape(rng, pulses):
    return peak(0.3, 0.016)


def spiky_shape(rng, pulses):
    """Every burst is one narrow subpulse."""
    return peak(rng.normal(0.3, 0.012, (pulses, 1)), 0.002)


def weak(trials=6):
    print(f"{'':40} searched  p < 0.01  injected  listed  listed falsely")
    for label, shape, snr, changes in (
        ("broad bursts, S/N 4", broad_shape, 4, {}),
        ("drifting subpulses, S/N 6", drifting_shape, 6, {}),
        ("narrow bursts, S/N 8", spiky_shape, 8, {}),
        ("interference in 20% of rotations", broad_shape, 15, {"interference": 0.2}),
        ("S/N 7 spikes in 2% of nulls", broad_shape, 15, {"share": 0.02}),
        ("S/N 7 spikes in 20% of nulls", broad_shape, 15, {"share": 0.2}),
    ):
        counts = np.zeros(5, int)
        for seed in range(trials):
            rows, spikes = with_spikes(np.random.default_rng([seed, snr]), snr, shape, **changes)
            measured = analysed(rows, None if "share" in changes else WINDOW)
            if found := search_nulls_for_pulses(*measured):
                true = sum(pulse.row in spikes for pulse in found.pulses)
                counts += 1, found.p_value < ALARM, len(spikes), true, len(found.pulses) - true
        print("{:40} {:6}/{trials} {:9} {:9} {:7} {:15}".format(label, *counts, trials=trials))


def speed():
    """Two components and four subbands, from a file of 32 channels and 256 bins."""
    print("CPU seconds:   parts   edges  weak pulses")
    for pulses in (2000, 8000):
        pulsar = Pulsar(pulses=pulses, nchan=32, snr=12)
        with tempfile.TemporaryDirectory() as folder:
            profiles = draw_scan(pulsar, np.random.default_rng(0)).profiles
            write_scan(path := Path(folder, "scan.ar"), pulsar, profiles)
            on = [(0.26, 0.3), (0.305, 0.34)]
            analysis = psrnull.run(path, on=on, effective_samples=100).origin.analysis
            measurement, fit = analysis.measurement, analysis.fit
            seconds = []
            for job in (
                partial(measure_nulls_by_part, measurement, fit, Loader()),
                partial(measure_null_edges, fit, measurement),
                partial(search_nulls_for_pulses, measurement, fit),
            ):
                assert job()  # and compiles what it needs
                start = time.process_time()
                job()
                seconds.append(time.process_time() - start)
        print("{:5} pulses {:7.2f} {:7.2f} {:12.2f}".format(pulses, *seconds), flush=True)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (bands, components, edges, weak, speed)}
    for name in sys.argv[1:] or jobs:
        jobs[name]()
