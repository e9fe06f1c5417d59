"""The report's outline: the answer first, and then a section for each question."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np

from psrnull.formats.archive import MJD_ZERO
from psrnull.model.results import Fit, ModelScore
from psrnull.prepare.exclusion import REASONS
from psrnull.prepare.measurement import Measurement
from psrnull.report import findings, paper, record, state_sections, words
from psrnull.report.outline import Block, Grid, Outline, Plot, Section, Text
from psrnull.report.provenance import Provenance
from psrnull.report.tables import runs_table
from psrnull.studies.analysis import Analysis
from psrnull.studies.edges import NullEdges
from psrnull.studies.fluctuations import Fluctuations
from psrnull.studies.parts import BandNulls, ComponentNulls, Parts
from psrnull.studies.sequence import NullSequence
from psrnull.windows.model import in_words

_LEADING_MODELS = 4
_LONGEST_RUNS = 5
_LAST_MJD = 100_000


def outline_of(analysis: Analysis, provenance: Provenance) -> Outline:
    sections = (
        _pulses(analysis),
        _stability(analysis),
        _sequence(analysis),
        _edges(analysis.edges) if analysis.edges else None,
        _parts(analysis.parts) if analysis.parts else None,
        _states(analysis),
        state_sections.modes(analysis),
        state_sections.polarisation(analysis),
        state_sections.energies(analysis),
        _fluctuations(analysis.fluctuations) if analysis.fluctuations else None,
        _other_estimates(analysis.fit),
        _model(analysis),
        _preparation(analysis.measurement, analysis.fit.details.weighted, provenance)
        if analysis.measurement
        else None,
        _for_a_paper(analysis, provenance),
        _reproduction(provenance),
    )
    return Outline(
        headline=words.headline(analysis.fit),
        answer=words.answer(analysis),
        observed=_observed(analysis),
        sections=tuple(filter(None, sections)),
    )


def _section(
    title: str, lead: Iterable[str], *blocks: Block | None, files: tuple[str, ...] = ()
) -> Section:
    kept = (block for block in blocks if block and block != Text(""))
    return Section(title, _joined(*lead), tuple(kept), files)


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _observed(analysis: Analysis) -> tuple[tuple[str, str], ...]:
    """Where the scans' set-ups differ, all are given."""
    seen = analysis.observed
    setups = (
        [s.scan.observation for s in analysis.measurement.stacks] if analysis.measurement else []
    )

    def span(values: Iterable[float], unit: str) -> str:
        known = sorted(filter(None, values))
        ends = dict.fromkeys(f"{value:.5g}" for value in (*known[:1], *known[-1:]))
        return f"{' to '.join(ends)} {unit}" if ends else ""

    dates = ""
    if seen.first_mjd and seen.last_mjd and 0 < seen.first_mjd <= seen.last_mjd < _LAST_MJD:
        days = dict.fromkeys(map(int, (seen.first_mjd, seen.last_mjd)))
        calendar = " to ".join(str(MJD_ZERO.date() + timedelta(day)) for day in days)
        dates = f"{calendar} (MJD {' to '.join(map(str, days))})"
    telescopes = sorted({setup.telescope for setup in setups} - {""}) if seen.telescope else ()
    facts = {
        "Telescope": ", ".join(telescopes),
        "Frequency": span((max(setup.centre_mhz, 0) for setup in setups), "MHz"),
        "Bandwidth": span((abs(setup.bandwidth_mhz) for setup in setups), "MHz"),
        "Period": f"{analysis.period_s:.6g} s" if analysis.period_s else "",
        "DM": span((setup.dm for setup in setups), "pc cm⁻³"),
        "Dates": dates,
        "Duration": words.duration(seen.duration_s) if seen.duration_s else "",
    }
    return tuple((name, value or "not known") for name, value in facts.items())


def _pulses(analysis: Analysis) -> Section:
    fit = analysis.fit
    scans = " Green lines start the scans." * (np.unique(analysis.pulses["scan"]).size > 1)
    chance = "the probability of a null" + " if the pulsar nulls at all" * (not fit.nulling)
    subtracted = (
        " If NF is right, the green line, on-pulse less NF times off-pulse, is left with the "
        "emission alone."
    ) * bool(fit.null_fraction.map)
    return _section(
        "The pulses",
        [findings.goodness(fit)],
        Plot(
            "stack",
            "The mean profile with the windows, and the pulses around the on-pulse window (blue "
            f"lines). The orange strip is {chance}; zapped pulses are pale blue.{scans}",
        ),
        Plot(
            "histogram",
            "On- and off-pulse intensities, with the best model at its maximum. The model's noise "
            f"should match the off-pulse histogram.{subtracted}",
        ),
        Plot(
            "sequence",
            f"The intensities in order. The height of the shading is {chance}.{scans}",
        ),
        files=("pulses.ecsv", "profiles.ecsv"),
    )


