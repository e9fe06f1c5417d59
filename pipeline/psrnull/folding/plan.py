"""Choose a fold's phase predictor, DM and number of bins, before any data are folded."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.errors import InputError
from psrnull.folding.recordings import RawScan
from psrnull.formats import par, polyco, tempo2
from psrnull.formats.archive import MAX_BINS, SECONDS_PER_DAY, Frame, Observation
from psrnull.formats.astrometry import extract_astrometry, locate_pulsar
from psrnull.formats.files import read_text
from psrnull.formats.position import find_conflict_with_name, format_position
from psrnull.formats.predictor import MAX_SPIN_HZ, MIN_SPIN_HZ, ConstantPeriod, Predictor
from psrnull.formats.psrfits_writer import Subint
from psrnull.formats.sites import find_site_name
from psrnull.notices import Notice
from psrnull.options import MAX_DM, MIN_BINS, Options

MAX_ROTATIONS = 2**23  # a scan that spans more is refused

_DEFAULT_BINS = 1024  # the most bins, unless the user asks for more
# If rounding down to a power of two would leave fewer bins than this, each sample gets a bin
# instead.
_COARSE_BINS = 64
_SAMPLES_PER_BIN = 1.2  # the fewest that DSPSR allows when it chooses the bins
_COVERAGE_STEP_S = 5.0  # the spacing of the times at which the predictor is checked to be valid
# The hours and minutes of right ascension, and the degrees of declination, in a pulsar's name.
_PULSAR_NAME = re.compile(r"(\d\d)(\d\d)([-+]\d\d)")


@dataclass(frozen=True)
class FoldPlan:
    """Everything that an engine needs to fold one scan."""

    scan: RawScan
    observation: Observation  # with the DM to fold at, and the position of any timing model
    predictor: Predictor
    period_s: float  # at the start of the scan
    nbin: int
    subbands: int | None  # the number that the user asked for, if any
    rfi: bool  # whether to leave noisy channels out of their subbands
    notices: tuple[Notice, ...]

    def find_rotation_starts_s(self) -> Floats:
        """Find each time within the scan at which the phase is zero at the centre frequency.

        Returns:
            The times in order, in seconds since the scan's day began.

        Raises:
            InputError: If the predictor's phase does not advance steadily.
        """
        scan = self.scan
        frequency_mhz = self.observation.centre_mhz
        ends_s = np.array([scan.start_s, scan.stop_s])
        end_phases = self.predictor.predict_phase(scan.day, ends_s, frequency_mhz)
        origin = int(end_phases.whole[0])
        first_phase, last_phase = end_phases.count_turns_since(origin)
        if (
            not abs((last_phase - first_phase) * self.period_s / (scan.stop_s - scan.start_s) - 1)
            < 0.1
        ):
            raise _make_erratic_phase_error(scan)
        # Rounding must not cost the rotation that begins with the first sample.
        turns = np.arange(math.ceil(first_phase - 1e-6), math.floor(last_phase + 1e-6) + 1)
        times_s = np.interp(turns, [first_phase, last_phase], ends_s)
        # Newton's method refines the interpolated times.
        for _ in range(4):
            error = (
                self.predictor.predict_phase(scan.day, times_s, frequency_mhz).count_turns_since(
                    origin
                )
                - turns
            )
            times_s -= error / self.predictor.predict_frequency_hz(scan.day, times_s, frequency_mhz)
        periods_s = 1 / self.predictor.predict_frequency_hz(scan.day, times_s[1:], frequency_mhz)
        if not (np.abs(np.diff(times_s) / periods_s - 1) < 0.01).all():
            raise _make_erratic_phase_error(scan)
        return times_s


@dataclass(frozen=True)
class RotationStream:
    """What a folding engine gives: whole, dedispersed rotations that are made on demand."""

    frequencies_mhz: Floats  # (subband,)
    count: int  # of the rotations that `subints` will yield
    subints: Iterator[Subint]  # their epochs are since the scan's day began
    notices: list[Notice]


def make_plan(scan: RawScan, options: Options) -> FoldPlan:
    """Choose the predictor, the DM and the number of bins for a scan, and gather the warnings.

    Raises:
        InputError: If the predictor or a needed DM is missing, if the predictor does not suit the
            scan, or if the scan has too many rotations or too few samples in each.
    """
    predictor, predictor_notices = _make_predictor(scan, options)
    _require_coverage(scan, predictor, options)
    observation = replace(
        scan.observation,
        source=scan.observation.source or predictor.source,
        dm=_choose_dm(scan, predictor, options),
    )
    if options.par is not None:
        observation = _adopt_model_position(observation, options.par, scan.day)
    spin_hz = predictor.predict_frequency_hz(
        scan.day, np.array([scan.start_s]), observation.centre_mhz
    )[0]
    if not MIN_SPIN_HZ <= spin_hz <= MAX_SPIN_HZ:
        raise _make_erratic_phase_error(scan)
    period_s = 1 / float(spin_hz)
    _require_foldable_length(scan, period_s)
    nbin = _choose_nbin(scan, period_s, options.nbin)
    notices = [*_warn_of_input_data(scan), *_warn_of_site_number(options), *predictor_notices]
    if options.nbin and nbin < options.nbin:
        notices.append(
            Notice(
                "too_many_bins",
                f"The profiles have {nbin} bins, not {options.nbin} as you asked. A rotation "
                f"lasts only {period_s / scan.sample_s:.1f} samples, and every bin needs at least "
                "one sample.",
            )
        )
    if _is_different_pulsar(observation.source, predictor.source):
        notices.append(
            Notice(
                "predictor_source",
                f"The predictor is for {predictor.source}, but the scan's header names "
                f"{observation.source}. Another pulsar's predictor would smear the pulse.",
            )
        )
    if _is_barycentred(scan):
        notices.append(
            Notice(
                "barycentred",
                "The scan is barycentred already, so the times of its pulses are not arrival "
                "times at the telescope.",
            )
        )
    return FoldPlan(
        scan=scan,
        observation=observation,
        predictor=predictor,
        period_s=period_s,
        nbin=nbin,
        subbands=options.subbands,
        rfi=options.rfi,
        notices=tuple(notices),
    )


def _adopt_model_position(observation: Observation, model: Path, mjd: float) -> Observation:
    """Add a timing model's astrometry to a header, and put its position in RA and DEC too.

    PSRCHIVE keeps only RA and DEC when it writes the archive again. They stay as they are if the
    model's position contradicts the pulsar's name.
    """
    astrometry = extract_astrometry(read_text(model, "timing model"))
    observation = replace(observation, astrometry=astrometry)
    located = locate_pulsar(astrometry, mjd)
    if located is None or find_conflict_with_name(located.position, observation.source):
        return observation
    ra, dec = format_position(located.position)
    return replace(observation, ra=ra, dec=dec)


def _warn_of_site_number(options: Options) -> Iterator[Notice]:
    """Yield a warning if `--telescope` is a digit, which SIGPROC gives to another site."""
    code = options.telescope or ""
    if code.isdigit() and (site := find_site_name(code)):
        yield Notice(
            "telescope_guessed",
            f"--telescope {code} was read as TEMPO's code for {site}. SIGPROC numbers the "
            "telescopes differently, so if you meant SIGPROC's number, give the telescope's name "
            "instead.",
        )


def _warn_of_input_data(scan: RawScan) -> Iterator[Notice]:
    """Yield the first search-mode file's warnings, and one if its polarisations were guessed."""
    if not scan.search_files:
        return
    file = scan.search_files[0]
    yield from file.notices
    if not file.polarisations_named:
        count, feeds = ("two", "AABB") if file.packing.npol == 2 else ("four", "AABBCRCI")
        guess, other = (feeds, "IQUV") if file.packing.summed == 2 else ("IQUV", feeds)
        yield Notice(
            "polarisation_guessed",
            f"{file.path.name} does not name its {count} polarisations, so psrnull assumed "
            f"{guess} to form the total intensity. If that is wrong, give --polarisation {other}.",
        )


