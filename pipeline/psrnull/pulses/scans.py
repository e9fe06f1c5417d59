"""Arrange archives into scans, in time order, with every rotation in them once.

A *scan* is one unbroken observation. It may be joined from several *pieces*: archives, less any
rows that another archive holds too.
"""

import filecmp
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull._common.names import normalise_name
from psrnull.errors import InputError
from psrnull.formats import npy
from psrnull.formats.archive import Archive, Read, Timing
from psrnull.notices import Notice
from psrnull.pulses import rotations
from psrnull.pulses.processing.channel_delays import align_channels
from psrnull.pulses.stack import Scan
from psrnull.pulses.subbands import are_subbands, combine_subbands

# Files are one scan only if their epochs are this near to whole turns apart. Files that were folded
# apart may put the pulse at different phases.
_IN_PHASE_TURNS = 0.02
_MAX_STEP_TURNS = 2.5  # from one file of a scan to the next, which allows for one lost rotation
SAME_PERIOD = 0.01  # the share by which one pulsar's periods may differ, from its motion and ours
# The share by which the periods may differ if the names differ too, which needs more proof.
_ALIAS_PERIOD = 1e-3

_ZAPPED_NAME = re.compile(r"[._](pazi?|zap(ped)?|[rcz]z|clean(ed)?|clfd)(?=\.|$)", re.IGNORECASE)


def arrange_scans(archives: Sequence[Archive]) -> tuple[list[Scan], list[Notice]]:
    """Arrange archives as `arrange_bands` does, and combine simultaneous subbands into one scan."""
    bands, notices = arrange_bands(archives)
    return combine_subbands(bands), notices


def arrange_bands(archives: Sequence[Archive]) -> tuple[list[Scan], list[Notice]]:
    """Drop the rotations that are given twice, and join files that follow each other into scans.

    Simultaneous subbands stay apart. Channels are lined up where the pulse shows that the header
    misplaces them.

    Returns:
        The scans, each with a name of its own; and warnings about what was left out, and about
        differing names of the pulsar. Scans with times come first, in time order, and the others
        follow in the order of their paths.

    Raises:
        InputError: If the archives hold different pulsars, or different arrays claim one time.
    """
    name_notices = _require_one_pulsar(archives)
    archives, copy_notices = _drop_copies(archives)
    archives, array_notices = _drop_untimed_copies_of_arrays(archives)
    timed = [archive for archive in archives if rotations.is_timed(archive.timing)]
    day = min((archive.timing.day for archive in timed), default=0)
    pieces, overlap_notices = _drop_overlapping_rows(timed, day)
    groups = _group_consecutive_pieces(pieces, day)
    untimed = [make_scan(archive) for archive in archives if not rotations.is_timed(archive.timing)]
    untimed.sort(key=lambda scan: _make_natural_sort_key(scan.paths[0]))
    joined = [join_scans(group) for group in groups]
    scans = [align_channels(scan) for scan in _make_names_unique(joined + untimed)]
    return scans, [*name_notices, *copy_notices, *array_notices, *overlap_notices]


def _group_consecutive_pieces(pieces: Sequence[Scan], day: int) -> list[list[Scan]]:
    """Sort the pieces by time, and group those that continue each other in one band.

    `day` is the MJD from which times are counted.
    """
    groups: list[list[Scan]] = []
    for piece in sorted(pieces, key=lambda piece: piece.timing.compute_seconds_since(day).min()):
        in_band = (group for group in reversed(groups) if not are_subbands(group[-1], piece))
        latest = next(in_band, None)
        if latest and _is_continuation(latest[-1], piece):
            latest.append(piece)
        else:
            groups.append([piece])
    return groups


def find_source_name(scans: Sequence[Scan]) -> str:
    """Find the pulsar's name, as the first scan that has one gives it; empty if none has."""
    names = (scan.observation.source for scan in scans)
    return next((name for name in names if normalise_name(name)), "")


