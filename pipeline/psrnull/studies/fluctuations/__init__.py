"""How do the bursts vary from pulse to pulse? Subpulse modulation and drifting.

`modulation` computes the spectra, P3, P2 and the modulation index. `figure` draws them. This
module words them, and joins those parts into a study.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from psrnull.analysis import Analysis
from psrnull.analysis.study import Study, StudyField, StudyFigure
from psrnull.presentation.numbers import (
    MARGINAL,
    count_decimals,
    format_with_error,
)
from psrnull.presentation.outline import Plot, Section, Text, make_section
from psrnull.studies._spectra.cycles import BEAT_MARGIN, list_cycle_fields
from psrnull.studies._spectra.wording import (
    EXPLAIN_SIGNIFICANCE,
    describe_absent_peak,
    describe_other_peak,
    format_period,
    mention_harmonic,
)
from psrnull.studies.fluctuations.figure import draw_fluctuations, tabulate_fluctuations
from psrnull.studies.fluctuations.modulation import PLAIN_DEPTH, Fluctuations, find_fluctuations

# The attributes of `Fluctuations` that go into result.json.
_FIELDS = (
    "p3",
    "p3_sigma",
    "p2",
    "p2_sigma",
    "p2_bins",
    "p2_bins_sigma",
    "longest_period",
    "transform_length",
)


@dataclass(frozen=True)
class _ModulationIndex:
    """The modulation index as the report quotes it, and as result.json has it.

    Attributes:
        value: At the brightest phase where it is measured.
        sigma: Its error.
        phase: That phase in turns; None where a row may be part of a turn.
        bin: That phase as a bin of the row, given in place of `phase`.
        at_peak: Whether that is the profile's peak.
        lowest: The least index at any phase where it is measured.
        highest: The greatest.
    """

    value: float
    sigma: float
    phase: float | None
    bin: int | None
    at_peak: bool
    lowest: float
    highest: float


def _run_study(analysis: Analysis) -> Fluctuations | None:
    """Measure the fluctuations. Give None if the input has no profiles, or cannot support it."""
    if analysis.measurement is None:
        return None
    return find_fluctuations(analysis.measurement, analysis.fit)


def describe_subpulse_modulation(fluctuations: Fluctuations) -> str:
    """Give P3 and the drift, or say that no P3 was found, and then describe any other peaks."""
    subject = "The bursts" if fluctuations.bursts_only else "The pulses"
    p3, p3_sigma = fluctuations.p3, fluctuations.p3_sigma
    other_peaks = [describe_other_peak(cycle) for cycle in fluctuations.others]
    if p3 is None or p3_sigma is None:
        lead = describe_absent_peak(
            f"periodic modulation of {subject.lower()}",
            f"a strictly periodic cycle of ±{PLAIN_DEPTH:.0%} in brightness",
            fluctuations,
        )
        return " ".join([lead, *other_peaks])
    how = mention_harmonic(
        p3, fluctuations.searched, fluctuations.p_values, fluctuations.false_alarm
    )
    lead = f"{subject} are modulated with P3 = {format_period(p3, p3_sigma)} rotations{how}."
    return " ".join([lead, _describe_drift(fluctuations), *other_peaks])


def _describe_drift(fluctuations: Fluctuations) -> str:
    """Give the sense of the subpulses' drift and their P2, or say why there is no P2."""
    p2: float | None
    if fluctuations.p2_bins is not None:
        p2, sigma = fluctuations.p2_bins, fluctuations.p2_bins_sigma
        unit = "bins"
        why = (
            " P2 is given in bins, because an array does not say how much of a rotation it covers."
        )
    else:
        p2, sigma = fluctuations.p2, fluctuations.p2_sigma
        unit = "turns"
        why = ""
    if p2 is not None and sigma is not None:
        return (
            f"Subpulses drift to {'later' if p2 > 0 else 'earlier'} phases, with "
            f"P2 = {format_with_error(p2, sigma)} {unit}. Aliasing could reverse the "
            f"direction.{why}"
        )
    if fluctuations.drift_p_value is None:
        return "There are too few data to test for a drift."
    if fluctuations.drift_p_value < MARGINAL:
        return "There is a hint of a drift, but it is too weak to give P2."
    return "No drift is detected."


def describe_modulation_index(fluctuations: Fluctuations) -> str:
    """Give the modulation index at the brightest phase that has one, and its range over all."""
    index = _summarise_modulation_index(fluctuations)
    subject = "the bursts" if fluctuations.bursts_only else "all pulses"
    if index is None:
        return f"The modulation index of {subject} is too uncertain to give at any phase."
    if index.at_peak:
        where = "the profile's peak"
    elif index.bin is not None:
        where = f"bin {index.bin}"
    else:
        where = f"phase {index.phase:.3f}"
    value = format_with_error(index.value, index.sigma)
    lead = f"The modulation index of {subject} is {value} at {where}"
    if np.isfinite(fluctuations.modulation_index).sum() == 1:
        return f"{lead}. That is the only phase where it is measured."
    digits = count_decimals(index.sigma)
    return (
        f"{lead}. It ranges from {index.lowest:.{digits}f} to {index.highest:.{digits}f} over the "
        "phases where it is measured."
    )


