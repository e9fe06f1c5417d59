"""Every run tests its own nulls, and measures again if they are not empty."""

import logging
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.analysis.lineup import line_up
from psrnull.analysis.measure import Measurement
from psrnull.analysis.result import fit_pulses
from psrnull.analysis.swamping import swamped_scans
from psrnull.emission.in_nulls import Weights, emission_outside, subpulses_inside, with_subpulses
from psrnull.errors import InputError
from psrnull.mixture.results import Fit
from psrnull.options import Options
from psrnull.pulses.phase import arc_mask, covering_arc
from psrnull.windows.choose import Choice, choose_windows, taking_in
from psrnull.windows.model import Masks, in_words, ranges_of

_log = logging.getLogger(__name__)

_FEWEST_NULLS = 3.0
_MOST_ROUNDS = 3
_SWAMPED = "Too much interference"


@dataclass(frozen=True)
class Attempt:
    """The pulses in one choice of windows, and their fit."""

    choice: Choice
    measurement: Measurement
    fit: Fit
    plain_sums: bool = True  # false where narrow subpulses stand in for some sums

    def warning(self, sentence: str) -> "Attempt":
        return replace(self, fit=replace(self.fit, warnings=(sentence, *self.fit.warnings)))


def look_into_nulls(
    choice: Choice, measure: Callable[[Choice], Measurement], options: Options
) -> Attempt:
    """Measure and fit, with any emission that the nulls hold taken in, or else warned of."""
    attempt, warning = _first_attempt(choice, measure, options)
    if attempt.fit.hindrance != _SWAMPED:
        attempt = _with_empty_nulls(attempt, measure, options)
    return attempt.warning(warning) if warning else attempt


def _with_empty_nulls(
    first: Attempt, measure: Callable[[Choice], Measurement], options: Options
) -> Attempt:
    choice = first.choice
    last, outside, subpulses = first, *_contents(first)
    taken, stranded = np.zeros_like(outside), False
    for _ in range(_MOST_ROUNDS):
        if not outside.any():
            break
        taken |= outside
        try:
            measurement = measure(wider := taking_in(last.choice, outside, last.measurement.stacks))
        except InputError:
            stranded = True
            break
        last = Attempt(wider, measurement, fit_pulses(measurement.pulses, options))
        outside, subpulses = _contents(last)
    if subpulses.any():
        last = _counting_subpulses(last, options)

    places = [f"at phases {in_words(ranges_of(taken))}, outside the window"] * bool(taken.any())
    if subpulses.any():
        span = arc_mask(*covering_arc(subpulses), subpulses.size)
        places.append(f"in narrow subpulses at phases {in_words(ranges_of(span))}")
    _log.info("nulls: %s", "; ".join(f"emission {place}" for place in places) or "empty")
    if not places:
        return first
    found = f"The nulls hold emission {', and '.join(places)}."
    before, after = first.fit.null_fraction, last.fit.null_fraction
    if stranded:
        kept = last if choice.automatic else first
        return kept.warning(f"{found} No window can take it all in, so NF may be much too high.")
    if not choice.automatic:
        window = in_words(last.choice.windows.on_pulse)
        return first.warning(
            f"{found} Your windows were kept. Counting that emission, in an on-pulse window of "
            f"{window}, the nulling fraction would be {after.in_words()}."
        )
    if last.plain_sums and before.value - after.value < np.hypot(before.sigma, after.sigma):
        return last
    note = "" if last.plain_sums else " Where a subpulse outweighs the sum, it is the intensity."
    return last.warning(
        f"The plain sum over phases {in_words(choice.windows.on_pulse)} gives a nulling fraction "
        f"of {before.in_words()}, but its nulls hold emission {', and '.join(places)}. That was "
        f"taken in, and NF measured again.{note}"
    )


def _contents(attempt: Attempt) -> tuple[Bools, Bools]:
    """The bins outside the window where the nulls shine, and those inside with subpulses."""
    fit, thresholds = attempt.fit, attempt.measurement.thresholds
    used = np.flatnonzero(np.isfinite(fit.p_null))
    used = used[:: used.size // thresholds.emission.max_pulses + 1]
    rows, masks = _profiles(attempt.measurement, used)
    if not fit.emission_seen or fit.p_null[used].sum() < _FEWEST_NULLS:
        return np.zeros_like(masks.on), np.zeros_like(masks.on)
    weights = Weights.of(fit.p_null[used], fit.distribution.on[used])
    arguments = rows, weights, masks.on, masks.emission, thresholds.nulls
    return emission_outside(*arguments), subpulses_inside(*arguments)


def _profiles(measurement: Measurement, used: Bools | Ints) -> tuple[Floats, Masks]:
    rows = line_up(measurement).from_phase_zero(used)
    return rows, measurement.windows.masks(rows.shape[1])


def _counting_subpulses(attempt: Attempt, options: Options) -> Attempt:
    table, used = attempt.measurement.pulses, np.isfinite(attempt.fit.p_null)
    rows, masks = _profiles(attempt.measurement, used)
    data = attempt.fit.posterior.best.optimum.likelihood.data
    centre, scale = (
        data.series.as_input(x[data.series.scan])[used] for x in (data.centre, data.scale)
    )
    intensities = np.array([table.on, table.off])
    sums = (intensities[:, used] - centre) / scale
    intensities[:, used] = centre + scale * with_subpulses(rows, masks.on, masks.emission, sums)
    table = replace(table, on=intensities[0], off=intensities[1])
    measurement = replace(attempt.measurement, pulses=table)
    return Attempt(attempt.choice, measurement, fit_pulses(table, options), plain_sums=False)


def without_swamped_scans(
    choice: Choice, measure: Callable[[Choice], Measurement]
) -> tuple[Choice, Measurement, str, bool]:
    """Also a warning of any scans that interference swamps, and whether they had to stay."""
    measurement = measure(choice)
    causes, others = swamped_scans(measurement, choice)
    warning = f"{'; '.join(causes.values())}." if causes else ""
    if causes and others:
        with suppress(InputError):  # then the others cannot be measured alone
            measurement = measure(rest := _skipping(causes, choice, measurement))
            warning += f" {'They were' if len(causes) > 1 else 'It was'} left out."
            choice, causes = rest, {}
    if causes:
        warning += " The nulling fraction is not measurable. Zap the interference before folding."
    return choice, measurement, warning, bool(causes)


def _first_attempt(
    choice: Choice, measure: Callable[[Choice], Measurement], options: Options
) -> tuple[Attempt, str]:
    choice, measurement, warning, swamped = without_swamped_scans(choice, measure)
    fit = fit_pulses(measurement.pulses, options)
    if swamped:
        estimate = replace(fit.null_fraction, detected=False)
        fit = replace(fit, null_fraction=estimate, measurable=False, hindrance=_SWAMPED)
    return Attempt(choice, measurement, fit), warning


def _skipping(names: Collection[str], choice: Choice, measurement: Measurement) -> Choice:
    """Without these scans. Automatic windows are chosen again, from the others."""
    stacks = measurement.stacks
    names = [s.name for s in stacks if s.name in names or choice.windows.settings(s.name).skip]
    if choice.automatic:
        others = [stack for stack in stacks if stack.name not in names]
        choice = choose_windows(others, None, measurement.thresholds)
    windows = choice.windows
    for name in names:
        windows = windows.with_settings(name, replace(windows.settings(name), skip=True))
    return replace(choice, windows=windows)