def join_scans(pieces: Sequence[Scan]) -> Scan:
    """Join the rows of several scans into one scan.

    Args:
        pieces: In the order that their rows are to have. `have_same_setup` must hold for them.

    Returns:
        A scan with the first piece's name and header, and the processing history of the piece
        that is most in doubt.
    """
    if len(pieces) == 1:
        return pieces[0]
    piece_of_row = np.repeat(np.arange(len(pieces)), [piece.nsub for piece in pieces])
    row_in_piece = np.concatenate([np.arange(piece.nsub) for piece in pieces])
    first_file = np.cumsum([0, *(len(piece.paths) for piece in pieces)])
    file_in_piece = np.concatenate([piece.file_index for piece in pieces])
    day = pieces[0].timing.day
    worst_history = max(
        (piece.past for piece in pieces),
        key=lambda history: (history.mixed, history.turned_by, -history.sampled),
    )
    thin_before = None
    if any(piece.thin_before is not None for piece in pieces):
        thin_before = np.concatenate([piece.known_thin_bins for piece in pieces])
    return replace(
        pieces[0],
        timing=Timing(
            day=day,
            epoch_s=np.concatenate([piece.timing.compute_seconds_since(day) for piece in pieces]),
            period_s=np.concatenate([piece.timing.period_s for piece in pieces]),
            duration_s=np.concatenate([piece.timing.duration_s for piece in pieces]),
            row_turns=pieces[0].timing.row_turns,
        ),
        frequencies_mhz=np.concatenate([piece.frequencies_mhz for piece in pieces]),
        weights=np.concatenate([piece.weights for piece in pieces]),
        read=partial(_read_pieces, [piece.read for piece in pieces], piece_of_row, row_in_piece),
        past=worst_history,
        notices=tuple(dict.fromkeys(notice for piece in pieces for notice in piece.notices)),
        paths=tuple(path for piece in pieces for path in piece.paths),
        file_index=first_file[piece_of_row] + file_in_piece,
        subint=np.concatenate([piece.subint for piece in pieces]),
        thin_before=thin_before,
    )


def _read_pieces(
    reads: Sequence[Read], piece_of_row: Ints, row_in_piece: Ints, subints: Ints, npol: int
) -> Floats:
    """Read subintegrations of a joined scan, each from the piece that holds it."""
    runs = np.split(subints, np.flatnonzero(np.diff(piece_of_row[subints])) + 1)
    parts = [reads[piece_of_row[run[0]]](row_in_piece[run], npol) for run in runs]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def have_same_setup(first: Archive, second: Archive) -> bool:
    """Tell whether two archives agree in bins, band, polarisation, dedispersion and turning."""

    def list_exact_settings(archive: Archive) -> tuple[object, ...]:
        return (
            archive.nbin,
            archive.timing.row_turns,
            archive.nchan,
            archive.polarisation,
            archive.dispersion,
            archive.past.turned,
            archive.past.offsets,
        )

    def list_frequencies_and_dms(archive: Archive) -> tuple[float, ...]:
        observation = archive.observation
        return (
            observation.centre_mhz,
            observation.bandwidth_mhz,
            observation.dm,
            archive.past.folded_mhz or observation.centre_mhz,
            archive.aligned_dm,
        )

    return list_exact_settings(first) == list_exact_settings(second) and bool(
        np.allclose(list_frequencies_and_dms(first), list_frequencies_and_dms(second), rtol=1e-5)
    )


def make_scan(archive: Archive) -> Scan:
    """Make a scan of one archive, named after its file. A scan is returned as it is."""
    if isinstance(archive, Scan):
        return archive
    path = archive.path
    rows = np.arange(archive.nsub)
    return Scan(
        **vars(archive), name=path.name, paths=(path,), file_index=np.zeros_like(rows), subint=rows
    )


def _make_natural_sort_key(path: Path) -> list[str]:
    """Make a key that sorts pulse_9 before pulse_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def _is_continuation(earlier: Archive, later: Archive) -> bool:
    """Tell whether `later` starts soon after `earlier`, in phase with it and set up alike."""
    pause_s = later.timing.compute_seconds_since(earlier.timing.day)[0] - earlier.timing.epoch_s[-1]
    turns = pause_s / later.timing.period_s[0]
    in_phase = abs(turns - round(turns)) < _IN_PHASE_TURNS
    close = turns < _MAX_STEP_TURNS or (earlier.nsub == 1 and pause_s < rotations.MAX_PAUSE_S)
    return turns > 0.5 and in_phase and close and have_same_setup(earlier, later)


def _require_one_pulsar(archives: Sequence[Archive]) -> list[Notice]:
    """Refuse archives whose names or periods show different pulsars.

    Returns:
        A warning for each pair of different names that was taken to be one pulsar.
    """

    def make_error(first: Archive, other: Archive, difference: str) -> InputError:
        return InputError(
            f"{first.path} and {other.path} hold different pulsars: {difference}.",
            "Run each pulsar on its own, or all of them with `psrnull survey`.",
        )

    def measure_period_mismatch(first: Archive, other: Archive) -> float:
        """Measure the difference of the two periods, as a share of the other's."""
        return float(abs(first.timing.period_s[0] / other.timing.period_s[0] - 1))

    notices = []
    by_name = {normalise_name(archive.observation.source): archive for archive in archives}
    by_name.pop("", None)
    for first, other in zip(by_name.values(), list(by_name.values())[1:], strict=False):
        names = f"{first.observation.source} and {other.observation.source}"
        is_one_pulsar = (
            _can_be_aliases(first, other) and measure_period_mismatch(first, other) < _ALIAS_PERIOD
        )
        if not is_one_pulsar:
            raise make_error(first, other, names)
        notices.append(
            Notice(
                "names_differ",
                f"The files name both {names}. They have the same period, so psrnull treated them "
                "as one pulsar.",
            )
        )
    periodic = [archive for archive in archives if np.isfinite(archive.timing.period_s[0])]
    for other in periodic[1:]:
        if measure_period_mismatch(periodic[0], other) > SAME_PERIOD:
            periods = periodic[0].timing.period_s[0], other.timing.period_s[0]
            raise make_error(
                periodic[0], other, "their periods are {:.5g} and {:.5g} s".format(*periods)
            )
    return notices