def describe_remedy_if_aligned(scan: RawScan) -> str:
    """Give the sentence that advises `--dm 0` if the channels are aligned at the header's DM."""
    return (
        f"Its header notes a DM of {scan.observation.dm:g} (refdm). If its channels are already "
        "aligned at that DM, give --dm 0."
    )


def _is_barycentred(scan: RawScan) -> bool:
    """Tell whether the scan's times refer to the barycentre, or any place but the telescope."""
    return scan.observation.frame != Frame.TOPOCENTRIC


def _make_predictor(scan: RawScan, options: Options) -> tuple[Predictor, list[Notice]]:
    """Make the phase predictor from `period`, `par` or `polyco`, and give any warnings with it."""
    if options.period is not None:
        return ConstantPeriod(options.period, scan.day, scan.start_s), []
    if _is_barycentred(scan):
        raise InputError(
            f"{scan.name} is barycentred, but --par and --polyco predict the phase at a telescope.",
            "Fold it with --period, or give the topocentric data.",
        )
    if options.par is not None:
        fitted = par.make_polyco(options.par, scan.observation, scan.day, scan.start_s, scan.stop_s)
        notices = list(fitted.notices)
        site = scan.observation.backend, scan.observation.telescope
        if site == ("SIGPROC", "ATA") and not options.telescope:
            notices.append(
                Notice(
                    "telescope_guessed",
                    "The header gives SIGPROC telescope 9, which psrnull read as the ATA, as "
                    "PRESTO does. If the data come from Green Bank's 140-foot telescope, give "
                    "--telescope GB140.",
                )
            )
        return fitted, notices
    if options.polyco is not None:
        text = read_text(options.polyco, "predictor")
        parse = (
            tempo2.parse_tempo2_predictor
            if tempo2.is_tempo2_predictor(text)
            else polyco.parse_polyco
        )
        return parse(text, options.polyco), []
    raise InputError(
        f"{scan.name} is not folded yet, and folding needs the pulsar's phase.",
        "Give --polyco FILE, --par FILE or --period SECONDS.",
    )


