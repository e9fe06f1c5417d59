"""Turn data that are in Python's memory into scans: arrays, dicts, and loaded stacks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from psrnull._common.arguments import describe_value
from psrnull._common.arrays import Floats
from psrnull._common.names import is_pulsar_name
from psrnull.emission.search import find_emission, standardise_rows
from psrnull.errors import InputError
from psrnull.formats import npy
from psrnull.formats.archive import ProcessingHistory
from psrnull.formats.array_facts import ArrayFacts, read_facts, require_known_keys
from psrnull.formats.unrecorded import measure_sampled_share
from psrnull.notices import Notice
from psrnull.options import MIN_BINS
from psrnull.prepare.loaded import LoadedStack, convert_to_scans
from psrnull.pulses import rotations
from psrnull.pulses.phase import choose_search_bins
from psrnull.pulses.scans import make_scan
from psrnull.pulses.stack import Scan

# Two cures, for the errors about an array of the wrong form.
_WANTED = "Give a (pulse, bin) array of real numbers, with a row for each rotation."
_TO_FIT = "Intensities that are summed already go to `psrnull.fit(on, off)`."
_PROBED = 1024  # so many pulses are enough to tell whether an array is transposed
_MOST_BINS = 2**14  # no profile is taken to have more bins, so more rows than this must be pulses
_CLEAR = 10.0  # the S/N of a profile above which the pulsar counts as clearly seen
# Sigmas by which an array must be smoother down its columns than along its rows. It is high, since
# this test overrules a pulsar that is clear in the array as given.
_SMOOTHER_SIGMAS = 5.0
# The same, if the array as given shows no clear pulsar. It is low, since a few narrow pulses give
# little evidence, and a warning too many does less harm than one too few.
_SMOOTHER_SIGMAS_IF_UNCLEAR = 2.0
_FLICKER = 1.5  # times the usual scatter of a row, which noise does not reach in 50 values or more


@dataclass(frozen=True)
class InMemoryData:
    """A copy of the user's array or loaded stack, with the scans that it holds.

    It is a copy so that neither psrnull nor the user can change the other's data.
    """

    description: str  # stands for the data in the Python call that a result records
    profiles: Floats  # (pulse, bin), or (pulse, polarisation, bin)
    scans: tuple[Scan, ...]
    origins: tuple[Path, ...] = ()  # the files that it was loaded from

    @classmethod
    def from_array(cls, array: Any, name: str) -> "InMemoryData":
        """Copy a (pulse, bin) array, which may be masked, into one scan of this `name`.

        Raises:
            InputError: If the array has the wrong shape or type, or is clearly transposed.
        """
        # One or two bare rows are more likely to be the on- and the off-pulse intensities.
        _require_pulse_array(np.asarray(np.ma.getdata(array)), name, fewest_rows=3)
        return cls._from_array_with_facts(array, {}, name)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], name: str) -> "InMemoryData":
        """Copy a dict's `data`, and its facts, into one scan. It has this `name`, or the dict's.

        Raises:
            InputError: As `from_array` does, and for a wrong key or unit.
        """
        require_known_keys(list(content), "The dict" if name == "array" else f"The dict of {name}")
        try:
            content = dict(content)
        except ValueError as error:  # from a .npz file that is open, and reads its arrays only now
            raise InputError(f"{name} cannot be read: {error}.", "Give the file's name.") from None
        array = content["data"]
        if isinstance(array, list | tuple):
            array = stack_rows(array)
        if not hasattr(array, "__array__"):
            raise InputError(f"`data` of {name} cannot be {describe_value(array)}.", _WANTED)
        _require_pulse_array(np.asarray(np.ma.getdata(array)), name, fewest_rows=1)
        return cls._from_array_with_facts(array, content, name)

    @classmethod
    def _from_array_with_facts(
        cls, array: Any, content: Mapping[str, Any], name: str
    ) -> "InMemoryData":
        """Copy an array into one scan, with the facts that `content` has for it."""
        facts = read_facts(content, np.shape(array), name)
        if facts.name and not is_pulsar_name(facts.name):
            name = facts.name
        profiles = _copy_profiles(array, name)
        archive = npy.wrap_as_archive(profiles, Path(name), facts)
        total = profiles
        if profiles.ndim == 3:
            total = archive.read_total_intensity(np.arange(archive.nsub))[:, 0]
        scan = replace(
            make_scan(archive),
            in_memory=True,
            notices=_check_masked_bins(total, name) + _check_orientation(total, name),
            past=ProcessingHistory(sampled=measure_sampled_share(archive)),
        )
        return cls(_describe_array(profiles.shape, facts), profiles, (scan,))

    @classmethod
    def from_stack(cls, stack: LoadedStack) -> "InMemoryData":
        """Copy what `psrnull.load` gave, with any changes that the user has made to it."""
        stack.require_valid_arrays()
        name = stack.scans[0].name
        profiles = _copy_profiles(stack.data, name)
        notices = _check_masked_bins(profiles, name)
        first, *others = convert_to_scans(stack, profiles)
        first = replace(first, notices=(*first.notices, *notices))
        scans = (first, *others)
        paths = (path for scan in stack.scans for path in scan.paths)
        origins = tuple(path for path in dict.fromkeys(paths) if path.is_file())
        names = ", ".join(scan.name for scan in scans)
        return cls(f"<stack in memory, loaded from {names}>", profiles, scans, origins)

    def is_untimed_copy_of(self, other: "InMemoryData") -> bool:
        """Tell whether these data equal the `other`'s, and have no times that would reveal that."""
        untimed = not rotations.is_timed(self.scans[0].timing)
        return untimed and np.array_equal(self.profiles, other.profiles, equal_nan=True)


