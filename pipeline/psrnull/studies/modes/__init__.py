"""Does the pulsar switch between modes, which are lasting shapes of its profile?

`switching` searches for modes, `confirmation` checks that they do not hang on one scan, and
`statistics` gives each one's share, length and profile. This module words and draws the result.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from psrnull.analysis import Analysis
from psrnull.analysis.states import Labels
from psrnull.analysis.study import Study, StudyField, StudyFigure
from psrnull.presentation.figure_tables import PHASE, SNR, Tables, make_table
from psrnull.presentation.file_names import PROFILES
from psrnull.presentation.fit_words import join_phrases
from psrnull.presentation.numbers import format_count, format_odds, format_percent, format_share
from psrnull.presentation.outline import Grid, Plot, Section, Text, join_sentences, make_section
from psrnull.presentation.style import GREY, MODES, ORANGE, get_user_size, make_figure
from psrnull.studies.modes.confirmation import ModeEvidence
from psrnull.studies.modes.statistics import (
    Modes,
    ModeSearch,
    apply_mode_labels,
    find_modes,
    measure_given_modes,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (*MODES, "black")  # further modes take these again, with dashed lines
_MOST_POINTS = 1500  # along the figure's strip of states; more pulses than this are averaged

_DEFINITION = (
    "A mode is a form of the profile that lasts for many rotations, and then changes abruptly to "
    "another form. The odds on modes compare the likelihoods of two models. The first model has "
    "such abrupt changes. In the second, the profile changes smoothly, and each burst is predicted "
    "from the bursts before it. Scintillation and drifting subpulses are smooth changes."
)


def _find_or_take_modes(analysis: Analysis) -> ModeSearch | None:
    """Search for modes, or take the user's own labels instead. A table of intensities has none."""
    if analysis.measurement is None:
        return None
    if analysis.given_states is not None:
        return measure_given_modes(analysis.given_states, analysis.measurement, analysis.fit)
    return find_modes(analysis.measurement, analysis.fit)


def label_pulses(analysis: Analysis) -> Labels:
    """Give each row's state, as in pulses.ecsv. This runs the study if it has not yet run.

    Returns:
        For each row of the pulse table: "null", "burst", the name of a mode or the user's label;
        or "" if the pulse is left out.
    """
    search = analysis.run_study(STUDY)
    return apply_mode_labels(analysis.states, search.modes if search else None)


def describe_modes(search: ModeSearch) -> str:
    """Say how many modes there are, with their shares and their odds. Give "" if there are none."""
    modes = search.modes
    if modes is None:
        return ""
    shares = ", ".join(f"{mode.name} in {mode.share:.0%}" for mode in modes.modes)
    opening = "Your labels give" if modes.given else "The pulsar switches between"
    return join_sentences(
        f"{opening} {len(modes.modes)} modes: {shares} of the pulses.",
        _describe_odds(search.evidence) if search.evidence else "",
    )


def _describe_odds(evidence: ModeEvidence) -> str:
    """Give the odds on modes that are claimed, and say whether one scan could decide them."""
    odds = (
        "The odds on modes, rather than a smooth change of the profile, are "
        f"{format_odds(evidence.log10_odds)}"
    )
    if evidence.n_scans == 1:
        return f"{odds}. This evidence comes from one scan."
    if evidence.rests_on or evidence.least_log10_odds is None:
        return f"{odds}. This evidence comes mostly from one scan ({evidence.rests_on})."
    scans = "any one scan"
    if evidence.n_scans_left_out < evidence.n_scans:
        scans = f"any one of the {evidence.n_scans_left_out} scans with the most switches"
    return f"{odds}. Without {scans}, they are still {format_odds(evidence.least_log10_odds)}."


def _describe_unclaimed_modes(evidence: ModeEvidence) -> str:
    """Say why modes that all scans together seem to show are not claimed."""
    return (
        f"No mode changing is claimed. All scans together favour {evidence.n_modes} modes over a "
        f"smooth change, with odds of {format_odds(evidence.log10_odds)}. But this depends on one "
        f"scan: no modes are found without {evidence.rests_on}."
    )