def _stability(analysis: Analysis) -> Section | None:
    fit, scans = analysis.fit, analysis.by_scan
    lead = [
        findings.scan_variation(fit, scans) if scans else "",
        findings.window_dependence(analysis),
    ]
    if not (scans or len(analysis.variants) > 1):
        return None
    table, caption = None, ""
    if scans:
        caption = "Each scan's own share of nulls, and its brightness."
        if (scans.scatter > 1.05 * scans.sigma).any():
            caption += (
                " A short scan holds few runs of nulls, so by chance it differs from the long-term "
                "NF by the grey bar: judge the scatter by those."
            )
        elif not fit.nulling:
            caption += (
                " No nulling is detected, so the shares hold only if the pulsar nulls at all."
            )
        rows = (
            (
                str(number),
                row["name"] + " (no pulsar seen)" * bool(empty),
                f"{row['mjd']:.3f}" if row["mjd"] else "",
                f"{row['n_pulses']:,}",
                words.share(row["null_fraction"], row["sigma"]),
                f"{row['brightness']:.1f}",
            )
            for number, empty, row in zip(
                scans.number, scans.empty, record.scan_rows(analysis), strict=True
            )
        )
        header = "Scan", "File", ">MJD", ">Pulses", ">NF", ">Burst S/N"
        table = Grid("Each scan", header, tuple(rows), folded=True)
    return _section(
        "Does it hold?",
        lead,
        Plot("scans", caption),
        Plot("windows", "The best model's NF with other on-pulse windows."),
        table,
    )


def _sequence(analysis: Analysis) -> Section | None:
    if (sequence := analysis.sequence) is None:
        return None
    spectrum = sequence.spectrum
    shapes = (
        findings.geometric("null", sequence.null_lengths),
        findings.geometric("burst", sequence.burst_lengths),
    )
    return _section(
        "The sequence of nulls",
        [findings.clustering(sequence), findings.nulling_period(spectrum)],
        Text(_joined(findings.transitions(sequence), *shapes)),
        Plot(
            "lengths",
            "Lengths of the runs that no gap cuts, beside geometric lengths seen through the same "
            "noise and gaps.",
        ),
        Plot(
            "spectrum",
            "The spectrum of the null probabilities, and below it the chance of each peak, "
            "allowing for the search. A peak above the dashed lines is significant."
            + " The last panel tells the nulls' part in it from the bursts' brightness."
            * bool(spectrum and (spectrum.period or spectrum.others)),
        ),
        Text(findings.period_changes(spectrum)) if spectrum else None,
        Plot("period", "The spectrum and the nulling period in successive parts of the data."),
        _longest_runs(analysis, sequence),
        files=("runs.ecsv", "gti.fits"),
    )


def _longest_runs(analysis: Analysis, sequence: NullSequence) -> Grid:
    runs, period_s, rows = runs_table(analysis, sequence.runs), analysis.period_s, []
    for state in ("null", "burst"):
        of_state = runs[runs["state"] == state]
        for run in of_state[np.argsort(-of_state["length"], kind="stable")[:_LONGEST_RUNS]]:
            least = "≥ " * bool(run["censored"])
            time = least + words.duration(run["length"] * period_s) if period_s else ""
            place = Path(run["file"]).name, str(run["pulse"])
            rows.append((state, f"{least}{run['length']}", time, *place))
    nulls = int(sequence.runs.null.sum())
    return Grid(
        f"The longest of {words.count(nulls, 'null')} and {words.count(len(runs) - nulls, 'burst')}"
        " (≥: cut by a gap or the end of a scan)",
        ("State", ">Rotations", ">Time", "File", ">First pulse"),
        tuple(rows),
        folded=True,
    )


def _edges(edges: NullEdges) -> Section:
    profiles = " Right: the mean profiles beside and in a null, with 1σ bands." * bool(
        edges.profiles
    )
    return _section(
        "Around a null",
        [findings.edge_energies(edges)],
        Plot(
            "edges",
            "The mean energy at each place. For a sudden switch it is 1 outside the shading, and "
            f"0 inside.{profiles}",
        ),
    )