def _require_coverage(scan: RawScan, predictor: Predictor, options: Options) -> None:
    """Raise an InputError unless the predictor is valid all through the scan."""
    count = 2 + int((scan.stop_s - scan.start_s) / _COVERAGE_STEP_S)
    times_s = np.linspace(scan.start_s, scan.stop_s, count)
    outside_s = times_s[~predictor.covers(scan.day, times_s)]
    if len(outside_s):
        first, last = scan.day + outside_s[[0, -1]] / SECONDS_PER_DAY
        raise InputError(
            f"{options.polyco} does not cover {scan.name} from MJD {first:.5f} to {last:.5f}.",
            "Make a predictor for the whole scan, or give --par.",
        )


def _choose_dm(scan: RawScan, predictor: Predictor, options: Options) -> float:
    """Choose the DM to fold at: the user's, or else the predictor's.

    The header's DM is taken only for data of one channel, where it shifts nothing. For other data
    without a DM, an InputError is raised.
    """
    header_dm = scan.observation.dm
    if options.dm is not None:
        return options.dm
    if predictor.dm is not None and 0 < predictor.dm <= MAX_DM:
        return predictor.dm
    if scan.search_files and scan.packing.nchan == 1:
        return header_dm
    # A header's DM is often that of another source, or of none: it is offered, not used.
    cure = "Give the pulsar's DM with --dm"
    cure += f"; the file's header notes {header_dm:g}." if header_dm else "."
    if scan.maybe_dedispersed:
        cure = f"{describe_remedy_if_aligned(scan)} If not, give the pulsar's DM."
    raise InputError(f"No dispersion measure (DM) was given for the channels of {scan.name}.", cure)


def _require_foldable_length(scan: RawScan, period_s: float) -> None:
    """Refuse a scan that spans too many rotations, or of which more than 99% is missing."""
    duration_s = scan.stop_s - scan.start_s
    if duration_s / period_s > MAX_ROTATIONS:
        raise InputError(
            f"{scan.name} spans {duration_s / period_s:.3g} rotations of {period_s:g} s, "
            f"and the limit is {MAX_ROTATIONS:,}.",
            "Check the period, or fold fewer files at a time.",
        )
    if scan.dropped_s > 0.99 * duration_s:
        raise InputError(
            f"{scan.name} and the rest of its scan span {duration_s:g} s, but the data for that "
            "time are nearly all missing.",
            "Give the files between them as well, or fold each on its own.",
        )


def _choose_nbin(scan: RawScan, period_s: float, wanted: int | None) -> int:
    """Choose the number of bins, never so many that one could go without a sample.

    `wanted` is taken if it is possible. Otherwise the number is the largest power of two that the
    samples allow, up to `_DEFAULT_BINS` if none was wanted, or a bin a sample if there are few.
    """
    samples = period_s / scan.sample_s
    # The apparent period changes through a scan, by up to a part in a thousand in a binary.
    fewest_samples = samples * 0.998
    if wanted and wanted <= min(fewest_samples, MAX_BINS):
        return wanted
    if samples < _SAMPLES_PER_BIN * MIN_BINS:
        raise InputError(
            f"A rotation of {period_s:g} s lasts only {samples:.1f} samples of {scan.name}.",
            "Check the period, which is in seconds.",
        )
    power_of_two = 2 ** int(math.log2(samples / _SAMPLES_PER_BIN))
    if power_of_two < _COARSE_BINS:
        return int(fewest_samples)
    return min(power_of_two, MAX_BINS if wanted else _DEFAULT_BINS)


def _is_different_pulsar(name: str, other_name: str) -> bool:
    """Tell whether two names lie further apart on the sky than one pulsar's B and J names can.

    The answer is False if either name holds no position.
    """
    position, other = _PULSAR_NAME.search(name), _PULSAR_NAME.search(other_name)
    if position is None or other is None:
        return False
    hours, minutes, degrees = np.array(position.groups(), int) - np.array(other.groups(), int)
    # Right ascension wraps around after 1440 minutes.
    minutes_apart = abs((60 * hours + minutes + 720) % 1440 - 720)
    return bool(minutes_apart > 15 or abs(degrees) > 1)


def _make_erratic_phase_error(scan: RawScan) -> InputError:
    """Make the error for a predictor whose phase does not advance steadily through the scan."""
    return InputError(
        f"The predictor's phase does not advance steadily through {scan.name}.",
        "The predictor's blocks disagree with each other, or are damaged. Make it again.",
    )


def make_too_short_error(plan: FoldPlan) -> InputError:
    """Make the error for a scan that holds no whole, usable rotation once it is dedispersed."""
    return InputError(
        f"{plan.scan.name} has no whole rotation of {plan.period_s:g} s with usable data, once it "
        f"is dedispersed at a DM of {plan.observation.dm:g}.",
        "Check the period (in seconds) and the DM. Check also that the data are not all zapped.",
    )
