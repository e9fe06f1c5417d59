"""Trim the rows of scans that cover different shares of the turn to the share that all have.

The later stages take a row as their unit of phase. Once all rows last the same share of a rotation,
a window has the same true width in every scan, and `windows.align` can line the scans up. No value
is interpolated: a longer row only loses the bins that lie furthest from its pulse.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.emission.detection import has_correlation_peak
from psrnull.errors import InputError
from psrnull.formats.archive import POLARISATIONS, make_memory_reader
from psrnull.notices import Notice
from psrnull.options import MIN_BINS
from psrnull.prepare.loaded import make_summed_scan
from psrnull.prepare.loader import Loader
from psrnull.pulses import rotations
from psrnull.pulses.baseline import has_one_baseline
from psrnull.pulses.stack import CleanStack, EmissionProfile, Scan

_log = logging.getLogger(__name__)

# A trimmed row must hold this much of the pulse's flux, as a share of the most that any can hold.
# What it may lack is the noise at the pulse's edges.
_HELD_FLUX = 0.98
# With more than this share of a scan's flux outside the trimmed row, a whole profile component is.
_MUCH_FLUX = 0.1


def trim_to_shortest_rows(
    scans: Sequence[Scan], rfi: bool, loader: Loader, notices: list[Notice]
) -> list[Scan]:
    """Trim each scan whose rows cover more of the turn than the shortest rows do.

    It keeps the stretch in which its pulse lies as in the first of the shortest scans to show one.

    Args:
        scans: All scans of the pulsar, in time order.
        rfi: Whether to search for interference, in a scan whose channels must be summed first.
        loader: Reads the profiles.
        notices: Gains the warnings about rows that are not whole turns.

    Returns:
        The scans in the same order. They are unchanged, and not read, if all rows are equally long.

    Raises:
        InputError: If too few of a scan's bins would be left.
    """
    shortest = min(scans, key=lambda scan: scan.timing.row_turns or 1).timing
    row_turns = shortest.row_turns or 1
    if row_turns == 1:
        return list(scans)
    notices += _warn_of_part_turns(scans, row_turns)
    is_long = [rotations.is_row_longer(scan.timing, shortest) for scan in scans]
    if not any(is_long):
        return list(scans)
    emissions = (
        loader.clean(scan, rfi).cleaning.emission
        for scan, long in zip(scans, is_long, strict=True)
        if not long
    )
    reference = next((emission for emission in emissions if emission.found), None)
    return [
        _trim_scan(loader.clean(scan, rfi), row_turns, reference, notices) if long else scan
        for scan, long in zip(scans, is_long, strict=True)
    ]


def _warn_of_part_turns(scans: Sequence[Scan], row_turns: float) -> Iterator[Notice]:
    """Say what a phase means in rows of `row_turns`, and name the arrays that state no share."""
    yield Notice(
        "part_of_turn",
        f"Each row of the data covers only {row_turns:.4g} of a turn. Phases in the windows and "
        "in the outputs run from 0 to 1 across that row, and not across a whole turn.",
    )
    if unstated := [scan.name for scan in scans if scan.timing.row_turns is None]:
        yield Notice(
            "turns_assumed",
            f"No `turns` is given for {', '.join(unstated)}, so psrnull assumed that each row "
            "there covers a whole rotation. Other scans cover only part of one.",
        )


def _trim_scan(
    stack: CleanStack, row_turns: float, reference: EmissionProfile | None, notices: list[Notice]
) -> Scan:
    """Trim a scan's rows to `row_turns` around its pulse, and say in `notices` what was kept.

    `reference` is the emission in a scan whose rows are that short already, if any shows some.
    """
    scan = stack.scan
    own_turns = scan.timing.row_turns or 1
    count = round(scan.nbin * row_turns / own_turns)
    if count < MIN_BINS:
        raise InputError(
            f"The shortest rows cover {row_turns:.3g} of a turn, which is only {count} of the bins "
            f"of {scan.name}.",
            "Check each array's `turns`, or run these scans separately.",
        )
    emission = stack.cleaning.emission
    profile = _interpolate_profile(emission, scan.nbin)
    template = _make_template(reference, count)
    if emission.found:
        first = _find_start_around_pulse(profile, template, circular=own_turns == 1)
    else:
        first = _find_start_of_faint_scan(profile, template) if reference else 0
    _log.info("trim %s: %d bins from bin %d", scan.name, count, first)

    # Channels line up, and bins lie in their own rotation, only once the band is summed.
    must_sum = scan.nchan > 1 or stack.cleaning.cuts.any()
    text = (
        f"The rows of {scan.name} were trimmed to the {row_turns:.4g} of a turn that all scans "
        f"cover. psrnull kept {count} of their {scan.nbin} bins, from bin {first}."
    )
    if not emission.found:
        text += " No pulse is seen in this scan alone, so a faint pulse may be outside those bins."
    if must_sum:
        summed = make_summed_scan(scan, stack.data, stack.zapped, stack.thin)
        notices += [notice for notice in summed.notices if notice not in scan.notices]
        scan = summed
        text += " Its channels and polarisations were summed first."
    notices.append(Notice("rows_trimmed", text))
    if emission.found:
        lost = 1 - np.roll(profile, -first)[:count].sum() / profile.sum()
        if lost > _MUCH_FLUX:
            text = (
                f"{lost:.0%} of the emission of {scan.name} was cut off when its rows were "
                "trimmed to the phases that all scans cover. A pulse that emits only outside "
                "those phases is counted as a null."
            )
            notices.append(Notice("emission_trimmed", text))
    return _keep_bins(scan, first, count, row_turns)


def _interpolate_profile(emission: EmissionProfile, nbin: int) -> Floats:
    """Give a scan's mean profile on `nbin` bins. If it shows a pulse, it is zero beside that."""
    values = emission.profile
    if emission.found:
        values = np.maximum(values, 0) * emission.mask
    centres = (np.arange(values.size) + 0.5) / values.size
    return np.interp((np.arange(nbin) + 0.5) / nbin, centres, values)