def _can_be_aliases(first: Archive, other: Archive) -> bool:
    """Tell whether two source names may mean one pulsar.

    They may if one is a B name and one a J name, or if one gives the declination to more digits.
    """
    name, other_name = (
        archive.observation.source.upper().removeprefix("PSR").strip() for archive in (first, other)
    )
    is_b_and_j = {name[:1], other_name[:1]} == {"B", "J"}
    return is_b_and_j or name.startswith(other_name) or other_name.startswith(name)


def _make_preference_key(archive: Archive) -> tuple[bool, float, int, int, list[str]]:
    """Make a key that sorts first the most zapped copy, and then the one with the most detail.

    Its first two items say how zapped the archive is: by its file's name, and by its weights.
    """
    has_zapped_name = bool(_ZAPPED_NAME.search(archive.path.name))
    zapped_share = float(np.mean(archive.weights == 0))
    return (
        not has_zapped_name,
        -zapped_share,
        -archive.nsub,
        -archive.nchan,
        _make_natural_sort_key(archive.path),
    )


def _drop_copies(archives: Sequence[Archive]) -> tuple[list[Archive], list[Notice]]:
    """Drop x.ar beside x.ar.pazi, and exact copies of files that have no times to compare.

    Returns:
        The other archives, the preferred ones first; and a warning for each that was dropped.
    """
    distinct: list[Archive] = []
    zapped_copy_of: dict[Path, Archive] = {}
    untimed: list[Archive] = []
    notices = []
    for archive in sorted(archives, key=_make_preference_key):
        path = archive.path
        twin = zapped_copy_of.get(path)
        on_disk = not make_scan(archive).in_memory and path.is_file()
        if twin is None and not rotations.is_timed(archive.timing) and on_disk:
            copies = (other for other in untimed if filecmp.cmp(other.path, path, shallow=False))
            twin = next(copies, None)
            untimed.append(archive)
        if twin is not None:
            notices.append(_warn_of_duplicate(archive, twin))
            continue
        distinct.append(archive)
        if _ZAPPED_NAME.fullmatch(path.suffix):
            zapped_copy_of[path.with_suffix("")] = archive
    return distinct, notices