def _summarise_modulation_index(fluctuations: Fluctuations) -> _ModulationIndex | None:
    """Pick the numbers to quote of the modulation index. Give None if it is nowhere measured."""
    index, row_bins = fluctuations.modulation_index, fluctuations.row_bins
    measured_bins = np.flatnonzero(np.isfinite(index))
    if not measured_bins.size:
        return None
    brightest = measured_bins[fluctuations.profile[measured_bins].argmax()]
    phase = float(fluctuations.phases[brightest] % 1)
    return _ModulationIndex(
        value=float(index[brightest]),
        sigma=float(fluctuations.modulation_sigma[brightest]),
        phase=None if row_bins else phase,
        bin=int(phase * row_bins) if row_bins else None,
        at_peak=bool(brightest == fluctuations.profile.argmax()),
        lowest=float(index[measured_bins].min()),
        highest=float(index[measured_bins].max()),
    )


def _make_section(fluctuations: Fluctuations, analysis: Analysis) -> Section:
    """Make the report's section on P3, the drift and the modulation index."""
    has_index = np.isfinite(fluctuations.modulation_index).any()
    top_left = "the profile and modulation index" if has_index else "the profile"
    caption = (
        f"The upper left panel shows {top_left}. Below it is the longitude-resolved fluctuation "
        "spectrum (LRFS), which is the power spectrum of each phase bin from pulse to pulse. In "
        "the middle is the two-dimensional fluctuation spectrum (2DFS), where drifting subpulses "
        "appear to one side of zero. The curve above the 2DFS is its mean over the frequencies "
        "near 1/P3. If no P3 was found, the mean is over all frequencies. The right panel shows "
        "the probability p that pulses without a cycle would give such a peak at any frequency. A "
        "peak beyond the dashed line is significant."
    )
    caption += f" {EXPLAIN_SIGNIFICANCE}"
    if fluctuations.row_bins:
        caption += " A “bin of the input” is one phase bin of the data as you gave them."
    if has_index:
        caption += (
            " The modulation index is drawn only where it is well above its error. So it can be "
            "missing at a phase with high power, if that power comes from a few very bright pulses."
        )
    if fluctuations.bursts_only:
        caption += " Nulls are treated as missing pulses."
    definitions = (
        "P3 is the number of rotations after which the pattern of subpulses repeats. P2 is the "
        "spacing of the subpulses in phase. The modulation index is the standard deviation of the "
        "intensity at one phase, corrected for the noise and divided by the mean intensity. Each "
        "scan is Fourier transformed in stretches, and each stretch has its own mean. So "
        "scintillation that is slower than a stretch does not add to the index."
    )
    return make_section(
        "Fluctuations",
        [describe_subpulse_modulation(fluctuations)],
        Text(describe_modulation_index(fluctuations)),
        Text(definitions, "note"),
        Plot("fluctuations", caption),
    )


def _describe_method(fluctuations: Fluctuations, analysis: Analysis) -> list[str]:
    """Give this study's sentences for the paragraph of methods."""
    spectra = (
        "We computed longitude-resolved (Backer 1970) and two-dimensional (Edwards & Stappers "
        f"2002) fluctuation spectra, in transforms of about {fluctuations.transform_length} "
        "rotations"
    )
    if fluctuations.bursts_only:
        spectra += ", weighting each pulse by its probability of being a burst"
    return [
        f"{spectra}.",
        "We searched the two-dimensional spectrum for peaks above the power at lower frequencies, "
        f"with a false-alarm probability of {fluctuations.false_alarm:.0%}.",
        describe_subpulse_modulation(fluctuations),
    ]


def _select_figure_data(fluctuations: Fluctuations, analysis: Analysis) -> Fluctuations | None:
    """Give the record to draw, or None if it has only one phase bin, which makes no picture."""
    return fluctuations if fluctuations.phases.size > 1 else None


def list_fluctuation_fields(fluctuations: Fluctuations) -> dict[str, Any]:
    """List the contents of `fluctuations` in result.json: every number that the section quotes."""
    return {name: getattr(fluctuations, name) for name in _FIELDS} | {
        "modulation_index": _summarise_modulation_index(fluctuations),
        "plain_cycle_depth": PLAIN_DEPTH,
        "beat_margin": BEAT_MARGIN,
        "other_peaks": list_cycle_fields(fluctuations.others),
    }


STUDY = Study[Fluctuations](
    "fluctuations",
    run=_run_study,
    section=_make_section,
    figures=[
        StudyFigure(
            "fluctuations",
            Fluctuations,
            draw_fluctuations,
            _select_figure_data,
            from_profiles=True,
            tabulate=tabulate_fluctuations,
        )
    ],
    fields=[
        StudyField(
            "fluctuations",
            lambda fluctuations, _: list_fluctuation_fields(fluctuations),
            absent=dict.fromkeys([*_FIELDS, "modulation_index", "plain_cycle_depth", "beat_margin"])
            | {"other_peaks": []},
        )
    ],
    methods=_describe_method,
    references=[
        ("Backer 1970", "Backer, D. C. 1970, Nature, 227, 692"),
        ("Edwards & Stappers 2002", "Edwards, R. T., & Stappers, B. W. 2002, A&A, 393, 733"),
    ],
)
