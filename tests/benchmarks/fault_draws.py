"""Stacks with the everyday faults of a telescope, and with known nulls.

Each is made as one series in time, to which the fault is done as the hardware would do it, and is
then cut into rotations. The pulsar, and the fault's strength and place, are drawn at random.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage, signal

from tests.benchmarks.campaigns import draw_nulls
from tests.support import archive_of, timing

LEVEL = 100.0  # the system's power, in units of one bin's noise


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@dataclass
class Sky:
    """A pulsar of one or two components, which a fault may change before it is observed."""

    rng: np.random.Generator
    pulses: int
    nbin: int
    period_s: float
    snr: float
    phase: float
    fwhm: float  # turns, of each component
    components: list  # of (offset in turns, height)
    null: np.ndarray
    drift: np.ndarray = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def draw(cls, rng):
        pulses, fwhm = int(rng.integers(300, 801)), log_uniform(rng, 0.012, 0.04)
        null_fraction = 0.0 if rng.random() < 0.25 else rng.uniform(0.1, 0.85)
        second = [(rng.uniform(1.2, 2) * fwhm, rng.uniform(0.3, 1))] if rng.random() < 0.5 else []
        return cls(
            rng,
            pulses,
            nbin=int(rng.choice([128, 256, 512])),
            period_s=log_uniform(rng, 0.1, 2.5),
            snr=log_uniform(rng, 6, 40),
            phase=rng.random(),
            fwhm=fwhm,
            components=[(0.0, 1.0), *second],
            null=draw_nulls(rng, null_fraction, log_uniform(rng, 2, 20), pulses),
        )

    @property
    def seconds(self):
        return (np.arange(self.pulses * self.nbin) + 0.5) * self.period_s / self.nbin

    @property
    def window(self):
        """As an astronomer would draw it, around the pulse at the start of the scan."""
        offsets = [offset for offset, _ in self.components]
        margin = max(min(1.1 * self.fwhm, 0.15 + 0.1 * self.fwhm), 1 / self.nbin)
        return (self.phase + min(offsets) - margin) % 1, (self.phase + max(offsets) + margin) % 1

    def emit(self):
        """The pulsar's series, in which a mean burst has `snr` under a matched filter."""
        rng, sigma, nbin = self.rng, self.fwhm / 2.355, self.nbin
        fine = max(256 // nbin, 1)  # points in a bin, over which the pulse is averaged
        turns = (np.arange(-nbin * fine, 2 * nbin * fine) + 0.5) / (nbin * fine) - self.phase
        energy = rng.weibull(rng.uniform(1.8, 4), self.pulses) * ~self.null
        rows, mean = 0, 0
        for offset, height in self.components:
            jitter = rng.normal(0, min(sigma / 3, 0.005), self.pulses)
            centres = (offset + jitter + self.drift % 1 - (self.drift % 1 > 0.5))[:, None]
            own = height * energy * rng.gamma(10, 0.1, self.pulses)
            rows = rows + own[:, None] * np.exp(-0.5 * ((turns - centres) / sigma) ** 2)
            mean = mean + 0.9 * height * np.exp(-0.5 * ((turns - offset) / sigma) ** 2)
        rows = rows.reshape(self.pulses, 3, nbin, fine).mean(axis=3)
        series = np.roll(rows[:, 0], -1, axis=0) + rows[:, 1] + np.roll(rows[:, 2], 1, axis=0)
        return self.snr / np.linalg.norm(mean.reshape(-1, fine).mean(axis=1)) * series.ravel()

    def receive(self):
        """The system's power: white noise on a baseline that wanders."""
        size = self.pulses * self.nbin
        walk = np.cumsum(self.rng.normal(0, self.rng.uniform(0, 0.15) / self.nbin**0.5, size))
        return LEVEL + walk + self.rng.normal(size=size)

    def pick_stretch(self, shortest=0.05, longest=0.4):
        """The samples of some stretch, which may touch an end of the scan."""
        length = self.rng.uniform(shortest, longest)
        start = np.clip(self.rng.uniform(-0.2, 1.2 - length), 0, 1 - length)
        along = self.seconds / self.seconds[-1]
        return (along >= start) & (along <= start + length)

    def fold(self, series, name="scan.ar", day=60000, **changes):
        rows = series.reshape(self.pulses, -1, self.nbin)
        times = timing(self.pulses, period_s=self.period_s, day=day)
        return [(archive_of(rows, name, timing=times, **changes), self.null)]


def clean(sky):
    sky.snr = log_uniform(sky.rng, 3, 100)
    return sky.fold(sky.emit() + sky.receive())


def ac_coupling(sky):
    sky.snr = log_uniform(sky.rng, 20, 200)
    series, decay = sky.emit() + sky.receive() - LEVEL, log_uniform(sky.rng, 0.02, 0.15) * sky.nbin
    keep = np.exp(-1 / decay)
    return sky.fold(LEVEL + series - signal.lfilter([0, 1 - keep], [1, -keep], series))


def two_bit(sky):
    """The digitiser's levels do not follow a bright pulse, which robs the phases on both sides."""
    sky.snr = log_uniform(sky.rng, 20, 200)
    pulsar, width = sky.emit(), sky.rng.uniform(2, 4) * sky.fwhm * sky.nbin
    robbed = sky.rng.uniform(0.3, 0.7) * ndimage.gaussian_filter1d(pulsar, width / 2)
    return sky.fold(pulsar - robbed + sky.receive())


def zero_dm(sky):
    """The band's mean is subtracted before dedispersion, and so is spread over the sweep."""
    sky.snr = log_uniform(sky.rng, 20, 200)
    pulsar, sweep = sky.emit(), int(sky.rng.uniform(0.06, 0.3) * sky.nbin)
    smeared = ndimage.uniform_filter1d(ndimage.uniform_filter1d(pulsar, sweep), sweep)
    return sky.fold(pulsar - smeared + sky.receive())


def wide(sky):
    sky.fwhm, sky.components = sky.rng.uniform(0.1, 0.45), [(0.0, 1.0)]
    sky.snr = log_uniform(sky.rng, 12, 60)
    return sky.fold(sky.emit() + sky.receive())


def rrat(sky):
    sky.pulses, sky.snr = int(sky.rng.integers(500, 2001)), log_uniform(sky.rng, 30, 150)
    sky.null = np.ones(sky.pulses, bool)
    sky.null[sky.rng.choice(np.arange(2, sky.pulses - 2), sky.rng.integers(1, 5), False)] = False
    return sky.fold(sky.emit() + sky.receive())


def coarse(sky):
    sky.nbin = int(sky.rng.integers(8, 16))
    return sky.fold(sky.emit() + sky.receive())


def half_band(sky):
    nchan, sky.nbin = 16, 128
    pulsar = sky.emit() / np.sqrt(nchan)
    gains = sky.rng.uniform(0.8, 1.2, nchan)
    channels = np.array([gain * (pulsar + sky.receive()) for gain in gains])
    weights = np.ones((sky.pulses, nchan), np.float32)
    lost = sky.pick_stretch(0.3, 0.7)[:: sky.nbin]
    weights[lost] = np.roll(np.arange(nchan) >= sky.rng.integers(6, 11), sky.rng.integers(nchan))
    cube = channels.reshape(nchan, sky.pulses, sky.nbin).swapaxes(0, 1)
    return sky.fold(cube, weights=weights)


def other_profile(sky):
    """Four scans of a double profile. In one the components have other heights and places."""
    rng, scans, null_fraction = sky.rng, [], sky.null.mean()
    sky.pulses, sky.phase, apart = 150, rng.uniform(0.2, 0.7), rng.uniform(2.5, 4) * sky.fwhm
    usual = [(0.0, 1.0), (apart, rng.uniform(0.25, 0.6))]
    other = [(0.0, rng.uniform(0.3, 0.9)), (rng.uniform(0.5, 1) * apart, 1.0)]
    odd, snr = rng.integers(4), sky.snr
    for index in range(4):
        sky.components, sky.snr = other if index == odd else usual, snr * rng.uniform(0.8, 1.5)
        sky.null = draw_nulls(rng, null_fraction, 3, sky.pulses)
        scans += sky.fold(sky.emit() + sky.receive(), f"{index}.ar", 60000 + index)
    sky.components = usual
    return scans


def drift(sky):
    """A wrong period, an orbit, or an ephemeris that expires during the scan."""
    along, expiry = np.linspace(0, 1, sky.pulses), sky.rng.uniform(0.3, 0.8)
    shapes = along, along**2, np.sin(3 * along), np.maximum(along - expiry, 0) / (1 - expiry)
    turns = sky.rng.choice([-1, 1]) * log_uniform(sky.rng, 0.05, 0.5)
    sky.drift = turns * shapes[sky.rng.integers(len(shapes))]
    return sky.fold(sky.emit() + sky.receive())


def tick(sky):
    """One a second. In half of the trials, it nearly stands still at a few phases."""
    rng = sky.rng
    if rng.random() < 0.5:
        sky.period_s = rng.choice([0.6, 0.75, 1.25, 1.4, 1.75]) + rng.normal(0, 2e-5)
    count, offset = np.divmod(sky.seconds + rng.random(), 1.0)
    width_s = log_uniform(rng, 0.004, 0.015) * sky.period_s
    height = log_uniform(rng, 4, 40) / np.sqrt(1.77 * width_s / sky.period_s * sky.nbin)
    heights = height * rng.normal(1, 0.1, int(count[-1]) + 1)[count.astype(int)]
    ticks = heights * np.exp(-0.5 * ((offset - 0.5) / width_s) ** 2)
    return sky.fold(sky.emit() + sky.receive() + ticks)


def hum(sky):
    """The mains, whose frequency wanders, with a harmonic."""
    rng = sky.rng
    sky.period_s = log_uniform(rng, 0.05, 0.6)
    wander = 0.03 * np.sin(sky.seconds / rng.uniform(5, 50) + rng.uniform(0, 6))
    angle = 2 * np.pi * np.cumsum(rng.choice([50, 60]) + wander) * sky.period_s / sky.nbin
    waves = np.sin(angle) + rng.uniform(0, 0.5) * np.sin(rng.choice([2, 3]) * angle + 1)
    return sky.fold(sky.emit() + sky.receive() + log_uniform(rng, 0.3, 5) * waves)


def diode(sky):
    lit = (sky.seconds / sky.period_s + sky.rng.random()) % 1 < 0.5
    square = log_uniform(sky.rng, 0.7, 20) * lit * sky.pick_stretch()
    return sky.fold(sky.emit() + sky.receive() * (1 + square / LEVEL))


def dropout(sky):
    """The pulsar is lost, with 2 to 40% of the power. A backend may have levelled the rows."""
    lost, levelled = sky.pick_stretch(), sky.rng.random() < 0.3
    gain = 1 - log_uniform(sky.rng, 0.15 if levelled else 0.02, 0.4)
    rows = np.where(lost, gain * sky.receive(), sky.emit() + sky.receive()).reshape(sky.pulses, -1)
    return sky.fold(rows - levelled * np.median(rows, axis=1, keepdims=True))


def step(sky):
    """In the baseline alone, or in the gain."""
    series, after = sky.emit() + sky.receive(), sky.pick_stretch(0.2, 0.6)
    change = sky.rng.choice([-1, 1]) * log_uniform(sky.rng, 1, 25) * after
    return sky.fold(series + change * (series / LEVEL if sky.rng.random() < 0.5 else 1))


MUST_BE_RIGHT = (ac_coupling, two_bit, zero_dm, wide, rrat, coarse, half_band, other_profile)
MAY_WARN = (drift, tick, hum, diode, dropout, step)
KINDS = {kind.__name__: kind for kind in (*MUST_BE_RIGHT, *MAY_WARN, clean)}


def observe(kind, seed):
    """The scans, whether each of their pulses is a null, and an on-pulse window."""
    sky = Sky.draw(np.random.default_rng([seed, *kind.encode()]))
    scans, nulls = zip(*KINDS[kind](sky), strict=True)
    return scans, nulls, sky
