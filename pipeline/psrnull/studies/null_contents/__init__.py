"""Are the nulls empty?

Three searches look into them, each with its own record:

- `profiles` gives their mean profile, and their flux over that of the bursts.
- `emission` looks for what the on-pulse window's sum misses, and which would change the nulling
  fraction.
- `weak_pulses` lists single narrow pulses within nulls.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.table import Table

from psrnull.analysis import Analysis
from psrnull.analysis.states import has_modes
from psrnull.analysis.study import Study, StudyField, StudyFigure, StudyTable
from psrnull.model.priors import PAPER
from psrnull.presentation.fit_words import describe_brightness_levels
from psrnull.presentation.numbers import MARGINAL, format_percent, format_share, format_with_error
from psrnull.presentation.outline import Plot, Section, Text, join_sentences, make_section
from psrnull.studies.modes import label_pulses
from psrnull.studies.null_contents.emission import (
    NullContents,
    examine_nulls,
    warn_of_null_contents,
)
from psrnull.studies.null_contents.profiles import (
    FluxRatio,
    Profiles,
    describe_flux_ratio_method,
    draw_profiles,
    measure_mean_profiles,
    measure_null_flux_ratio,
    tabulate_profiles,
)
from psrnull.studies.null_contents.weak_pulses import (
    WEAK_PULSES,
    WeakPulses,
    describe_weak_pulse_counts,
    describe_weak_pulse_rate,
    draw_weak_pulses,
    search_nulls_for_pulses,
    tabulate_weak_pulses,
)
from psrnull.windows.definition import format_ranges

# Nulls are called empty only if the limit on their flux is at most this share of the bursts' flux.
_HIGHEST_LIMIT_FOR_EMPTY = 0.1


@dataclass(frozen=True)
class NullSearches:
    """What each search found. One that the data cannot support gives None, or an empty record.

    Attributes:
        flux_ratio: The nulls' mean flux over that of the bursts.
        profiles: The mean profiles of the nulls and of the bursts.
        contents: The emission in the nulls that the window's sum misses.
        weak_pulses: The single narrow pulses within nulls.
    """

    flux_ratio: FluxRatio | None
    profiles: Profiles | None = None
    contents: NullContents = field(default_factory=NullContents)
    weak_pulses: WeakPulses | None = None


def search_nulls(analysis: Analysis) -> NullSearches:
    """Run each search that the input allows. A table of intensities gives only the nulls' flux."""
    fit, measurement = analysis.fit, analysis.measurement
    flux_ratio = None
    if fit.nulling:
        on, off = fit.details.distribution.on, fit.details.distribution.off
        flux_ratio = analysis.attempt("null_flux", measure_null_flux_ratio, on, off, fit.p_null)
    if measurement is None:
        return NullSearches(flux_ratio)
    profiles = analysis.attempt("profiles", measure_mean_profiles, measurement, fit)
    contents = analysis.attempt("null_emission", examine_nulls, measurement, fit)
    weak_pulses = analysis.attempt("weak_pulses", search_nulls_for_pulses, measurement, fit)
    return NullSearches(flux_ratio, profiles, contents or NullContents(), weak_pulses)


def describe_null_flux(searches: NullSearches) -> str:
    """Say whether the nulls are empty. They are called so only if no search finds anything."""
    contents, weak_pulses = searches.contents, searches.weak_pulses
    has_weak_pulses = weak_pulses is not None and weak_pulses.p_value < MARGINAL
    sentences = [
        _describe_flux_ratio(searches.flux_ratio, contents.shows_emission or has_weak_pulses)
    ]
    if contents.peak and contents.peak_is_real and searches.profiles:
        sentences.append(
            f"The mean profile of the nulls has a {contents.peak.significance:.1f}σ peak at phase "
            f"{searches.profiles.phases[contents.peak.bin]:.3f}. Either the pulsar emits weakly in "
            "its nulls, or some faint bursts are being counted as nulls."
        )
    if contents.outside:
        sentences.append(
            "The nulls contain emission outside the on-pulse window, at phases "
            f"{format_ranges(contents.outside)}."
        )
    return " ".join(sentences)


def _describe_flux_ratio(ratio: FluxRatio | None, shows_emission: bool) -> str:
    """Give the nulls' flux or its limit. `shows_emission` tells whether another search saw any."""
    if ratio is None:
        return (
            "The flux in the nulls cannot be measured, because the nulls are too few or are too "
            "hard to tell from faint bursts."
        )
    if ratio.detected:
        return (
            f"The nulls are not empty: they have {format_share(ratio.value, ratio.sigma)} of the "
            "flux of the bursts."
        )
    limit = (
        f"under {format_percent(ratio.upper_limit, ratio.sigma)}% of the bursts' flux (95% limit)"
    )
    if shows_emission:
        return f"The nulls' flux in the window is {limit}."
    if ratio.upper_limit > _HIGHEST_LIMIT_FOR_EMPTY:
        return (
            "These data cannot show that the nulls are empty. They show only that the nulls' flux "
            f"is {limit}."
        )
    return (
        f"No emission is detected in the nulls: their flux is {limit}. The measured value is "
        f"{format_with_error(100 * ratio.value, 100 * ratio.sigma)}%."
    )


