"""The shape that every folded format is read into."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, StrEnum
from functools import partial
from pathlib import Path

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.errors import InputError
from psrnull.notices import Notice

SECONDS_PER_DAY = 86400.0
MJD_ZERO = datetime(1858, 11, 17)
MAX_MJD = 500_000

# PSRCHIVE's and DSPSR's dispersion constant, in s MHz^2 cm^3 / pc.
_DISPERSION_CONSTANT = 1 / 2.41e-4

# PSRCHIVE's polarisation states, and how many polarisations each has.
POLARISATIONS = {"Intensity": 1, "PPQQ": 2, "Coherence": 4, "Stokes": 4}

# (subints, n) -> their first n polarisations, as a new float32 (subint, pol, channel, bin) array.
# A result holds these, and must be fit to pickle: so no closure, but a `partial` of a function.
Read = Callable[[Ints, int], Floats]

_BLOCK_SAMPLES = 2**18  # which stay in the processor's cache

# In a HISTORY row of an archive by psrnull, which PSRCHIVE keeps.
MIXED_MARK = "(neighbouring pulses may be mixed)"

MAX_BINS = 2**20
MAX_CHANNELS = 2**17
MAX_SAMPLES_PER_SUBINT = 2**29


def dispersion_delay_s(dm: float, frequency_mhz: Floats, reference_mhz: float) -> Floats:
    return _DISPERSION_CONSTANT * dm * (frequency_mhz**-2.0 - reference_mhz**-2.0)


def check_dimensions(path: Path, npol: int, nchan: int, nbin: int) -> None:
    """Refuse a header's sizes before anything is allocated from them."""
    if not (
        1 <= npol <= 4
        and 1 <= nchan <= MAX_CHANNELS
        and 1 <= nbin <= MAX_BINS
        and npol * nchan * nbin <= MAX_SAMPLES_PER_SUBINT
    ):
        raise InputError(
            f"{path} claims {npol} polarisations, {nchan} channels and {nbin} bins, "
            "which no real observation has.",
            "Its header is damaged: copy or fold the file again.",
        )


def damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path} is truncated or damaged: {cause}.",
        "Copy it again from its source, or fold the observation again.",
    )


class Dispersion(Enum):
    """What has been done about the delays between channels."""

    PRESENT = "not dedispersed"
    # `pam -D` turns each profile within its own subintegration: phases line up, pulses may not.
    ROTATED = "dedispersed after folding"
    REMOVED = "dedispersed"
    # `pam --DD` after `dspsr -K`: each subintegration holds one pulse, at many phases.
    RESTORED = "dedispersed before folding, then dispersed again"
    UNRECORDED = "dedispersed, before or after folding"

    @property
    def phases_aligned(self) -> bool:
        return self not in (Dispersion.PRESENT, Dispersion.RESTORED)

    @property
    def pulses_aligned(self) -> bool:
        """Whether all channels of a subintegration hold the same rotation, as far as is known."""
        return self not in (Dispersion.PRESENT, Dispersion.ROTATED)


@dataclass(frozen=True)
class Past:
    """What was done to an archive that bears on which rotation each of its bins belongs to.

    PSRCHIVE turns profiles in a circle, so what leaves one end of a subintegration enters at the
    other, a rotation out. A frequency of 0 is not recorded.
    """

    folded_mhz: float = 0.0  # the centre frequency at folding, to which `dspsr -K` refers
    folded_dm: float | None = None  # if it was changed since
    # A new DM may be a mere label. This one the channels are known to have been aligned at.
    aligned_dm: float | None = None
    possible_dms: tuple[float, ...] = ()  # later ones, at which they may have been aligned again
    # The DMs by which the channels may lag the header's account, each with its `aligned_dm`.
    possible_lags: tuple[tuple[float, float], ...] = ()
    folded_channel_mhz: float = 0.0  # the width of a channel at folding
    subband_mhz: float = 0.0  # the width of the bands that `psradd -R` joined
    turned: float = 0.0  # turns, by `pam -r`
    turned_by: str = ""  # steps that did not record their angle
    mixed: bool = False  # psrnull wrote it, and warned of mixed pulses
    sampled: float = 1.0  # the share of the bins that got a sample
    # Turns by which each channel's cut lies later than all this says.
    offsets: tuple[float, ...] = ()
    # For each channel, the frequency that its position angles refer to, if subbands were derotated.
    angles_mhz: tuple[float, ...] = ()


class Frame(StrEnum):
    """What a scan's times refer to. Its words go in HISTORY, which PSRCHIVE keeps."""

    TOPOCENTRIC = ""
    BARYCENTRIC = "(times at the barycentre and infinite frequency)"
    OTHER = "(times not at the telescope)"


@dataclass(frozen=True)
class Observation:
    """What was observed, and with what."""

    source: str = ""
    telescope: str = ""
    backend: str = ""
    ra: str = ""  # hh:mm:ss.s
    dec: str = ""  # dd:mm:ss.s
    centre_mhz: float = 0.0  # 0 when unknown
    bandwidth_mhz: float = 0.0  # negative when channel 0 is the highest
    dm: float = 0.0
    circular_feed: bool = False
    site_m: tuple[float, ...] = (0.0, 0.0, 0.0)  # ITRF, as the header has it
    frame: Frame = Frame.TOPOCENTRIC
    rm: float = 0.0  # rad / m^2
    derotated: bool = False  # Faraday rotation has been removed, towards the centre frequency
    calibrated: bool = False  # in polarisation
    # PSRFITS keywords and HISTORY columns on the receiver and its calibration. Of no use here, but
    # PSRCHIVE needs them to calibrate an archive that psrnull wrote.
    instrument: tuple[tuple[str, str | float], ...] = ()


