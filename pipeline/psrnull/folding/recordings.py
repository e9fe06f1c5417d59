"""Sort files of unfolded data into scans. A scan is one unbroken observation."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from psrnull.errors import InputError
from psrnull.formats.archive import SECONDS_PER_DAY, Observation
from psrnull.formats.recording import Packing, Recording, SearchFile
from psrnull.formats.registry import open_recording
from psrnull.formats.sites import find_site_name
from psrnull.notices import Notice
from psrnull.options import SUMMED_PRODUCTS, Options

# Times this close count as equal. SIGPROC's start is a float64 MJD, which writers round further.
_CLOCK_TOLERANCE_S = 2e-5
_COMPARED_BYTES = 2**16  # of two files' data, to tell whether one is a copy of the other


@dataclass(frozen=True)
class RawScan:
    """The files of one unfolded scan, in order of time. Times are seconds since MJD `day` began."""

    files: tuple[Recording, ...]

    @property
    def name(self) -> str:
        """The path of the first file, by which messages name the scan."""
        return str(self.files[0].path)

    @property
    def observation(self) -> Observation:
        """The source, telescope and band, from the first file's header."""
        return self.files[0].observation

    @property
    def day(self) -> int:
        """The whole MJD from which the scan's times count."""
        return self.files[0].day

    @property
    def sample_s(self) -> float:
        """The time from one sample to the next."""
        return self.files[0].sample_s

    @property
    def start_s(self) -> float:
        """The time at which the first sample begins."""
        return self.files[0].start_s

    @property
    def stop_s(self) -> float:
        """The time at which the last sample ends."""
        return self.start_s + self.nsamples * self.sample_s

    @property
    def nsamples(self) -> int:
        """The number of samples from the first to the last, counting any that are missing."""
        return self.list_file_starts()[-1] + self.files[-1].nsamples

    @property
    def search_files(self) -> tuple[SearchFile, ...]:
        """All the files if they hold spectra, and none if they hold voltages."""
        return tuple(file for file in self.files if isinstance(file, SearchFile))

    @property
    def packing(self) -> Packing:
        """The layout of a stored spectrum. Only a scan of search-mode data has one."""
        return self.search_files[0].packing

    @property
    def maybe_dedispersed(self) -> bool:
        """Whether any file's header suggests that its channels are aligned already."""
        return any(file.maybe_dedispersed for file in self.search_files)

    def list_file_starts(self) -> list[int]:
        """List the sample of the scan at which each file begins, allowing for gaps between them."""
        starts = [0]
        for before, after in pairwise(self.files):
            gap = (
                0
                if _is_adjoining(before, after)
                else round(_compute_gap_s(before, after) / self.sample_s)
            )
            starts.append(starts[-1] + before.nsamples + gap)
        return starts

    @property
    def dropped_s(self) -> float:
        """The seconds of data that are missing between rows and between files; 0 for baseband."""
        if not self.search_files:
            return 0.0
        stored_samples = sum(
            int((file.row_stops - file.row_starts).sum()) for file in self.search_files
        )
        return (self.nsamples - stored_samples) * self.sample_s


def group_scans(paths: Iterable[Path]) -> list[list[Path]]:
    """Group files of unfolded data by scan, as `open_raw_scans` does, and give only their paths.

    Returns:
        The paths of each scan. The scans, and the files of each, are in order of time.
    """
    return [[file.path for file in scan.files] for scan in open_raw_scans(paths)]


def open_raw_scans(paths: Iterable[Path]) -> list[RawScan]:
    """Read the headers of files of unfolded data, and sort the files into scans.

    Files form one scan if they share a source and set-up, and either share the start of their scan
    or follow one another without a gap. A file that is given twice, or with a copy, counts once.

    Returns:
        The scans, in order of time.

    Raises:
        InputError: If a file is not readable raw data, or could continue two different scans.
    """
    files = _settle_start_times([open_recording(Path(path)) for path in paths])
    files.sort(key=_make_time_key)
    scans: list[list[Recording]] = []
    for file in files:
        if any(_is_copy(scan[-1], file) for scan in scans):
            continue
        earlier = [scan for scan in scans if _can_continue(scan[-1], file)]
        if len(earlier) > 1:
            raise InputError(
                f"{file.path} could continue either {earlier[0][-1].path} or "
                f"{earlier[1][-1].path}, which cover the same time and band.",
                "Fold each beam or polarisation on its own.",
            )
        if earlier:
            earlier[0].append(file)
        else:
            scans.append([file])
    return [RawScan(tuple(scan)) for scan in scans]


def apply_user_settings(scan: RawScan, options: Options) -> RawScan:
    """Return the scan with the user's `telescope` and `polarisation` in place of the headers'."""

    def override_header(file: Recording) -> Recording:
        """Return one file's header with the telescope and polarisations that the user gave."""
        if options.telescope:
            file = replace(file, observation=_rename_site(file.observation, options.telescope))
        if options.polarisation and isinstance(file, SearchFile):
            summed = min(SUMMED_PRODUCTS[options.polarisation.upper()], file.packing.npol)
            packing = replace(file.packing, summed=summed)
            return replace(file, packing=packing, polarisations_named=True)
        return file

    return RawScan(tuple(override_header(file) for file in scan.files))


