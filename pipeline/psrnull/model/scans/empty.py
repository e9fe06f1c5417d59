"""Both readings of the scans that show no pulsar: as nulls, and as no part of the observation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psrnull._common.arrays import Bools, Floats, find_stretches
from psrnull.model.parameters import select_points
from psrnull.model.posterior import AveragePosterior, draw_shares, spread_indices
from psrnull.model.results import EmptyScans, Fit, NullFraction, judge_null_fraction
from psrnull.model.scans.selection import ScanSelection, list_names
from psrnull.model.verdict import CLEAR_SIGMAS
from psrnull.notices import Notice

_DRAWS = 64  # of each model; an estimate beside the headline needs fewer than the headline
# A null that fills this share of a scan shows that another could fill a whole one: the lengths of
# nulls scatter widely, and a scan's ends cut the longest ones short.
_LONG_NULL = 0.25
# The empty scans are counted as nulls for certain, so they add no counting error. Since any other
# NF's error includes that, these words go with the value wherever it is quoted.
ERROR_OF_OTHER_SCANS = "with the uncertainty of the other scans only"


def estimate_both_readings(
    average: AveragePosterior, headline: NullFraction, selection: ScanSelection
) -> EmptyScans | None:
    """Estimate the nulling fraction with the empty scans as nulls, and without them.

    Args:
        average: The posterior of the scans that were fitted, which may include empty ones.
        headline: The nulling fraction of those scans.
        selection: All scans.

    Returns:
        Both estimates, or None if no scan is empty.
    """
    empty = selection.empty
    if not empty:
        return None
    shows_pulsar = np.array([not scan.empty for scan in selection.used])
    if shows_pulsar.all():
        draws, without = average.null_fraction, headline
    else:
        draws = _draw_share_of_nulls(average, shows_pulsar)
        is_clear = headline.detected and np.median(draws) > CLEAR_SIGMAS * draws.std()
        log_odds = average.weighing.log_odds if is_clear else 0.0
        without = judge_null_fraction(draws, float(np.median(draws)), log_odds)[0]

    n_empty = sum(scan.n_pulses for scan in empty)
    n_others = sum(scan.n_pulses for scan in selection.used if not scan.empty)
    share_of_others = n_others / (n_others + n_empty)
    as_nulls, _ = judge_null_fraction(
        1 - share_of_others * (1 - draws), 1 - share_of_others * (1 - without.map), np.inf
    )
    labels = tuple(scan.label for scan in empty)
    return EmptyScans(labels, n_empty, replace(as_nulls, detected=True), without)


def warn_of_empty_scans(fit: Fit) -> Iterator[Notice]:
    """Warn of the scans that show no pulsar, and give the nulling fraction with and without them.

    A second, critical warning follows if a scan that was left out may well be one long null.
    """
    selection, readings = fit.details.selection, fit.details.empty_scans
    if readings is None:
        return
    empty = selection.empty
    shows, these = ("shows", "that scan") if len(empty) == 1 else ("show", "those scans")
    left_out = [scan for scan in empty if not scan.used]
    if len(left_out) == len(empty):
        fate = f"The result leaves out {these}."
    elif selection.empty_as_nulls:
        fate = f"The result counts {these} as nulls, as you asked."
    else:
        fate = "The fit includes such scans, and may take them for nulls."
    yield Notice(
        "empty_scans",
        f"{len(empty)} of the {len(selection.scans)} scans {shows} no pulsar: "
        f"{list_names(empty)}. The cause may be a long null, scintillation or a failed "
        f"observation. {fate} If every pulse of {these} is counted as a null, the nulling "
        f"fraction is {readings.as_nulls.in_words()} ({ERROR_OF_OTHER_SCANS}). Without {these}, "
        f"the nulling fraction is {readings.without.in_words()}.",
    )

    longest = _find_longest_null(fit)
    explained = [scan for scan in left_out if longest >= _LONG_NULL * scan.n_pulses]
    if explained:
        yield Notice(
            "empty_scans_may_be_nulls",
            f"Nulls last up to {longest:,} pulses in the other scans, so one long null could "
            f"explain why no pulsar is seen in {list_names(explained)}. The result leaves out the "
            "scans with no pulsar, so it may be too low. If those scans are counted as nulls, the "
            f"nulling fraction is {readings.as_nulls.in_words()} ({ERROR_OF_OTHER_SCANS}).",
        )


def _find_longest_null(fit: Fit) -> int:
    """Count the most pulses in a row, within one scan, that are probably nulls."""
    data = fit.data
    scans = np.split(fit.p_null[data.series.position] > 0.5, data.starts[1:-1])
    return max((stop - start for null in scans for start, stop in find_stretches(null)), default=0)


def _draw_share_of_nulls(average: AveragePosterior, scans: Bools) -> Floats:
    """Draw the share of nulls in the marked `scans`, which are among those that were fitted."""
    n_pulses = int(np.diff(average.best.optimum.data.starts)[scans].sum())
    rng = np.random.default_rng(0)
    shares = []
    for part in average.parts:
        draws = select_points(part.draws, spread_indices(part.null_fraction.size, _DRAWS))
        count = part.optimum.likelihood.count_nulls(draws)[:, scans].sum(axis=1)
        shares.append(draw_shares(np.tile(count, (_DRAWS, 1)), n_pulses, rng))
    return average.pool_draws(shares)