def _drop_untimed_copies_of_arrays(
    archives: Sequence[Archive],
) -> tuple[list[Archive], list[Notice]]:
    """Drop each array without times whose pulses another array holds too, as x.npy beside x.npz.

    Returns:
        The other archives, in the same order; and a warning for each that was dropped.
    """
    arrays = [archive for archive in archives if archive.format == npy.FORMAT]
    # The copy that states the most is kept.
    arrays.sort(
        key=lambda array: (
            not array.timing.has_epochs,
            array.timing.row_turns is None,
            bool(np.isnan(array.timing.period_s[0])),
        )
    )
    kept: dict[tuple[int, bytes], list[Archive]] = defaultdict(list)  # by length and middle row
    dropped = set()
    notices = []
    for array in arrays:
        alike = kept[array.nsub, array.read_total_intensity(array.nsub // 2).tobytes()]
        rows = np.arange(array.nsub)
        twins = (other for other in alike if _hold_same_pulses(array, rows, other, rows))
        twin = None if array.timing.has_epochs else next(twins, None)
        if twin is None:
            alike.append(array)
        else:
            dropped.add(id(array))
            notices.append(_warn_of_duplicate(array, twin))
    return [archive for archive in archives if id(archive) not in dropped], notices


def _hold_same_pulses(first: Archive, first_rows: Ints, other: Archive, other_rows: Ints) -> bool:
    """Tell whether these rows of two archives have exactly the same total intensity."""
    return np.array_equal(
        first.read_total_intensity(first_rows),
        other.read_total_intensity(other_rows),
        equal_nan=True,
    )


def _require_same_pulses_at_same_time(array: Archive, rows: Ints, twin: Archive) -> None:
    """Refuse an array whose `rows` have the times of other pulses in the array `twin`.

    An array's times are typed by hand, so a mistake is likelier than a second copy.
    """
    since_twin_s = (
        array.timing.compute_seconds_since(twin.timing.day)[rows] - twin.timing.epoch_s[0]
    )
    twin_rows = np.clip(
        np.rint(since_twin_s / twin.timing.period_s[0]).astype(int), 0, twin.nsub - 1
    )
    if not _hold_same_pulses(array, rows, twin, twin_rows):
        raise InputError(
            f"{twin.path} and {array.path} overlap in time, but hold different pulses.",
            "Give each its own `mjd`, with the fraction of the day, and check that `period` is in "
            "seconds. If they are bands of one observation, average them, or run them separately.",
        )


def _drop_overlapping_rows(
    archives: Sequence[Archive], day: int
) -> tuple[list[Scan], list[Notice]]:
    """Drop the rows whose times a preferred archive covers, unless in another subband.

    Args:
        archives: With times, and the preferred ones first.
        day: The MJD from which times are counted.

    Returns:
        What is left of each archive, if anything; and warnings about what was dropped.
    """
    pieces: list[Scan] = []
    covered_s: list[tuple[float, float]] = []  # the spans of time that the pieces so far hold
    owners: list[Archive] = []  # the archive of each span
    notices = []
    for archive in archives:
        starts_s = archive.timing.compute_seconds_since(day)
        half_period_s = archive.timing.period_s[0] / 2
        low, high = np.reshape(covered_s, (-1, 2)).T
        near = np.flatnonzero((low < starts_s.max()) & (high > starts_s.min()))
        near = near[np.array([not are_subbands(owners[i], archive) for i in near], bool)]
        shared = (starts_s[:, None] > low[near]) & (starts_s[:, None] < high[near])  # (row, span)
        rows = np.flatnonzero(~shared.any(axis=1))
        if shared.any():
            span = shared.sum(axis=0).argmax()
            twin = owners[near[span]]
            if archive.format == twin.format == npy.FORMAT:
                _require_same_pulses_at_same_time(archive, np.flatnonzero(shared[:, span]), twin)
            # A zapped copy may have had its first or last subintegrations deleted.
            same_stem = twin.path.name.split(".")[0] == archive.path.name.split(".")[0]
            if not rows.size or (same_stem and _ZAPPED_NAME.search(twin.path.name)):
                notices.append(_warn_of_duplicate(archive, twin))
                continue
            notices.append(
                Notice(
                    "overlapping_files",
                    f"{archive.nsub - rows.size} rotations of {archive.path.name} are also in "
                    f"{twin.path.name}, and are counted once.",
                )
            )
        pieces.append(_select_rows(archive, rows))
        labels = rotations.label_segments(archive.timing)
        for label in np.unique(labels):
            times_s = starts_s[labels == label]
            covered_s.append((times_s.min() - half_period_s, times_s.max() + half_period_s))
            owners.append(archive)
    return pieces, notices


def _select_rows(archive: Archive, rows: Ints) -> Scan:
    """Make a scan of only these rows of the archive. They keep their numbers in `subint`."""
    whole = make_scan(archive)
    if rows.size == archive.nsub:
        return whole
    return replace(
        whole,
        timing=archive.timing.select(rows),
        frequencies_mhz=archive.frequencies_mhz[rows],
        weights=archive.weights[rows],
        read=partial(_read_pieces, [archive.read], np.zeros_like(rows), rows),
        file_index=whole.file_index[rows],
        subint=whole.subint[rows],
        thin_before=None if whole.thin_before is None else whole.thin_before[rows],
    )


def _warn_of_duplicate(archive: Archive, twin: Archive) -> Notice:
    """Warn that `archive` was left out, because `twin` holds the same rotations."""
    twin_is_more_zapped = _make_preference_key(twin)[:2] < _make_preference_key(archive)[:2]
    zapped = "the zapped " if twin_is_more_zapped else ""
    return Notice(
        "duplicate_scan",
        f"{archive.path.name} was left out, because {zapped}{twin.path.name} contains the same "
        "rotations.",
    )


def _make_names_unique(scans: list[Scan]) -> list[Scan]:
    """Rename scans whose files have one name, with their folders or else with a count in front."""
    shared = {name for name, count in Counter(scan.name for scan in scans).items() if count > 1}
    uses: Counter[str] = Counter()
    renamed = []
    for scan in scans:
        name = scan.name
        if name in shared:
            name = f"{scan.paths[0].absolute().parent.name}_{name}"
        uses[name] += 1
        renamed.append(replace(scan, name=name if uses[name] == 1 else f"{uses[name]}_{name}"))
    return renamed
