"""Energies that vary as real pulsars' do, made otherwise than psrnull's models assume.

Each kind is a function of (rng, pulses) that gives energies with a mean near 1, and their scans.
"""

from functools import cache, partial

import numpy as np
from scipy import signal, stats

from tests.benchmarks.intensity_draws import markov_nulls

SHAPES = {
    "lognormal": stats.lognorm(0.8),
    "gamma": stats.gamma(2),
    "Weibull": stats.weibull_min(1.5),
    "power law": stats.pareto(2.5),
    "bounded": stats.beta(1.5, 1.5),
}
_SCANS = 12
# Bright real scans in the reference data.
REAL = {
    "B0950+08": ("census/B0950+08/151217", "census/B0950+08/221217", "census/B0950+08/231217"),
    "B1133+16": (
        *("census/B1133+16/210318", "census/B1133+16/220318", "census/B1133+16/250318"),
        *("pulsars/B1133+16/160318", "pulsars/B1133+16/180318"),
    ),
}


def autoregressive(rng, pulses):
    """Of second order, and heavy-tailed."""
    roots = rng.uniform(0.5, 0.85), rng.uniform(-0.3, 0.3)
    return signal.lfilter([1], np.poly(roots), rng.standard_t(6, pulses + 100))[100:]


def moving_average(rng, pulses):
    length = rng.integers(3, 9)
    return np.convolve(rng.normal(size=pulses + length - 1), np.ones(length), "valid")


def periodic(rng, pulses):
    """A cycle of 2.5 to 40 rotations that wanders in phase, and as much independent scatter."""
    steps = rng.normal(1, 0.1, pulses) / np.exp(rng.uniform(np.log(2.5), np.log(40)))
    return np.sqrt(2) * np.sin(2 * np.pi * np.cumsum(steps)) + rng.normal(size=pulses)


MEMORIES = {"AR": autoregressive, "MA": moving_average, "periodic": periodic}


def shaped(shape, memory, rng, pulses):
    """Independent energies, put in the order of a series that has memory."""
    energies = np.sort(shape.rvs(pulses, random_state=rng)) / shape.mean()
    return energies[np.argsort(np.argsort(memory(rng, pulses)))], np.zeros(pulses, int)


def lasting_modes(rng, pulses):
    """Two modes, 3 to 5 times apart and of different shapes, that last 10 to 40 rotations."""
    length, ratio = rng.uniform(10, 40), rng.uniform(3, 5)
    lengths = np.ceil(rng.gamma(2, length / 2, pulses)).astype(int)
    bright = np.repeat(np.arange(pulses) % 2, lengths)[:pulses]
    energies = np.where(bright, ratio * rng.gamma(4, 1 / 4, pulses), rng.uniform(0.3, 1.7, pulses))
    return energies * 2 / (1 + ratio), np.zeros(pulses, int)


def scintillating_within(rng, pulses):
    """The power of a few scintles, complex fields that decorrelate in 50 to 300 rotations."""
    kernel = signal.windows.gaussian(1200, rng.uniform(25, 150))
    noise = rng.normal(size=(2 * rng.integers(1, 4), pulses + kernel.size - 1))
    power = np.sum(signal.fftconvolve(noise, kernel[None], "valid") ** 2, axis=0)
    return power / power.mean() * rng.gamma(3, 1 / 3, pulses), np.zeros(pulses, int)


def scintillating_between(rng, pulses):
    """An exponential brightness for each scan, on energies that have a memory of their own."""
    scan = np.arange(pulses) * _SCANS // pulses
    gain = rng.exponential(1, _SCANS)
    return gain[scan] / gain.mean() * shaped(stats.gamma(3), autoregressive, rng, pulses)[0], scan


def real(root, pulsar, rng, pulses):
    """Real bursts in their own order, a scan for each file, whatever `pulses` is."""
    scans = _real_bursts(root, pulsar)
    labels = [np.full(scan.size, label) for label, scan in enumerate(scans)]
    return np.concatenate(scans), np.concatenate(labels)


@cache
def _real_bursts(root, pulsar):
    import psrnull

    scans = []
    for name in REAL[pulsar]:
        pulses = psrnull.run(root / "real" / f"{name}.npy", model="gaussian").pulses
        on, off = (np.ma.compressed(pulses[column]) for column in ("on", "off"))
        # B0950+08 has no nulls in these scans. B1133+16's are the pulses within 3σ of the noise.
        bursts = on if pulsar == "B0950+08" else on[on > 3 * off.std()]
        scans.append(bursts / bursts.mean())
    return scans


def kinds(root=None):
    """The real ones need the `root` of the reference data."""
    made = {
        f"{shape}, {memory}": partial(shaped, SHAPES[shape], MEMORIES[memory])
        for shape in SHAPES
        for memory in MEMORIES
    }
    # These two are as likely to be near zero as anywhere.
    made["exponential, AR"] = partial(shaped, stats.expon(), autoregressive)
    made["uniform, MA"] = partial(shaped, stats.uniform(), moving_average)
    made["lasting modes"] = lasting_modes
    made["scintillation within a scan"] = scintillating_within
    made["scintillation between scans"] = scintillating_between
    return made | {pulsar: partial(real, root, pulsar) for pulsar in (REAL if root else ())}


def draw_nulls(rng, null_fraction, pulses):
    """Independent; in runs of 2 to 30 rotations that are geometric, or much more even; or half
    in short runs and half in one long one."""
    style, length = rng.integers(4), np.exp(rng.uniform(np.log(2), np.log(30)))
    if null_fraction == 0 or style == 0:
        return rng.random(pulses) < null_fraction
    if style == 3:
        short = null_fraction / (2 - null_fraction)
        long = np.roll(np.arange(pulses) < null_fraction / 2 * pulses, rng.integers(pulses))
        return long | markov_nulls(rng, 2, 2 * (1 - short) / short, pulses)
    burst_length = max(length * (1 - null_fraction) / null_fraction, 1.0)
    if style == 1:
        return markov_nulls(rng, length, burst_length, pulses)
    null = np.arange(pulses) % 2 == 0
    lengths = 1 + rng.poisson(rng.gamma(4, (np.where(null, length, burst_length) - 1) / 4))
    return np.roll(np.repeat(null, lengths)[:pulses], rng.integers(pulses))


def observe_kind(rng, kind, null_fraction, snr, pulses=2000):
    """On- and off-pulse intensities, their scans, and the true share of nulls."""
    energies, scan = kind(rng, pulses)
    null = draw_nulls(rng, null_fraction, energies.size)
    on = snr * energies * ~null + rng.normal(size=null.size)
    return on, rng.normal(size=null.size), scan, null.mean()