def _make_template(reference: EmissionProfile | None, count: int) -> Floats:
    """Make the profile that a trimmed row of `count` bins should match.

    Without a reference it is a broad hump, which draws the pulse to the middle of the row.
    """
    return _interpolate_profile(reference, count) if reference else np.hanning(count)


def _correlate_stretches(profile: Floats, template: Floats) -> Floats:
    """Weight by the template, and sum, the stretch that starts at each bin, around the circle."""
    spectrum = np.fft.rfft(profile) * np.fft.rfft(template, profile.size).conj()
    return np.fft.irfft(spectrum, profile.size)


def _find_start_around_pulse(profile: Floats, template: Floats, circular: bool) -> int:
    """Find the first bin of the stretch that holds the pulse, and is nearest to the best match.

    A stretch that runs into the next row costs the last pulse and those beside a gap. So it is
    chosen only if none within the row holds the pulse, and the row is `circular`: a whole turn.
    """
    nbin, count = profile.size, template.size
    starts = np.arange(nbin)
    in_row = starts <= nbin - count
    flux = _correlate_stretches(profile, np.ones(count))
    holds_pulse = flux >= _HELD_FLUX * flux[in_row | circular].max()
    best = int(np.where(holds_pulse, _correlate_stretches(profile, template), -np.inf).argmax())
    allowed = starts[holds_pulse & in_row]
    if not allowed.size:
        return best
    distances = np.abs((allowed - best + nbin // 2) % nbin - nbin // 2)
    return int(allowed[distances.argmin()])


def _find_start_of_faint_scan(profile: Floats, template: Floats) -> int:
    """Find the first bin to keep of a scan that shows no pulse by itself.

    It is 0, unless the other scans' profile matches clearly at another place.
    """
    correlation = _correlate_stretches(profile, template)
    if not has_correlation_peak(correlation):
        return 0
    nbin, count = profile.size, template.size
    # The pulse is where the template has it, so the stretch is chosen around that.
    pulse = np.roll(np.pad(template, (0, nbin - count)), int(correlation.argmax()))
    return _find_start_around_pulse(pulse, template, circular=False)


def _keep_bins(scan: Scan, first: int, count: int, row_turns: float) -> Scan:
    """Make a copy of a one-channel scan with `count` bins of each row, from bin `first` on.

    Bins beyond the row's end come from the next row, and a row without one loses its weight.
    """
    profiles = scan.read(np.arange(scan.nsub), POLARISATIONS[scan.polarisation])
    thin, weights = scan.known_thin_bins, scan.weights
    if first + count > scan.nbin:
        with np.errstate(all="ignore"):
            usable = weights.any(axis=1) & (np.ptp(profiles[:, 0, 0], axis=1) > 0)
        usable &= ~rotations.mark_incomplete_rows(scan.timing, scan.nbin)
        joins = (np.diff(rotations.number_rotations(scan.timing)) == 1) & usable[:-1] & usable[1:]
        if joins.any() and not has_one_baseline(profiles[:, 0, 0], joins):
            profiles = profiles - np.median(profiles, axis=-1, keepdims=True)
        profiles = np.concatenate([profiles, np.roll(profiles, -1, axis=0)], axis=-1)
        thin = np.hstack([thin, np.roll(thin, -1, axis=0)])
        weights = weights * np.append(joins, False)[:, None]
    kept = slice(first, first + count)
    timing = scan.timing
    delay_s = first / scan.nbin * (timing.row_turns or 1) * timing.period_s
    return replace(
        scan,
        nbin=count,
        first_bin=first,
        timing=replace(
            timing, epoch_s=timing.epoch_s + np.nan_to_num(delay_s), row_turns=row_turns
        ),
        weights=weights,
        read=make_memory_reader(profiles[..., kept].copy()),
        thin_before=thin[:, kept].copy(),
    )