def _describe_nulls_by_mode(modes: Modes) -> str:
    """Say what share of each mode the nulls would be, if they were counted with the modes."""
    listed = join_phrases(
        [
            f"{format_share(share, sigma)} of mode {mode.name}"
            for mode, (share, sigma) in zip(modes.modes, modes.null_shares, strict=True)
        ]
    )
    text = f"If each null were added to the mode before it, nulls would make up {listed}."
    if modes.given:
        text += " A null that you labelled with a mode is added to that mode instead."
    return text


def _describe_kept_nulls(search: ModeSearch) -> str:
    """Say how many of the user's labels gave way to the fit's nulls. Give "" if none did."""
    if not search.n_nulls_kept:
        return ""
    return (
        f"The fit finds {format_count(search.n_nulls_kept, 'null')} among the pulses that you "
        "labelled. Your file does not use the label `null`, so these pulses stay nulls."
    )


def _describe_method(search: ModeSearch, analysis: Analysis) -> list[str]:
    """Describe the search and its result for a paper's methods, if it has found anything."""
    evidence = search.evidence
    if evidence is None:
        return []
    method = (
        "To search for mode changing, we reduced each pulse that is not a null to its energy and "
        "up to three slowly varying linear measures of its shape. We fitted these with a hidden "
        "Markov model of two to four modes, and compared its likelihood with that of an "
        "autoregressive model, which describes smooth changes and drifting subpulses."
    )
    finding = describe_modes(search) if evidence.claimed else _describe_unclaimed_modes(evidence)
    return [method, finding]


def _make_section(search: ModeSearch, analysis: Analysis) -> Section | None:
    """Make the report's section on modes, or give None if there is nothing to say of them."""
    modes, evidence = search.modes, search.evidence
    if modes:
        return _make_section_of_modes(search, modes, analysis)
    if evidence:
        advice = (
            "There are two possible explanations. The other scans may be too short to confirm the "
            "modes. Or something in that one scan may imitate modes, such as RFI on the pulse or "
            "jumps in phase. To see what the scan shows, run psrnull on it alone."
        )
        lead = [_describe_unclaimed_modes(evidence)]
        return make_section("Modes", lead, Text(_DEFINITION), Text(advice))
    if search.n_nulls_kept:
        return make_section("Your states", [_describe_kept_nulls(search)], files=(PROFILES,))
    return None


def _make_section_of_modes(search: ModeSearch, modes: Modes, analysis: Analysis) -> Section:
    """Make the section with the modes' profiles, shares, lengths and transitions."""
    names = [*(mode.name for mode in modes.modes), "null"]
    mode_rows = tuple(
        (
            mode.name,
            format_share(mode.share, mode.share_sigma),
            f"{mode.mean_length:.0f}" if mode.mean_length else "not seen to end",
        )
        for mode in modes.modes
    )
    transition_rows = tuple(
        (name, *(f"{count:,}" for count in counts))
        for name, counts in zip(names, modes.transitions.tolist(), strict=True)
    )
    note = (
        "A mode's fraction is the number of its bursts, divided by the number of all pulses. The "
        "error allows for how few times the mode was seen. A mode's length includes any nulls "
        "within it."
    )
    if not modes.given:
        note += (
            f" The model's own probabilities suggest that {format_percent(1 - modes.certainty)}% "
            "of the bursts are assigned to the wrong mode, mostly next to a switch. Brief visits "
            "to a mode are missed, so the lengths are somewhat too long."
        )
    return make_section(
        "Modes",
        [
            describe_modes(search),
            _describe_kept_nulls(search),
            _describe_nulls_by_mode(modes) if analysis.fit.nulling else "",
        ],
        None if modes.given else Text(_DEFINITION),
        Plot(
            "modes",
            "The upper panel shows the mean profile of each mode. The lower panel shows which "
            "pulses are in each mode, and which are nulls.",
        ),
        Grid("The modes", ("Mode", ">Fraction", ">Mean length (rotations)"), mode_rows),
        Text(note, "note"),
        Grid(
            "How often one state follows another in the next rotation",
            ("From", *(f">To {name}" for name in names)),
            transition_rows,
        ),
        files=(PROFILES,),
    )