def _parts(parts: Parts) -> Section:
    def row(name: str, part: ComponentNulls | BandNulls | None = None) -> tuple[str, ...]:
        if part is None:
            return name, "", "too faint", ""
        return (
            name,
            f"{part.n_pulses:,}",
            words.fraction(part.null_fraction),
            f"{part.brightness:.1f}",
        )

    rows = (
        *(row(f"Phases {in_words((part.phases,))}", part) for part in parts.by_component),
        *(row(f"Phases {in_words((phases,))}") for phases in parts.faint_components),
        *(row(findings.band(part.edges_mhz), part) for part in parts.by_band),
        *(row(findings.band(edges)) for edges in parts.faint_bands),
    )
    return _section(
        "Components and subbands",
        [
            findings.components_together(parts),
            findings.bands_together(parts),
            findings.beyond_the_whole(parts),
        ],
        Plot(
            "parts",
            "NF from each part's own intensities. A horizontal bar spans what was summed, and a "
            "triangle is a 95% limit.",
        ),
        Grid("Each part", ("Part", ">Pulses", ">NF", ">Burst S/N"), rows),
    )


def _fluctuations(found: Fluctuations) -> Section:
    nulls = " Nulls count as gaps." * found.bursts_only
    return _section(
        "Fluctuations",
        [findings.subpulse_modulation(found)],
        Text(findings.modulation_depth(found)),
        Plot(
            "fluctuations",
            "Left: the profile and modulation index, over the longitude-resolved spectrum (LRFS). "
            "Middle: the two-dimensional spectrum (2DFS), where a drift lies off zero. Right: the "
            f"chance of a peak at each frequency; beyond the dashed line it is significant.{nulls}",
        ),
    )


def _states(analysis: Analysis) -> Section | None:
    nulling, modes = analysis.fit.nulling, findings.modes(analysis.fit)
    weak = analysis.weak_pulses
    if not (nulling or modes or weak):
        return None
    narrow = findings.narrow_pulses(weak) if weak else ""
    lead = _joined(findings.null_flux(analysis) if nulling else "", narrow)
    return _section(
        "Are the nulls empty?" if lead else "Modes",
        [lead or modes],
        Text(modes * bool(lead)),
        Plot(
            "profiles",
            "Mean profiles. Every pulse is weighted by its probability of each state, which "
            "avoids the bias of a threshold.",
        ),
        Text(findings.narrow_pulse_counts(weak)) if weak else None,
        Plot("weak_pulses", "The narrow pulses that are listed. A bar spans each one's width."),
        files=("weak_pulses.ecsv",),
    )


def _other_estimates(fit: Fit) -> Section | None:
    if not fit.measurable:
        return None
    rows = [("This result", words.in_brief(fit), "")]
    if paper := fit.paper:
        why = (
            "Two Gaussians, on the plain sums of all scans. It can take the faint end of skewed or "
            "scintillating energies for nulls. Its fit: KS "
            f"{words.probability(paper.details.ks.p_value)}."
        )
        rows.append(
            (
                "The paper's model",
                words.in_brief(paper) if paper.measurable else words.interval(paper.null_fraction),
                why,
            )
        )
    excess = max(fit.details.ritchings.bias, 0)
    rows += [
        (
            "EM",
            f"{words.percent(fit.details.em)}%",
            "Two Gaussians without the off-pulse data, so the fainter one need not be nulls.",
        ),
        (
            "Ritchings (1976)",
            findings.ritchings(fit),
            "An upper bound: faint bursts that noise takes below zero count as nulls. The best "
            f"model expects them to add {words.percent(excess)} points.",
        ),
    ]
    limit = words.percent(fit.details.ritchings.upper_limit)
    return _section(
        "Other estimates",
        [f"Whatever the pulse energies, NF is under {limit}% (Ritchings' method, 95% limit)."],
        Grid("For comparison only", ("Method", ">NF", "Why it can differ"), tuple(rows), bold=0),
        Plot("histogram_paper", "The paper's model, with the scans concatenated."),
    )


def _model(analysis: Analysis) -> Section:
    fit, averaged = analysis.fit, sum(score.weight > 0 for score in analysis.fit.details.comparison)
    lead = f"The model has {fit.description}."
    if averaged > 1:
        lead = (
            f"The result averages {averaged} models by their evidence. "
            f"The best has {fit.description}."
        )

    def scores(title: str, listed: Sequence[ModelScore], folded: bool = False) -> Grid:
        aic, bic = analysis.lowest_criteria
        rows = tuple(
            (
                score.description,
                str(score.components),
                f"{words.percent(score.null_fraction)}%",
                f"{score.weight:.0%}" if score.weight else "",
                f"{score.aic - aic:.1f}",
                f"{score.bic - bic:.1f}",
            )
            for score in listed
        )
        best = next((index for index, score in enumerate(listed) if score.chosen), None)
        header = "Model", ">M", ">NF at its maximum", ">Weight", ">ΔAIC", ">ΔBIC"
        return Grid(title, header, rows, best, folded)

    leading, every = _leading(fit.details.comparison), f"All {len(fit.details.comparison)} models"
    return _section(
        "The model",
        [lead],
        scores("The leading models", leading),
        scores(every, fit.details.comparison, True)
        if len(leading) < len(fit.details.comparison)
        else None,
        scores("The best model with other numbers of components", analysis.by_components)
        if analysis.by_components and fit.paper
        else None,
        Text(
            "M counts the components, the null among them. A weight is a model's share in the "
            "result. Models without nulls have none: they decide whether nulling is detected. AIC "
            "and BIC are for comparison; by either, the odds against a model are exp(Δ/2)."
            + " Here the Gaussians too are fitted to the weighted intensities."
            * fit.details.weighted,
            "note",
        ),
        Plot(
            "corner",
            "The posterior of the result's first parameters, with 1, 2 and 3σ contours. Orange "
            "lines mark what the off-pulse data alone give.",
        ),
        Plot("criteria", "AIC and BIC against the number of components. M = 1 has no nulls."),
        _parameters(fit),
        Text(findings.sampling(fit), "note"),
        files=("samples.ecsv",),
    )


