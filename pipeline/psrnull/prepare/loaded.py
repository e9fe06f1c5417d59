"""The stack that `psrnull.load` hands to the user, and its conversion back into scans for a run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from psrnull._common.arguments import make_value_error
from psrnull._common.arrays import Bools, Floats
from psrnull.errors import InputError
from psrnull.formats.archive import Archive, Dispersion, ProcessingHistory, make_memory_reader
from psrnull.notices import Notice
from psrnull.pulses import rotations
from psrnull.pulses.dedisperse import (
    HARMFUL_SHARE,
    can_recut,
    compute_cuts_turns,
    compute_disputed_share,
    compute_mixed_share,
    dedisperse_scan,
    list_alternative_dm_histories,
    replace_cuts,
)
from psrnull.pulses.phase import rebin_phase
from psrnull.pulses.processing.doubts import SUMMED_WIDTH
from psrnull.pulses.processing.sampling import reduce_to_sampled_bins, remove_filled_bins
from psrnull.pulses.scans import arrange_bands, find_source_name
from psrnull.pulses.stack import Scan, Stack
from psrnull.pulses.subbands import combine_subbands
from psrnull.rfi.cleaning import settle_dm_history


class LoadedStack:
    """The single pulses that `psrnull.load` returns. They keep their files' times and headers.

    You may change the values in `data` and `zapped`, but not their shapes. `psrnull.run` and
    `psrnull.measure` then use your changes. For example, `stack.zapped[40:46] = True` leaves out
    six pulses. The other attributes are not public.

    Attributes:
        data: The total intensity, of shape (pulse, bin). It is dedispersed and averaged over the
            band. If the scans differ in their number of bins, it has the smallest number.
        zapped: One boolean for each pulse. It is True if the pulse is zapped, incomplete or blank.
    """

    data: Floats
    zapped: Bools
    thin: Bools  # (pulse, bin): see `Stack.thin`
    scans: tuple[Scan, ...]
    finer: dict[int, Stack]  # each scan that has more bins than `data`, by its place in `scans`

    def __init__(self, stacks: Sequence[Stack]) -> None:
        nbin = min(stack.nbin for stack in stacks)
        if len(stacks) == 1:  # which may be large, and is not copied
            data, thin = stacks[0].data, stacks[0].thin
        else:
            data = np.concatenate([rebin_phase(stack.data, nbin) for stack in stacks])
            thin = np.concatenate(
                [rebin_phase(s.thin.astype(np.float32), nbin) > 0 for s in stacks]
            )
        # This avoids `__setattr__`, which allows only the changes that a user may make.
        vars(self).update(
            data=data,
            zapped=np.concatenate([stack.zapped for stack in stacks]),
            thin=thin,
            scans=tuple(stack.scan for stack in stacks),
            finer={index: stack for index, stack in enumerate(stacks) if stack.nbin > nbin},
        )

    @property
    def scan(self) -> Scan:
        """The first scan, which is the only one if one observation was loaded."""
        return self.scans[0]

    def __setattr__(self, name: str, value: Any) -> None:
        # These two must be assignable, since even `stack.data -= level` ends in an assignment.
        if name not in ("data", "zapped"):
            raise AttributeError(f"Only `data` and `zapped` can be changed, and not `{name}`.")
        self._require_valid_array(name, value)
        object.__setattr__(self, name, value)

    def require_valid_arrays(self) -> None:
        """Raise an InputError if the user has changed the shape of `data` or `zapped` in place."""
        self._require_valid_array("data", self.data)
        self._require_valid_array("zapped", self.zapped)

    def _require_valid_array(self, name: str, value: Any) -> None:
        """Refuse a value for `data` or `zapped`, as `name` says, of the wrong shape or type."""
        shape: tuple[int, ...]
        if name == "data":
            shape = self.thin.shape
            kinds = "fiu"
            what = "real numbers"
        else:
            shape = self.thin.shape[:1]
            kinds = "b"
            what = "booleans"
        if not (
            isinstance(value, np.ndarray) and value.shape == shape and value.dtype.kind in kinds
        ):
            raise make_value_error(
                f"stack.{name}",
                value,
                f"Give an array of {what} in the shape {shape}, so that each row keeps its time. "
                "Leave pulses out by marking them in `zapped`, or give `psrnull.run` a bare array.",
            )

    def __repr__(self) -> str:
        origin = self.scan.name if len(self.scans) == 1 else f"{len(self.scans)} scans"
        title = ", ".join(filter(None, [find_source_name(self.scans), origin]))
        nsub, nbin = self.thin.shape
        return (
            f"<LoadedStack {title}: {nsub} pulses of {nbin} bins, "
            f"{np.count_nonzero(self.zapped)} zapped>"
        )


def load_stack(archives: Sequence[Archive], notices: Sequence[Notice]) -> LoadedStack:
    """Read and dedisperse these archives into one stack for the user, in time order.

    Args:
        archives: Of one pulsar. They may differ in bins, band and processing.
        notices: The warnings so far, which a run on the stack will give.

    Raises:
        InputError: If their rows cover different shares of the turn.
    """
    bands, file_notices = arrange_bands(archives)
    scans = _combine_sampled_subbands(bands)
    _require_same_share_of_turn(scans)
    scans[0] = replace(scans[0], notices=(*scans[0].notices, *notices, *file_notices))
    return LoadedStack([dedisperse_scan(settle_dm_history(scan)) for scan in scans])


def _combine_sampled_subbands(bands: Sequence[Scan]) -> list[Scan]:
    """Combine simultaneous subbands as a run does, once each has lost its unsampled bins.

    The sum of the bands would hide which bins those were.
    """
    reduced = [reduce_to_sampled_bins(band) for band in bands]
    as_given = {id(scan): band for scan, band in zip(reduced, bands, strict=True)}
    return [
        _remove_filled_bins_before_moving(as_given[id(scan)]) if id(scan) in as_given else scan
        for scan in combine_subbands(reduced)
    ]


def _remove_filled_bins_before_moving(scan: Scan) -> Scan:
    """Remove a scan's unsampled bins, if dedispersion would move them and so hide them.

    Any other scan keeps its file's bins, and a run on the stack removes those that are unsampled.
    """
    stay_in_place = scan.dispersion.phases_aligned and not compute_cuts_turns(scan, 0).any()
    if scan.past.sampled == 1 or stay_in_place:
        return scan
    return replace(remove_filled_bins(scan), past=replace(scan.past, sampled=1.0))


def _require_same_share_of_turn(scans: Sequence[Scan]) -> None:
    """Refuse scans whose rows could share no phase axis without being aligned first."""
    shortest = min(scans, key=lambda scan: scan.timing.row_turns or 1)
    for scan in scans:
        if rotations.is_row_longer(scan.timing, shortest.timing):
            raise InputError(
                f"The rows of {shortest.name} and {scan.name} cover different fractions of a "
                "rotation.",
                "Load them one at a time. `psrnull.run` takes them together, and aligns them.",
            )


def convert_to_scans(stack: LoadedStack, profiles: Floats) -> list[Scan]:
    """Split a loaded stack into its scans again, each with one channel and the user's zaps.

    A scan that was averaged down gets its own bins back, unless the user has changed its values.

    Args:
        stack: It gives the times, the headers, and `zapped` as it now is.
        profiles: A copy of the stack's `data`, of shape (pulse, bin), which the scans will hold.
    """
    edges = np.cumsum([scan.nsub for scan in stack.scans])[:-1]
    parts = (
        np.split(values, edges)
        for values in (profiles, np.ma.filled(stack.zapped, True), stack.thin)
    )
    scans = []
    for index, (scan, rows, zapped, thin) in enumerate(zip(stack.scans, *parts, strict=True)):
        if finer := stack.finer.get(index):
            if np.array_equal(rows, rebin_phase(finer.data, rows.shape[1]), equal_nan=True):
                rows, thin = finer.data, finer.thin
            else:
                scan = replace(scan, nbin=rows.shape[1])
        scans.append(make_summed_scan(scan, rows, zapped, thin))
    return scans


def make_summed_scan(scan: Scan, profiles: Floats, zapped: Bools, thin: Bools) -> Scan:
    """Make a one-channel copy of a scan, which holds the sum of its band.

    Args:
        scan: It gives the times and the header.
        profiles: Its dedispersed total intensity, of shape (pulse, bin).
        zapped: The rows to leave out.
        thin: The (pulse, bin) samples that lack much of the band.
    """
    # A run finds partial and blank rotations by itself, and then gives that as their reason.
    # So those keep their weight, and only the other zapped rows lose it.
    evident = rotations.mark_incomplete_rows(reduce_to_sampled_bins(scan).timing, scan.nbin)
    evident |= (profiles == profiles[:, :1]).all(axis=1)
    weightless = zapped & ~(evident & scan.weights.any(axis=1))
    summed = replace(
        _update_history_after_summing(scan),
        frequencies_mhz=np.full((scan.nsub, 1), scan.observation.centre_mhz),
        weights=np.array(~weightless[:, None], np.float32),
        read=make_memory_reader(profiles[:, None]),
        polarisation="Intensity",
        in_memory=True,
        thin_before=thin.copy(),
    )
    # Loading has moved each bin to its rotation, which must not be done twice.
    return replace_cuts(summed, np.zeros(1)) if can_recut(scan) else summed


def _update_history_after_summing(scan: Scan) -> Scan:
    """Give the scan the processing history that it has once loading has summed its channels.

    What loading put right in the channels is dropped from the history. Every doubt that it left
    stays, and a warning is added if the channels may have held parts of neighbouring pulses.
    """
    if scan.nchan == 1:
        return scan
    past = scan.past
    width_mhz = abs(scan.observation.bandwidth_mhz) / scan.nchan
    may_be_sums = width_mhz > SUMMED_WIDTH * past.folded_channel_mhz
    notices = scan.notices
    doubts = [
        compute_disputed_share(scan, other, may_be_sums)
        for other in list_alternative_dm_histories(scan)
    ]
    if (
        max(shares.mean() for shares in (compute_mixed_share(scan, may_be_sums), *doubts))
        > HARMFUL_SHARE
    ):
        notices += (
            Notice(
                "loaded_may_be_mixed",
                f"The channels of {scan.name} may contain parts of neighbouring pulses, which "
                "would make the nulling fraction too low. psrnull can check this in the file, but "
                "not in a loaded stack, whose channels are summed.",
            ),
        )
    turned_by = past.turned_by
    if not turned_by and past.subband_mhz:
        turned_by = "`psradd -R`"
    unrecorded = scan.dispersion is Dispersion.UNRECORDED
    return replace(
        scan,
        dispersion=Dispersion.UNRECORDED if unrecorded else Dispersion.REMOVED,
        notices=notices,
        past=ProcessingHistory(
            turned=past.turned,
            turned_by=turned_by,
            mixed=past.mixed,
            sampled=past.sampled,
        ),
    )