def _list_modes(search: ModeSearch, analysis: Analysis) -> list[dict[str, Any]]:
    """List each mode's share, length and share of nulls, for `profile_modes` in result.json."""
    if search.modes is None:
        return []
    return [
        asdict(mode) | {"null_share": share, "null_share_sigma": sigma}
        for mode, (share, sigma) in zip(search.modes.modes, search.modes.null_shares, strict=True)
    ]


def _summarise_labels(search: ModeSearch, analysis: Analysis) -> dict[str, Any] | None:
    """Give `mode_labels` for result.json, or None if the pulses are just nulls and bursts."""
    modes = search.modes
    if modes is None and analysis.given_states is None:
        return None
    return {
        "given": analysis.given_states is not None,
        "n_nulls_kept": search.n_nulls_kept,
        "share_wrong": 1 - modes.certainty if modes and not modes.given else None,
        "transitions": modes.transitions.tolist() if modes else None,
    }


def draw_modes(modes: Modes, title: str) -> Figure:
    """Draw each mode's mean profile, and under it which pulses are in each mode or are nulls."""
    names = [mode.name for mode in modes.modes]
    line_height = 0.36 if get_user_size() else 0.22  # the user's figure may be much lower
    grid = {"height_ratios": [2.6, line_height * (len(names) + 1)], "hspace": 0.35}
    figure, (above, below) = make_figure(
        title, height=4.4 + 0.2 * len(names), nrows=2, gridspec_kw=grid
    )
    colours = [_COLOURS[place % len(_COLOURS)] for place in range(len(names))]
    lines = []
    for place, (profile, colour) in enumerate(zip(modes.profiles, colours, strict=True)):
        style = "-" if place < len(_COLOURS) else "--"
        lines += above.plot(modes.phases, profile, color=colour, ls=style)
    # The names may be the user's, so a dollar sign in one is not mathematics.
    for text in above.legend(lines, names).get_texts():
        text.set_parse_math(False)
    above.axhline(0, color=GREY, lw=0.5)
    above.set(xlabel="Pulse phase", ylabel="S/N per bin", xlim=modes.phases[[0, -1]])

    # Each state has a line, whose thickness is its share of the pulses between two edges.
    edges = np.unique(np.linspace(0, modes.index.size, _MOST_POINTS + 1).astype(int))
    for place, colour in enumerate([*colours, ORANGE]):
        share = np.add.reduceat(modes.index == place, edges[:-1], dtype=float) / np.diff(edges)
        base = place + 0.4
        below.stairs(base - 0.8 * share, edges - 0.5, baseline=base, fill=True, color=colour, lw=0)
    below.set(xlabel="Pulse number", xlim=edges[[0, -1]] - 0.5, ylim=(len(names) + 0.5, -0.5))
    below.set_yticks(
        range(len(names) + 1), [*(name[:8] for name in names), "null"], parse_math=False
    )
    below.tick_params(left=False, right=False)
    return figure


def tabulate_modes(modes: Modes) -> Tables:
    """Give each mode's mean profile, and the state of each pulse."""
    names = [mode.name for mode in modes.modes]
    profiles = make_table(
        state=(np.repeat(names, modes.phases.size), "the mode"),
        phase=(np.tile(modes.phases, len(names)), PHASE),
        profile=(modes.profiles.ravel(), f"the mode's mean, {SNR}"),
    )
    states = np.array([*names, "null", ""])  # an index of -1 takes the last
    pulses = make_table(
        number=(np.arange(modes.index.size), "the pulse's row in pulses.ecsv"),
        state=(states[modes.index], "its mode, or null; empty if it has neither"),
    )
    return {"profiles": profiles, "pulses": pulses}


STUDY: Study[ModeSearch] = Study(
    "modes",
    run=_find_or_take_modes,
    section=_make_section,
    figures=[
        StudyFigure(
            "modes",
            Modes,
            draw_modes,
            lambda search, _: search.modes,
            from_profiles=True,
            tabulate=tabulate_modes,
        )
    ],
    fields=[
        StudyField("profile_modes", _list_modes, absent=[]),
        StudyField("mode_evidence", lambda search, _: search.evidence),
        StudyField("mode_labels", _summarise_labels),
    ],
    summary=lambda search, _: [describe_modes(search)],
    methods=_describe_method,
    pulse_columns=lambda _, analysis: {"state": label_pulses(analysis)},
)
