"""Do all parts of the emission null together? NF for each profile component and each subband.

NF is the nulling fraction. `sums` measures the parts' intensities, `fitting` fits and compares
them, and `figure` draws them.
"""

from typing import Any

from psrnull.analysis import Analysis
from psrnull.analysis.study import Study, StudyField, StudyFigure
from psrnull.presentation.numbers import (
    SIGNIFICANT,
    choose_sentence,
    format_count,
    format_null_fraction,
)
from psrnull.presentation.outline import Grid, Plot, Section, Text, make_section
from psrnull.presentation.verdicts import Shows
from psrnull.studies.parts.figure import draw_parts, tabulate_parts
from psrnull.studies.parts.fitting import BandNulls, ComponentNulls, Parts, measure_nulls_by_part
from psrnull.windows.definition import format_ranges


def _measure_parts(analysis: Analysis) -> Parts | None:
    """Measure NF in each part. Give None for a table of intensities, which has no parts."""
    if analysis.measurement is None:
        return None
    return measure_nulls_by_part(analysis.measurement, analysis.fit, analysis.loader)


def format_band(edges_mhz: tuple[float, float]) -> str:
    """Write a subband's range of frequencies, such as "1200–1300 MHz"."""
    return f"{edges_mhz[0]:.5g}–{edges_mhz[1]:.5g} MHz"


def describe_components_test(parts: Parts) -> str:
    """Say whether the profile components null together. Give "" if none of them has an NF."""
    test = parts.components_together
    if test is None:
        detected = [part.null_fraction.detected for part in parts.by_component]
        return _explain_missing_test("component", detected)
    return _describe_test(
        "components",
        test.p_value,
        dark=f"phases {format_ranges((test.dark,))}",
        shining=f"phases {format_ranges((test.shining,))}",
        whole_nulls=parts.whole.detected,
    )


def describe_subbands_test(parts: Parts) -> str:
    """Say whether the subbands null together. Give "" if none of them has an NF."""
    test = parts.bands_together
    if test is None:
        detected = [part.null_fraction.detected for part in parts.by_band]
        return _explain_missing_test("subband", detected)
    return _describe_test(
        "subbands",
        test.p_value,
        dark=format_band(test.dark),
        shining=format_band(test.shining),
        whole_nulls=parts.whole.detected,
    )


def explain_higher_fractions(parts: Parts) -> str:
    """Say why a part's NF can exceed that of the whole pulse. Give "" unless one clearly does."""
    whole = parts.whole
    if not any(
        fraction.detected and (not whole.detected or fraction.low > whole.high)
        for fraction in parts.fractions
    ):
        return ""
    return (
        "The NF of a component or subband also includes rotations in which only that part is too "
        "faint to see. Those rotations are not nulls of the whole pulse."
    )


def _describe_test(kind: str, p_value: float, dark: str, shining: str, whole_nulls: bool) -> str:
    """Put into words the test that the parts null together.

    Args:
        kind: "components" or "subbands".
        p_value: The test's p-value, which is small if they do not.
        dark: The name of the part in whose nulls another shines most clearly.
        shining: The name of that other part.
        whole_nulls: Whether nulling is detected in the whole pulse.
    """
    if not whole_nulls and p_value < SIGNIFICANT:
        return (
            "Nulling is not detected in the whole pulse. But in some rotations there is emission "
            f"at {shining} and none at {dark}."
        )
    return choose_sentence(
        p_value,
        f"The {kind} do not always null together: there is emission at {shining} during the "
        f"nulls at {dark}",
        f"The {kind} may not always null together: there may be emission at {shining} "
        f"during the nulls at {dark}",
        f"The {kind} null together, as far as these data show",
    )


def _explain_missing_test(kind: str, detected: list[bool]) -> str:
    """Say why it was not tested whether the parts null together. Give "" if there are no parts.

    `kind` is "component" or "subband". `detected` tells for each part whether it is seen to null.
    """
    if not detected:
        return ""
    if any(detected):
        return f"There are too few nulls to test whether the {kind}s null together."
    return f"No nulling is detected in any {kind} by itself."