def _rename_site(observation: Observation, telescope: str) -> Observation:
    """Give a header another telescope, and drop its coordinates if they go with another site."""
    if find_site_name(telescope) != find_site_name(observation.telescope):
        observation = replace(observation, site_m=(0.0, 0.0, 0.0))
    return replace(observation, telescope=telescope)


def _settle_start_times(files: Sequence[Recording]) -> list[Recording]:
    """Correct the start of PSRFITS files whose headers may give their own start or their scan's.

    These are the files that count earlier rows in NSUBOFFS, but whose OFFS_SUB starts again from
    zero. Most of them give their scan's start, as the reader assumed. Those that digifits wrote
    from 2016 to 2018 give their own, and only the other files of the scan can show which it is.
    """
    files_by_setup = defaultdict(list)
    for file in files:
        if isinstance(file, SearchFile):
            files_by_setup[_make_setup_key(file)].append(file)

    def settle_start(file: Recording) -> Recording:
        """Keep or correct one file's start, or add a warning if no other file decides it."""
        if not (isinstance(file, SearchFile) and file.assumed_offset_s):
            return file
        others = [other for other in files_by_setup[_make_setup_key(file)] if other is not file]
        if any(_has_same_scan_start(file, other) for other in others):
            return file
        # If each header gives its file's own start, two files agree on when the scan began.
        origin_s = file.scan_start_s - file.assumed_offset_s
        for other in others:
            other_origin_s = other.scan_start_s - other.assumed_offset_s
            if abs(
                _compute_day_offset_s(file, other) + other_origin_s - origin_s
            ) < _choose_tolerance_s(file):
                start_s = file.start_s - file.assumed_offset_s
                return replace(file, scan_start_s=origin_s, start_s=start_s)
        notice = Notice(
            "files_missing",
            f"The start time of {file.path.name} is uncertain. Its NSUBOFFS says that it "
            f"continues an earlier file, so it was taken to begin {file.assumed_offset_s:g} s "
            "after the start in its header. That is wrong for some files from digifits. Give the "
            "scan's first file too.",
        )
        return replace(file, notices=(*file.notices, notice))

    return [settle_start(file) for file in files]


def _choose_tolerance_s(file: Recording) -> float:
    """Give the time within which two files' times agree: one sample, or the clock's rounding."""
    return max(file.sample_s, _CLOCK_TOLERANCE_S)


def _compute_day_offset_s(one: Recording, other: Recording) -> float:
    """Compute the seconds to add to `other`'s times, so that they count from `one`'s day."""
    return (other.day - one.day) * SECONDS_PER_DAY


def _has_same_scan_start(one: Recording, other: Recording) -> bool:
    """Tell whether two files give the same time for the start of their scan."""
    apart_s = _compute_day_offset_s(one, other) + other.scan_start_s - one.scan_start_s
    return abs(apart_s) < _CLOCK_TOLERANCE_S


def _make_time_key(file: Recording) -> tuple[float, str]:
    """Make a key that sorts files by their start time, and then by their path."""
    return file.day * SECONDS_PER_DAY + file.start_s, str(file.path)


def _make_setup_key(file: Recording) -> tuple[object, ...]:
    """Make a key of what stays the same through a scan: observation, sampling time and packing.

    The position on the sky is left out, because it may be written anew in each file.
    """
    packing = file.packing if isinstance(file, SearchFile) else None
    return replace(file.observation, ra="", dec=""), file.sample_s, packing


def _compute_gap_s(before: Recording, after: Recording) -> float:
    """Compute the time from the end of one file to the start of the next; negative for overlap."""
    return _compute_day_offset_s(before, after) + after.start_s - before.stop_s


def _is_adjoining(before: Recording, after: Recording) -> bool:
    """Tell whether `after` begins where `before` ends, within the tolerance of their times."""
    return abs(_compute_gap_s(before, after)) < _choose_tolerance_s(before)


def _can_continue(before: Recording, after: Recording) -> bool:
    """Tell whether `after` can be the next file of the scan whose last file so far is `before`."""
    if _make_setup_key(before) != _make_setup_key(after):
        return False
    same_scan = _has_same_scan_start(before, after)
    if isinstance(after, SearchFile):
        return _is_adjoining(before, after) or (same_scan and _compute_gap_s(before, after) > 0)
    return same_scan and after.start_s > before.start_s


def _is_copy(one: Recording, other: Recording) -> bool:
    """Tell whether two files have the same times and set-up, and the same data in their middle."""
    if (one.day, one.start_s, one.nsamples) != (other.day, other.start_s, other.nsamples):
        return False
    return _make_setup_key(one) == _make_setup_key(other) and _read_middle_bytes(
        one.path
    ) == _read_middle_bytes(other.path)


def _read_middle_bytes(path: Path) -> bytes:
    """Read some data from the middle of a file, to compare it with another.

    The beams of one observation may differ in nothing but their data.
    """
    with path.open("rb") as file:
        file.seek(path.stat().st_size // 2)
        return file.read(_COMPARED_BYTES)