@dataclass(frozen=True)
class Timing:
    """When each subintegration was taken. What a file does not say is NaN.

    Days and seconds are kept apart, because a float64 MJD resolves only 0.6 microseconds.
    """

    day: int  # MJD
    epoch_s: Floats  # topocentric UTC since `day` began; for a single pulse, the start of bin 0
    period_s: Floats
    duration_s: Floats

    @classmethod
    def unknown(cls, nsub: int) -> "Timing":
        blank = np.full(nsub, np.nan)
        return cls(0, blank, blank, blank)

    @classmethod
    def as_recorded(
        cls, day: int, epoch_s: Floats, period_s: Floats, duration_s: Floats
    ) -> "Timing":
        """A file's timing, with NaN in place of its placeholders and impossible values."""

        def positive(seconds: Floats) -> Floats:
            return np.where((seconds > 1e-6) & (seconds < 1e10), seconds, np.nan)

        dated = 0 < day < MAX_MJD and (np.abs(epoch_s) < 1e10).all()
        if not dated or (epoch_s.size > 1 and np.ptp(epoch_s) < 1e-6):
            day, epoch_s = 0, np.full(epoch_s.size, np.nan)
        return cls(day, epoch_s, positive(period_s), positive(duration_s))

    @property
    def has_epochs(self) -> bool:
        return bool(np.isfinite(self.epoch_s).all())

    @property
    def mjd(self) -> Floats:
        return self.day + self.epoch_s / SECONDS_PER_DAY

    @property
    def turns(self) -> Floats:
        """How many rotations each subintegration lasts."""
        return self.duration_s / self.period_s

    def mjd_at(self, phase: float | Floats) -> Floats:
        """When each row passes this phase, in turns after its epoch."""
        return self.day + (self.epoch_s + phase * self.period_s) / SECONDS_PER_DAY

    def seconds_since(self, day: int) -> Floats:
        return (self.day - day) * SECONDS_PER_DAY + self.epoch_s

    def select(self, rows: Bools | Ints | slice) -> "Timing":
        return Timing(self.day, self.epoch_s[rows], self.period_s[rows], self.duration_s[rows])


@dataclass(frozen=True)
class Archive:
    """A folded observation whose profiles stay on disk until they are asked for."""

    path: Path
    format: str
    observation: Observation
    timing: Timing
    dispersion: Dispersion
    nbin: int
    frequencies_mhz: Floats  # (subint, channel)
    weights: Floats  # (subint, channel); 0 is zapped
    read: Read = field(repr=False)
    polarisation: str = "Intensity"  # a key of POLARISATIONS
    notices: tuple[Notice, ...] = ()
    past: Past = Past()

    @property
    def nsub(self) -> int:
        return self.weights.shape[0]

    @property
    def nchan(self) -> int:
        return self.weights.shape[1]

    @property
    def aligned_dm(self) -> float:
        """The DM that the channels are aligned at, or are to be."""
        known = self.past.aligned_dm if self.dispersion.phases_aligned else None
        return self.observation.dm if known is None else known

    @property
    def angles_mhz(self) -> Floats:
        """For each channel, the frequency whose Faraday rotation it has."""
        if self.past.angles_mhz:
            return np.array(self.past.angles_mhz)
        if self.observation.derotated:
            return np.full(self.nchan, self.observation.centre_mhz)
        return np.asarray(self.frequencies_mhz.mean(axis=0, dtype=float))

    def total_intensity(self, subints: int | Ints) -> Floats:
        """A new (channel, bin) array for one subintegration or for each, without the weights."""
        rows = np.atleast_1d(subints)
        if self.polarisation in ("PPQQ", "Coherence"):
            both = self.read(rows, 2)
            total: Floats = both[:, 0] + both[:, 1]
        else:
            total = self.read(rows, 1)[:, 0]
        return total if np.ndim(subints) else total[0]

    def blocks(self, subints: Ints, npol: int = 1) -> list[Ints]:
        """Those subintegrations, in groups that are quick to read and to work on at once."""
        size = max(_BLOCK_SAMPLES // (npol * self.nchan * self.nbin), 1)
        return [subints[first : first + size] for first in range(0, subints.size, size)]


def from_memory(profiles: Floats) -> Read:
    """For (subint, channel, bin) total intensity."""
    return partial(_rows_of, profiles)


def _rows_of(profiles: Floats, subints: Ints, npol: int) -> Floats:
    return profiles[subints, None]


def one_by_one(read: Callable[[int, int], Floats]) -> Read:
    """For a format that is read a subintegration at a time."""
    return partial(_each, read)


def _each(read: Callable[[int, int], Floats], subints: Ints, npol: int) -> Floats:
    profiles = [read(subint, npol) for subint in subints.tolist()]
    return profiles[0][None] if len(profiles) == 1 else np.array(profiles)


def channel_centres_mhz(observation: Observation, nchan: int) -> Floats:
    return observation.centre_mhz + observation.bandwidth_mhz * (
        (np.arange(nchan) + 0.5) / nchan - 0.5
    )
