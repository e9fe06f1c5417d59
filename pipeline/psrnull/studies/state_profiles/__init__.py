"""What does each state look like, in total intensity and in polarisation?

A state is the null, the burst, or a mode. `averages` averages each state's pulses, with the
conventions of `stokes`. `files` writes the averages, and `figure` draws their polarisation.
"""

from typing import Any

from psrnull.analysis import Analysis
from psrnull.analysis.study import Study, StudyField, StudyFigure, StudyFiles, StudyTable
from psrnull.formats.archive import POLARISATIONS
from psrnull.presentation.file_names import PROFILES, STATES
from psrnull.presentation.outline import Plot, Section
from psrnull.studies.modes import label_pulses
from psrnull.studies.state_profiles.averages import Polarimetry, StateAverages, average_states
from psrnull.studies.state_profiles.figure import (
    PolarisedProfiles,
    draw_polarisation,
    tabulate_polarisation,
)
from psrnull.studies.state_profiles.files import (
    build_profile_table,
    may_be_mixed,
    write_state_archives,
)


def _average_pulses_by_state(analysis: Analysis) -> StateAverages | None:
    """Average the pulses of each state. Give None for a table, which has no profiles."""
    if analysis.measurement is None:
        return None
    return average_states(analysis.measurement, label_pulses(analysis), analysis.loader)


def _make_section(averages: StateAverages, analysis: Analysis) -> Section | None:
    """Make the report's section on polarisation. Give None if no scan has four polarisations."""
    measurement = analysis.measurement
    assert measurement
    polarimetry = averages.polarimetry
    if polarimetry is None:
        if all(POLARISATIONS[stack.scan.polarisation] < 4 for stack in measurement.stacks):
            return None
        lead = (
            "Only some of the scans have four polarisations. For those scans, the archives in the "
            "folder `states` keep all four."
        )
        return Section("Polarisation", lead, (), (PROFILES,))
    lead = "The headers say that the polarisation is calibrated."
    if polarimetry.calibrated is None:
        lead = (
            "Arrays do not say whether their polarisation is calibrated. psrnull averaged the data "
            "as you gave them."
        )
    elif not polarimetry.calibrated:
        lead = (
            "The data are uncalibrated, so the linear (L) and circular (V) polarisation and the "
            "position angle (PA) are partly caused by the receiver."
        )
    if any(may_be_mixed(stack, measurement) for stack in measurement.stacks):
        lead += " These profiles may contain flux from neighbouring pulses."
    caption = (
        "The figure shows the mean pulse of each state, all on the same scale. A state is a mode, "
        "all the bursts, or the nulls. The curves are the total intensity I, the linear "
        "polarisation L (corrected for the bias from noise) and the circular polarisation V. The "
        "position angle PA is drawn above them, wherever L exceeds 3σ. "
        f"{_describe_faraday_rotation(polarimetry)}"
    )
    return Section("Polarisation", lead, (Plot("polarisation", caption),), (PROFILES,))


def _describe_faraday_rotation(polarimetry: Polarimetry) -> str:
    """Say for which frequency and RM the position angles hold, or that the headers give no RM."""
    if not any(polarimetry.rms):
        return "The headers give no rotation measure, so Faraday rotation may have lowered L."
    lowest, highest = f"{polarimetry.rms[0]:g}", f"{polarimetry.rms[-1]:g}"
    span = lowest if lowest == highest else f"{lowest} to {highest}"
    return (
        f"The position angles refer to {polarimetry.reference_mhz:g} MHz, for a rotation measure "
        f"of {span} rad m⁻²."
    )


def _summarise_averages(averages: StateAverages, analysis: Analysis) -> dict[str, Any]:
    """Give `state_profiles` for result.json, with the names that profiles.ecsv has for the same."""
    polarimetry = averages.polarimetry
    return {
        "n_pulses": {profile.state: profile.pulses for profile in averages.profiles},
        "calibrated": polarimetry.calibrated if polarimetry else None,
        "rm": polarimetry.rms if polarimetry else None,
        "frequency_mhz": polarimetry.reference_mhz if polarimetry else None,
    }


STUDY = Study[StateAverages](
    "state_profiles",
    run=_average_pulses_by_state,
    section=_make_section,
    figures=[
        StudyFigure(
            "polarisation",
            PolarisedProfiles,
            draw_polarisation,
            PolarisedProfiles.from_averages,
            from_profiles=True,
            tabulate=tabulate_polarisation,
        )
    ],
    fields=[StudyField("state_profiles", _summarise_averages)],
    tables=[StudyTable(PROFILES, build_profile_table, from_profiles=True)],
    # The archives of any modes lie beside these, under names that are not known beforehand.
    files=[
        StudyFiles(
            (f"{STATES}/{{scan}}.null.ar", f"{STATES}/{{scan}}.burst.ar"), write_state_archives
        )
    ],
)