def _make_section(searches: NullSearches, analysis: Analysis) -> Section | None:
    """Make the report's section on what the nulls hold, and on the bursts' levels of brightness.

    Without nulls it is only about the levels. If there is nothing to say of either, give None.
    """
    fit, weak_pulses = analysis.fit, searches.weak_pulses
    levels = describe_brightness_levels(fit, has_modes(label_pulses(analysis)))
    about_nulls = join_sentences(
        describe_null_flux(searches) if fit.nulling else "",
        describe_weak_pulse_rate(weak_pulses) if weak_pulses else "",
    )
    if about_nulls:
        title, lead, text = "Are the nulls empty?", about_nulls, levels
    elif levels:
        title, lead, text = "Brightness of the bursts", levels, ""
    else:
        return None
    return make_section(
        title,
        [lead],
        Text(text),
        Text(describe_flux_ratio_method(fit) if searches.flux_ratio else ""),
        Plot("profiles", _write_profiles_caption(searches, analysis)),
        Text(_describe_weak_pulse_search(weak_pulses, analysis)) if weak_pulses else None,
        Plot(
            "weak_pulses",
            "Each point is a narrow pulse that was found in a null. Its bar shows its width.",
        ),
        files=(WEAK_PULSES,),
    )


def _write_profiles_caption(searches: NullSearches, analysis: Analysis) -> str:
    """Write the caption of the figure `profiles`, and say why it does not give the quoted flux."""
    caption = (
        "The figure shows mean profiles, in units of the noise in one bin of one pulse. Each pulse "
        "is weighted by its probability of being a burst or a null. Sorting the pulses with a "
        "threshold instead would bias the profiles."
    )
    if searches.flux_ratio is None:
        return caption
    sums = " It is also a plain sum, not a weighted sum." if analysis.fit.details.weighted else ""
    return (
        f"{caption} The quoted flux of the nulls is not the area under their curve. That area is "
        "measured from the baseline rather than from the off-pulse mean, and it is not divided by "
        f"R.{sums} So the area and the quoted flux can differ by more than the quoted error."
    )


def _describe_method(searches: NullSearches, analysis: Analysis) -> list[str]:
    """Give this study's sentences for the methods: how the nulls' flux is found, and its value."""
    if not analysis.fit.nulling:
        return []
    method = [describe_flux_ratio_method(analysis.fit)] if searches.flux_ratio else []
    return [*method, describe_null_flux(searches)]


def _describe_weak_pulse_search(weak_pulses: WeakPulses, analysis: Analysis) -> str:
    """Give the counts of narrow pulses, and say so if another model than the result's made them."""
    text = describe_weak_pulse_counts(weak_pulses)
    if analysis.fit.model == PAPER:
        text += (
            " For these counts, the probabilities come from a model with skewed energies, because "
            "Gaussians mistake more faint bursts for nulls."
        )
    return text


def _summarise_emission(searches: NullSearches, analysis: Analysis) -> dict[str, Any] | None:
    """Give `null_emission` for result.json, or None if the nulls' profile was not searched."""
    contents, peak = searches.contents, None
    if contents == NullContents():
        return None
    if contents.peak and searches.profiles:
        peak = {
            "phase": searches.profiles.phases[contents.peak.bin],
            "significance": contents.peak.significance,
            "p_value": contents.peak.p_value,
            "detected": contents.peak_is_real,
        }
    return {"peak": peak, "outside": contents.outside, "subpulse_share": contents.subpulse_share}


def _summarise_weak_pulses(searches: NullSearches, analysis: Analysis) -> dict[str, Any] | None:
    """Give `weak_pulses` for result.json, or None if the nulls were not searched for them."""
    found = searches.weak_pulses
    if found is None:
        return None
    counts = "nulls", "count", "by_chance", "from_bursts", "p_value", "rate", "rate_sigma"
    return {name: getattr(found, name) for name in (*counts, "least_snr", "widest")} | {
        "widest_bins": round(found.widest * found.row_bins) if found.row_bins else None,
        "n_listed": len(found.pulses),
    }


def _select_weak_pulses(searches: NullSearches, analysis: Analysis) -> WeakPulses | None:
    """Give the weak pulses for their figure and table, or None if no pulse is listed."""
    weak_pulses = searches.weak_pulses
    return weak_pulses if weak_pulses and weak_pulses.pulses else None


def _build_weak_pulse_table(searches: NullSearches, analysis: Analysis) -> Table | None:
    """Build weak_pulses.ecsv, with a row for each listed pulse. Give None if there is none."""
    weak_pulses = _select_weak_pulses(searches, analysis)
    if weak_pulses is None:
        return None
    columns = analysis.locate_pulses(np.array([pulse.row for pulse in weak_pulses.pulses]))
    for name in ("phase", "width", "snr", "p_null"):
        columns[name] = [getattr(pulse, name) for pulse in weak_pulses.pulses]
    return Table(columns, meta={"format": 1, "source": analysis.source})


STUDY = Study[NullSearches](
    "null_contents",
    run=search_nulls,
    section=_make_section,
    figures=[
        StudyFigure(
            "weak_pulses",
            WeakPulses,
            draw_weak_pulses,
            _select_weak_pulses,
            from_profiles=True,
            tabulate=tabulate_weak_pulses,
        ),
        StudyFigure(
            "profiles",
            Profiles,
            draw_profiles,
            select=lambda searches, _: searches.profiles,
            from_profiles=True,
            tabulate=tabulate_profiles,
        ),
    ],
    fields=[
        StudyField("null_flux_ratio", lambda searches, _: searches.flux_ratio),
        StudyField("null_emission", _summarise_emission),
        StudyField("weak_pulses", _summarise_weak_pulses),
    ],
    warnings=lambda record, analysis: list(warn_of_null_contents(record.contents, analysis.fit)),
    methods=_describe_method,
    tables=[StudyTable(WEAK_PULSES, _build_weak_pulse_table, from_profiles=True)],
)