def stack_rows(rows: Sequence[Any]) -> Any:
    """Make one masked array from a list of profiles, and refuse rows that do not match."""
    try:
        return np.ma.array(rows)
    except (TypeError, ValueError):
        raise InputError(
            "The data are a list of rows that differ in length or kind.",
            "Give every pulse the same bins, or make a (pulse, bin) array of each scan.",
        ) from None


def _describe_array(shape: tuple[int, ...], facts: ArrayFacts) -> str:
    """Describe an array as a call would give it: alone, or in a dict with its facts."""
    array = f"<array of shape {shape}>"
    stated = {
        "mjd": facts.mjd,
        "period": facts.period_s,
        "turns": facts.turns,
        "frequency": facts.frequency_mhz,
        "polarisation": facts.polarisation if len(shape) == 3 else None,
        "name": facts.name,
    }
    items = "".join(f", {key!r}: {value!r}" for key, value in stated.items() if value is not None)
    return f"{{'data': {array}{items}}}" if items else array


def _copy_profiles(array: Any, name: str) -> Floats:
    """Copy an array of pulses in single precision, with NaN for what is masked."""
    values = np.asarray(np.ma.getdata(array))
    npy.check_precision(values, name)
    with np.errstate(over="ignore"):
        profiles = np.array(values, np.float32, order="C")
    profiles[np.ma.getmaskarray(array)] = np.nan
    return profiles


def _check_masked_bins(profiles: Floats, name: str) -> tuple[Notice, ...]:
    """Warn of (pulse, bin) rows that are only partly NaN, since they are lost whole.

    Raises:
        InputError: If no row is left.
    """
    missing = ~np.isfinite(profiles)
    if missing.any(axis=1).all():
        raise InputError(
            f"Every pulse of {name} has a bin that is masked or not a number.",
            "psrnull cannot use a pulse with a missing bin. Check that the array is (pulse, bin). "
            "To keep some phases out of the baseline fit, do not mask them, but list them under "
            "`exclude` in the windows.",
        )
    partly_masked = np.count_nonzero(missing.any(axis=1) & ~missing.all(axis=1))
    if not partly_masked:
        return ()
    notice = Notice(
        "partly_masked",
        f"{partly_masked} pulses of {name} have some bins that are masked or NaN, so those pulses "
        "were left out. If bright values were masked, as by sigma clipping, bursts were lost and "
        "the nulling fraction is too high.",
    )
    return (notice,)


