"""Single-pulse archives of a made-up pulsar, whose nulls are known."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psrnull._common import atomic
from psrnull._common.arrays import Bools, Floats, Ints
from psrnull._common.names import safe_name
from psrnull._common.ownership import refuse_to_replace
from psrnull.errors import InputError
from psrnull.formats.archive import SECONDS_PER_DAY, Observation, channel_centres_mhz
from psrnull.formats.fitsfile import is_other_than
from psrnull.formats.psrfits_writer import Subint, write_psrfits

_COMMAND = "psrnull simulate"
_FIRST_MJD = 60000
_DAYS_APART = 30
_START_S = 43200.0
_SYSTEM_LEVEL = 100.0  # in units of a channel's noise per bin

# Each mode's profile, as Gaussians: their height, and their place and width in on-pulse windows.
_PROFILES = {
    "A": ((1.0, -0.16, 0.13), (0.6, 0.2, 0.12)),
    "B": ((0.3, -0.16, 0.13), (1.0, 0.2, 0.12)),
    "C": ((1.0, 0.0, 0.1),),
}
MODE_LENGTHS = (60, 30, 20)  # their means, in rotations; A is the commonest, as in a run's report
LINEAR, CIRCULAR = 0.6, 0.2  # L and V, as shares of I
_SWING = 0.2  # on-pulse windows, from the middle to where the position angle has turned by 45°
_FEED = {
    "FD_HAND": (1, "The feeds are not swapped"),
    "FD_SANG": (0.0, "[deg] Position angle of the first feed"),
    "FD_XYPH": (0.0, "[deg] Phase between the feeds"),
    "BE_PHASE": (1, "The standard sign of the cross product"),
}


@dataclass(frozen=True)
class Pulsar:
    source: str = "J1234+5678"
    null_fraction: float = 0.3
    null_length: float = 5.0  # the mean, in rotations
    snr: float = 8.0  # of a mean burst, summed over the on-pulse window
    period_s: float = 0.9
    phase: float = 0.3  # of the window's middle
    duty: float = 0.08  # the window's width, which holds 99% of the flux
    pulses: int = 200  # in a scan
    nbin: int = 256
    nchan: int = 8
    energy_scatter: float = 0.3  # the standard deviation of ln E
    memory: float = 0.0  # rotations, over which the correlation of ln E falls to 1/e
    scintillation: float = 0.0  # the same for the gain; 0 for none
    modes: int = 1
    polarised: bool = False

    def __post_init__(self) -> None:
        if not (0 <= self.null_fraction <= 1 and self.null_length >= 1 and self.snr >= 0):
            raise InputError(
                "This pulsar cannot be simulated.",
                "Give an NF from 0 to 1, a null length of 1 or more, and an S/N of 0 or more.",
            )
        if not (self.period_s > 0 and self.pulses * self.period_s < _DAYS_APART * SECONDS_PER_DAY):
            raise InputError(
                f"A scan of {self.pulses} pulses cannot have a period of {self.period_s:g} s.",
                f"Give a period above 0, in seconds. A scan must last under {_DAYS_APART} days.",
            )
        if not all(value >= 0 for value in (self.energy_scatter, self.memory, self.scintillation)):
            raise InputError(
                "This pulsar's brightness cannot be simulated.",
                "Give an energy scatter, a memory and a time of scintillation of 0 or more.",
            )

    @property
    def on_pulse(self) -> tuple[float, float]:
        return (self.phase - self.duty / 2) % 1, (self.phase + self.duty / 2) % 1

    @property
    def transitions(self) -> tuple[float, float]:
        """The chances that a null begins and ends, per rotation.

        Where nulls of `null_length` cannot fill the fraction, they are made longer.
        """
        fraction = self.null_fraction
        leave = min(1 / self.null_length, (1 - fraction) / fraction)
        return leave * fraction / (1 - fraction), leave


@dataclass(frozen=True)
class Simulated:
    """One scan."""

    profiles: Floats  # (pulse, channel, bin), or if it is polarised (pulse, IQUV, channel, bin)
    null: Bools  # of the pulse whose middle is in each row
    energy: Floats  # as it was emitted
    gain: Floats  # by which scintillation multiplies that
    mode: Ints  # from 0; it goes on through the nulls


def draw_nulls(pulsar: Pulsar, count: int, rng: np.random.Generator) -> Bools:
    """A Markov chain."""
    fraction = pulsar.null_fraction
    if fraction in (0, 1):
        return np.full(count, bool(fraction))
    enter, leave = pulsar.transitions
    null = np.empty(count, bool)
    chance = fraction
    for index, draw in enumerate(rng.random(count)):
        null[index] = draw < chance
        chance = 1 - leave if null[index] else enter
    return null


def profile(across: Floats, mode: str = "A") -> Floats:
    """A mode's shape, at distances from the on-pulse window's middle, in widths of that window."""
    peaks = [
        top * np.exp(-0.5 * ((across - at) / width) ** 2) for top, at, width in _PROFILES[mode]
    ]
    return np.sum(peaks, axis=0)


def position_angle_rad(across: Floats) -> Floats:
    """The rotating vector model, close to the magnetic pole."""
    return np.arctan(across / _SWING)


def _with_memory(white: Floats, rotations: float) -> Floats:
    """An autoregressive series with the variance of the `white` one that drives it."""
    kept, series = np.exp(-1 / rotations), white.copy()
    for index in range(1, len(series)):
        series[index] = kept * series[index - 1] + np.sqrt(1 - kept**2) * white[index]
    return series


def _draw_energies(pulsar: Pulsar, rng: np.random.Generator) -> Floats:
    """Lognormal, with a mean of 1."""
    middle = -(pulsar.energy_scatter**2) / 2
    energy = rng.lognormal(middle, pulsar.energy_scatter, pulsar.pulses)
    if not pulsar.memory:
        return energy
    return np.exp(middle + _with_memory(np.log(energy) - middle, pulsar.memory))


def _draw_gains(pulsar: Pulsar, rng: np.random.Generator) -> Floats:
    """One scintle fills the band: the power of a complex Gaussian field, which is exponential."""
    if not pulsar.scintillation:
        return np.ones(pulsar.pulses)
    # The power's correlation is the square of the field's.
    field = _with_memory(rng.standard_normal((pulsar.pulses, 2)), 2 * pulsar.scintillation)
    return np.mean(field**2, axis=1)


def _draw_modes(pulsar: Pulsar, rng: np.random.Generator) -> Ints:
    """A Markov chain, in which a mode that ends gives way to any other."""
    lengths = np.array(MODE_LENGTHS[: pulsar.modes])
    modes = np.zeros(pulsar.pulses, np.int64)
    first, mode = 0, rng.choice(pulsar.modes, p=lengths / lengths.sum())
    while pulsar.modes > 1 and first < pulsar.pulses:
        stop = first + rng.geometric(1 / lengths[mode])
        modes[first:stop] = mode
        first, mode = stop, (mode + int(rng.integers(1, pulsar.modes))) % pulsar.modes
    return modes


def draw_scan(pulsar: Pulsar, rng: np.random.Generator) -> Simulated:
    """Pulses with lognormal energies, in white noise on a drifting baseline."""
    # With streams of their own, these leave a seed's nulls, energies and noise as they are.
    for_gains, for_modes, for_stokes = rng.spawn(3)
    null = draw_nulls(pulsar, pulsar.pulses, rng)
    energy = ~null * _draw_energies(pulsar, rng)
    gain, mode = _draw_gains(pulsar, for_gains), _draw_modes(pulsar, for_modes)

    turns = (np.arange(pulsar.pulses * pulsar.nbin) + 0.5) / pulsar.nbin
    nearest = np.rint(turns - pulsar.phase).astype(int)
    across, pulse = (turns - pulsar.phase - nearest) / pulsar.duty, nearest % pulsar.pulses
    flux = pulsar.snr * np.sqrt(pulsar.duty * pulsar.nbin / pulsar.nchan)
    emission = np.zeros(turns.size)
    for index, name in enumerate([*_PROFILES][: pulsar.modes]):
        shape, in_mode = profile(across, name), energy * gain * (mode == index)
        emission += shape * in_mode[pulse] * flux / shape[: pulsar.nbin].sum()

    series = emission.copy()
    for turns_per_cycle in (3.7, 11.3, 47.0):
        drift = np.sin(2 * np.pi * (turns / turns_per_cycle + rng.random()))
        series += 0.1 * np.sqrt(turns_per_cycle / pulsar.nchan) * drift
    profiles = _with_noise(_SYSTEM_LEVEL + series, pulsar, rng)
    if pulsar.polarised:
        angle = 2 * position_angle_rad(across)
        shares = LINEAR * np.cos(angle), LINEAR * np.sin(angle), CIRCULAR
        quv = [_with_noise(share * emission, pulsar, for_stokes) for share in shares]
        profiles = np.stack([profiles, *quv], axis=1)
    return Simulated(profiles, null, energy, gain, mode)


def _with_noise(series: Floats, pulsar: Pulsar, rng: np.random.Generator) -> Floats:
    """(pulse, channel, bin), from the series that all channels share."""
    noise = rng.standard_normal((pulsar.pulses, pulsar.nchan, pulsar.nbin), np.float32)
    return noise + series.astype(np.float32).reshape(pulsar.pulses, 1, -1)


def observation_of(pulsar: Pulsar) -> Observation:
    return Observation(pulsar.source, "GBT", "simulated", centre_mhz=820, bandwidth_mhz=-200, dm=30)


def subints_of(pulsar: Pulsar, profiles: Floats) -> Iterator[Subint]:
    for index, row in enumerate(profiles):
        epoch_s = _START_S + index * pulsar.period_s
        yield Subint(epoch_s, pulsar.period_s, pulsar.period_s, np.ones(row.shape[-2]), row)


def write_scan(path: Path, pulsar: Pulsar, profiles: Floats, day: int = _FIRST_MJD) -> None:
    observation = observation_of(pulsar)
    frequencies = channel_centres_mhz(observation, profiles.shape[-2])
    write_psrfits(
        path,
        observation,
        day,
        frequencies,
        subints_of(pulsar, profiles),
        command=_COMMAND,
        polarisation="Stokes" if pulsar.polarised else "Intensity",
        cards=_FEED if pulsar.polarised else None,
    )


def _truth(pulsar: Pulsar, scan: Simulated, day: int) -> str:
    """As CSV, with a row for each pulse."""
    seconds = _START_S + (np.arange(pulsar.pulses) + pulsar.phase) * pulsar.period_s
    columns = {
        "pulse": map(str, range(pulsar.pulses)),
        "mjd": map("{:.10f}".format, day + seconds / SECONDS_PER_DAY),
        "null": map(str, scan.null.astype(int)),
        "energy": map("{:.4f}".format, scan.energy),
    }
    if pulsar.scintillation:
        columns["gain"] = map("{:.4f}".format, scan.gain)
    if pulsar.modes > 1:
        columns["mode"] = map([*_PROFILES].__getitem__, scan.mode)
    return "".join(",".join(row) + "\n" for row in (columns, *zip(*columns.values(), strict=True)))


def _scan_paths(folder: Path, pulsar: Pulsar, scans: int) -> dict[int, Path]:
    days = range(_FIRST_MJD, _FIRST_MJD + scans * _DAYS_APART, _DAYS_APART)
    return {day: folder / f"{safe_name(pulsar.source)}_{day}.ar" for day in days}


def protect(folder: Path, pulsar: Pulsar, scans: int) -> None:
    """Refuse to simulate over an observation, which may well bear a pulsar's name and a date."""
    paths = _scan_paths(folder, pulsar, scans).values()
    refuse_to_replace([path for path in paths if is_other_than(path, _COMMAND)])


def simulate(folder: Path, pulsar: Pulsar, scans: int, seed: int) -> dict[Path, Bools]:
    """Write monthly scans, each with a table of its truth, and return each one's nulls."""
    rng = np.random.default_rng(seed)
    nulls = {}
    for day, path in _scan_paths(folder, pulsar, scans).items():
        scan = draw_scan(pulsar, rng)
        write_scan(path, pulsar, scan.profiles, day)
        atomic.write_text(path.with_suffix(".truth.csv"), _truth(pulsar, scan, day))
        nulls[path] = scan.null
    return nulls