def _make_section(parts: Parts, analysis: Analysis) -> Section:
    """Make the report's section with the tests, and each part's NF in a figure and a table."""
    rows = (
        *(
            _make_row(f"Phases {format_ranges((part.phases,))}", part)
            for part in parts.by_component
        ),
        *(
            _make_row(f"Phases {format_ranges((phases,))}", None)
            for phases in parts.faint_components
        ),
        *(_make_row(format_band(part.edges_mhz), part) for part in parts.by_band),
        *(_make_row(format_band(edges), None) for edges in parts.faint_bands),
    )
    return make_section(
        "Components and subbands",
        [
            describe_components_test(parts),
            describe_subbands_test(parts),
            explain_higher_fractions(parts),
        ],
        Text(
            "This section measures NF separately in each part of the emission. A part is a "
            "component of the profile (a range of phase) or a subband (a range of frequency). The "
            "parts are said to null together unless one part has emission during the nulls of "
            "another, or has clearly fewer nulls than another."
        ),
        Plot(
            "parts",
            "Each point is the NF from the intensities of one part. Its horizontal bar shows the "
            "phases or frequencies that were summed. A triangle marks a 95% upper limit.",
        ),
        Grid(
            "Each part",
            ("Part", ">Pulses", ">NF", ">Burst S/N"),
            rows,
            note="Burst S/N is the mean intensity of a part's bursts, divided by its noise.",
        ),
    )


def _make_row(name: str, part: ComponentNulls | BandNulls | None) -> tuple[str, ...]:
    """Make a part's row of the table: name, pulses, NF and S/N. None is a part too faint to fit."""
    if part is None:
        return name, "", "too faint", ""
    fraction = format_null_fraction(part.null_fraction)
    return name, f"{part.n_pulses:,}", fraction, f"{part.brightness:.1f}"


def _describe_method(parts: Parts, analysis: Analysis) -> list[str]:
    """Say which parts were fitted and how, and what was found, for a paper's methods."""
    fitted = []
    if parts.by_component:
        phases = format_ranges(tuple(part.phases for part in parts.by_component))
        fitted.append(
            f"{format_count(len(parts.by_component), 'profile component')} (phases {phases})"
        )
    if parts.by_band:
        bands = ", ".join(format_band(part.edges_mhz) for part in parts.by_band)
        fitted.append(f"{format_count(len(parts.by_band), 'subband')} ({bands})")
    return [
        f"We also measured the nulling fraction separately in {' and in '.join(fitted)}, by "
        "fitting a mixture of nulls and emission to the intensities of each.",
        describe_components_test(parts),
        describe_subbands_test(parts),
    ]


def _summarise_part(part: ComponentNulls | BandNulls) -> dict[str, Any]:
    """Give the fields that a profile component and a subband both have in result.json."""
    return {"null_fraction": part.null_fraction, "n_pulses": part.n_pulses, "snr": part.brightness}


def _list_components(parts: Parts, analysis: Analysis) -> list[dict[str, Any]]:
    """List each profile component's phases and NF, for `by_component` in result.json."""
    return [{"phases": part.phases} | _summarise_part(part) for part in parts.by_component]


def _list_subbands(parts: Parts, analysis: Analysis) -> list[dict[str, Any]]:
    """List each subband's frequencies and NF, for `by_band` in result.json."""
    return [
        {"frequency_mhz": part.frequency_mhz, "edges_mhz": part.edges_mhz} | _summarise_part(part)
        for part in parts.by_band
    ]


def _summarise_comparison(parts: Parts, analysis: Analysis) -> dict[str, Any]:
    """Give `parts` for result.json: the tests, and the parts that are too faint to fit."""
    names = "components_together", "bands_together", "faint_components", "faint_bands"
    return {name: getattr(parts, name) for name in names}


STUDY = Study[Parts](
    "parts",
    run=_measure_parts,
    needs=Shows.FRACTION,
    section=_make_section,
    figures=[StudyFigure("parts", Parts, draw_parts, from_profiles=True, tabulate=tabulate_parts)],
    fields=[
        StudyField("by_component", _list_components, absent=[]),
        StudyField("by_band", _list_subbands, absent=[]),
        StudyField("parts", _summarise_comparison),
    ],
    methods=_describe_method,
)