def _require_pulse_array(values: np.ndarray[Any, Any], name: str, fewest_rows: int) -> None:
    """Refuse anything but real numbers on two or three axes, with enough pulses and bins."""
    if values.dtype.names:
        raise InputError("The data are a table, and not profiles.", f"{_WANTED} {_TO_FIT}")
    if values.dtype.kind not in "fiu":
        raise InputError(
            f"The values of {name} are of type {values.dtype}, and not real numbers.", _WANTED
        )
    if values.ndim > 3:
        hint = "Dedisperse, and average over the channels, or give the archive itself."
    elif values.ndim == 3:
        if values.size and values.shape[2] >= MIN_BINS:
            return
        hint = "With polarisations, the shape is (pulse, polarisation, bin)."
    elif values.ndim < 2 or len(values) < fewest_rows or values.shape[1] < MIN_BINS:
        hint = _TO_FIT
    else:
        return
    subject = "The data are" if name == "array" else f"{name} is"
    raise InputError(f"{subject} {describe_value(values)}.", f"{_WANTED} {hint}")


def _check_orientation(profiles: Floats, name: str) -> tuple[Notice, ...]:
    """Warn of an array whose values look like (bin, pulse). Refuse it if its shape does too.

    The shape does if the number of rows is a power of two, and the number of columns is not.
    """
    if not _is_likely_transposed(profiles):
        return ()
    problem = f"{name}, of shape {profiles.shape}, looks like (bin, pulse), and not (pulse, bin)."
    rows_like_bins, columns_like_bins = (size.bit_count() == 1 for size in profiles.shape)
    if rows_like_bins and not columns_like_bins:
        raise InputError(
            problem,
            "Give its transpose, `array.T`. If it is right as it is, give it as a NumPy file.",
        )
    text = (
        f"{problem} If the axes are swapped, the nulling fraction is meaningless, and you must "
        "give `array.T`. RFI can also make a correct array look like this."
    )
    return (Notice("transposed", text),)


def _is_likely_transposed(profiles: Floats) -> bool:
    """Tell whether the pulsar is clearer when the array's columns are read as pulses.

    Read that way, rotations with interference or at another level pass for a pulsar. So the values
    must also be smoother down the columns. Subpulses, interference and baselines are all smooth
    within a rotation, and differ from one rotation to the next.
    """
    values = profiles[np.isfinite(profiles).all(axis=1)]
    if not MIN_BINS <= len(values) <= _MOST_BINS:
        return False
    snr_as_given = _measure_profile_snr(values)
    if snr_as_given > _CLEAR:
        sigmas = _SMOOTHER_SIGMAS
    elif _has_flickering_peak(values):
        # A pulse of a bin or two is smooth in neither direction, so only evidence against counts.
        sigmas = -_SMOOTHER_SIGMAS_IF_UNCLEAR
    else:
        sigmas = _SMOOTHER_SIGMAS_IF_UNCLEAR
    if not _is_smoother_down_columns(values, sigmas):
        return False
    return _measure_profile_snr(values.T) > max(snr_as_given, _CLEAR)


def _has_flickering_peak(profiles: Floats) -> bool:
    """Tell whether the highest row changes much more from value to value than the others do.

    A pulsar's brightest bin does so from pulse to pulse. A rotation at a higher level does not.
    """
    scatter = np.diff(profiles, axis=1).std(axis=1)
    return bool(scatter[profiles.mean(axis=1).argmax()] > _FLICKER * np.median(scatter))


def _measure_profile_snr(pulses: Floats) -> float:
    """Search a sample of (pulse, bin) rows for emission, and give its profile's S/N; 0 if none."""
    rows = standardise_rows(
        pulses[:: len(pulses) // _PROBED + 1], choose_search_bins(pulses.shape[1])
    )
    emission = find_emission(rows)
    return float(np.linalg.norm(emission.profile[emission.mask]))


def _is_smoother_down_columns(profiles: Floats, sigmas: float) -> bool:
    """Tell whether values change less from row to row than along a row, by so many `sigmas`."""
    values = profiles[:_PROBED].astype(float)
    # The rows' levels say nothing: they are the baseline one way, and the mean profile the other.
    values -= np.median(values, axis=1, keepdims=True)
    below = values[1:, :-1]
    beside = values[:-1, 1:]
    # The squared step to the next column, less that to the next row. For noise its mean is 0.
    excess = (below - beside) * (2 * values[:-1, :-1] - below - beside)
    return bool(excess.sum() > sigmas * np.sqrt(np.sum(excess**2)))
