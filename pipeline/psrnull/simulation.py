"""Single-pulse archives of a made-up pulsar, whose nulls are known."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psrnull._common import atomic
from psrnull._common.arrays import Bools, Floats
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
_ENERGY_SCATTER = 0.3  # of the logarithm
_SYSTEM_LEVEL = 100.0  # in units of a channel's noise per bin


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

    def __post_init__(self) -> None:
        if not (0 <= self.null_fraction <= 1 and self.null_length >= 1 and self.snr >= 0):
            raise InputError(
                "This pulsar cannot be simulated.",
                "Give an NF from 0 to 1, a null length of 1 or more, and an S/N of 0 or more.",
            )

    @property
    def on_pulse(self) -> tuple[float, float]:
        return (self.phase - self.duty / 2) % 1, (self.phase + self.duty / 2) % 1


@dataclass(frozen=True)
class Simulated:
    """One scan."""

    profiles: Floats  # (pulse, channel, bin)
    null: Bools  # of the pulse whose middle is in each row
    energy: Floats


def draw_nulls(pulsar: Pulsar, count: int, rng: np.random.Generator) -> Bools:
    """A Markov chain. Where nulls that short cannot fill the fraction, they are made longer."""
    fraction = pulsar.null_fraction
    if fraction in (0, 1):
        return np.full(count, bool(fraction))
    leave = min(1 / pulsar.null_length, (1 - fraction) / fraction)
    enter = leave * fraction / (1 - fraction)
    null = np.empty(count, bool)
    chance = fraction
    for index, draw in enumerate(rng.random(count)):
        null[index] = draw < chance
        chance = 1 - leave if null[index] else enter
    return null


def draw_scan(pulsar: Pulsar, rng: np.random.Generator) -> Simulated:
    """A two-peaked pulse with lognormal energies, in white noise on a drifting baseline."""
    null = draw_nulls(pulsar, pulsar.pulses, rng)
    energy = ~null * rng.lognormal(-(_ENERGY_SCATTER**2) / 2, _ENERGY_SCATTER, pulsar.pulses)
    turns = (np.arange(pulsar.pulses * pulsar.nbin) + 0.5) / pulsar.nbin
    nearest = np.rint(turns - pulsar.phase).astype(int)
    across = (turns - pulsar.phase - nearest) / pulsar.duty
    shape = np.exp(-0.5 * ((across + 0.16) / 0.13) ** 2) + 0.6 * np.exp(
        -0.5 * ((across - 0.2) / 0.12) ** 2
    )
    flux = pulsar.snr * np.sqrt(pulsar.duty * pulsar.nbin / pulsar.nchan)
    series = shape * energy[nearest % pulsar.pulses] * flux / shape[: pulsar.nbin].sum()
    for turns_per_cycle in (3.7, 11.3, 47.0):
        drift = np.sin(2 * np.pi * (turns / turns_per_cycle + rng.random()))
        series += 0.1 * np.sqrt(turns_per_cycle / pulsar.nchan) * drift
    noise = rng.standard_normal((pulsar.pulses, pulsar.nchan, pulsar.nbin), np.float32)
    profiles = noise + (_SYSTEM_LEVEL + series).astype(np.float32).reshape(pulsar.pulses, 1, -1)
    return Simulated(profiles, null, energy)


def observation_of(pulsar: Pulsar) -> Observation:
    return Observation(pulsar.source, "GBT", "simulated", centre_mhz=820, bandwidth_mhz=-200, dm=30)


def subints_of(pulsar: Pulsar, profiles: Floats) -> Iterator[Subint]:
    for index, row in enumerate(profiles):
        epoch_s = _START_S + index * pulsar.period_s
        yield Subint(epoch_s, pulsar.period_s, pulsar.period_s, np.ones(len(row)), row)


def write_scan(path: Path, pulsar: Pulsar, profiles: Floats, day: int = _FIRST_MJD) -> None:
    observation = observation_of(pulsar)
    frequencies = channel_centres_mhz(observation, profiles.shape[1])
    subints = subints_of(pulsar, profiles)
    write_psrfits(path, observation, day, frequencies, subints, command=_COMMAND)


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
        seconds = _START_S + (np.arange(pulsar.pulses) + pulsar.phase) * pulsar.period_s
        rows = zip(day + seconds / SECONDS_PER_DAY, scan.null, scan.energy, strict=True)
        lines = [f"{i},{mjd:.10f},{int(null)},{e:.4f}\n" for i, (mjd, null, e) in enumerate(rows)]
        atomic.write_text(
            path.with_suffix(".truth.csv"), "pulse,mjd,null,energy\n" + "".join(lines)
        )
        nulls[path] = scan.null
    return nulls