def _leading(scores: Sequence[ModelScore]) -> list[ModelScore]:
    """The best few, all that are averaged, the paper's model and the best one without nulls."""
    steady = next((score for score in scores if not score.nulling), None)
    return [
        score
        for rank, score in enumerate(scores)
        if rank < _LEADING_MODELS or score.weight or score.name == "gaussian" or score is steady
    ]


def _parameters(fit: Fit) -> Grid:
    rows = []
    for name, summary in record.parameters(fit).items():
        label, factor = ("NF (%)", 100) if name == "null_fraction" else (name.replace("_", " "), 1)
        best, value, low, high = (
            f"{factor * summary[key]:.4g}" for key in ("map", "value", "low", "high")
        )
        rows.append((label, best, value, f"{low} to {high}"))
    header = "Parameter", ">Best model's maximum", ">Median", ">68% interval"
    return Grid("The result's parameters", header, tuple(rows), folded=True)


def _preparation(measurement: Measurement, weighted: bool, provenance: Provenance) -> Section:
    windows = measurement.windows
    orders = paper.baseline_orders(measurement)
    losses = _losses(measurement)
    return _section(
        "Windows and zaps",
        [
            f"The windows were {'chosen automatically' if measurement.automatic else 'given'}: "
            f"on-pulse {in_words(windows.on_pulse)}, off-pulse {in_words(windows.off_pulse)}."
        ],
        Text(
            _joined(
                f"The baseline of the plain sums is a polynomial of order {orders}.",
                f"Emission at {in_words(windows.exclude)} was also kept out of its fit."
                * bool(windows.exclude),
                "The result rests on weighted intensities, in which each bin of a window counts by "
                "the pulse profile, and the baseline follows the noise's covariance along the turn."
                * weighted,
                "The search for interference was off." * (not provenance.options.rfi),
                "Nothing was left out." * (not losses),
            )
        ),
        Grid("Left out, as missing data", ("What", "Why"), losses) if losses else None,
        Plot(
            "zaps",
            "What was left out, scan after scan. The masks folder holds it as psrsh scripts.",
        ),
        files=("windows.yaml",),
    )


def _losses(measurement: Measurement) -> tuple[tuple[str, str], ...]:
    reasons = Counter(reason for stack in measurement.stacks for reason in stack.reasons.tolist())
    rows = [
        (words.count(reasons[key], "pulse"), why) for key, why in REASONS.items() if reasons[key]
    ]
    flagged = [stack.cleaning.flagged[~stack.zapped] for stack in measurement.stacks]
    if cells := sum(int(mask.sum()) for mask in flagged):
        channels = sum(int(mask.all(axis=0).sum()) for mask in flagged if mask.size)
        share = cells / sum(mask.size for mask in flagged)
        whole = f"{words.count(channels, 'whole channel')} over all scans"
        rows.append((f"{share:.2%} of the other pulses' channels, with {whole}", "interference"))
    return tuple(rows)


def _for_a_paper(analysis: Analysis, provenance: Provenance) -> Section:
    paragraph = paper.methods(analysis, provenance.options)
    return _section(
        "For a paper",
        ["A paragraph that describes this run, its references, and a row for a LaTeX table."],
        Text(paragraph, "quote"),
        *(Text(reference, "note") for reference in paper.references(paragraph)),
        Text(paper.latex_table([(analysis.source, paper.latex_cells(analysis))]), "code"),
    )


def _reproduction(provenance: Provenance) -> Section:
    sizes = tuple((path, f"{size:,}") for path, size in provenance.sizes.items())
    versions = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
    return _section(
        "To reproduce this",
        ["The command, its inputs and the versions."],
        Text(provenance.command, "code"),
        Grid(words.count(len(sizes), "input file"), ("File", ">Bytes"), sizes, folded=True),
        Text(f"Seed {provenance.options.seed}; {versions}.", "note"),
        files=("result.json",),
    )
