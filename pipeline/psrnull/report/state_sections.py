"""The report's sections on the modes, the pulse energies and the states' polarisation."""

from psrnull.formats.archive import POLARISATIONS
from psrnull.report import words
from psrnull.report.folder import PROFILES
from psrnull.report.outline import Block, Grid, Plot, Section, Text
from psrnull.report.state_files import may_be_mixed
from psrnull.studies.analysis import Analysis
from psrnull.studies.averages import Polarimetry
from psrnull.studies.energies import WIDTH_SIGMAS, FamilyFit
from psrnull.studies.modes import Modes

_LATEX = {"μ": r"\mu", "σ": r"\sigma", "τ": r"\tau", "k": "k"}
_CLEAR_AIC = 6.0  # odds of 20 to 1
_UNIT = "Energies are in units of the mean burst"


def modes(analysis: Analysis) -> Section | None:
    if not (found := analysis.modes):
        return None
    names = [*(mode.name for mode in found.modes), "null"]
    rows = tuple(
        (
            mode.name,
            words.share(mode.share, mode.share_sigma),
            f"{mode.mean_length:.0f}" if mode.mean_length else "not seen to end",
        )
        for mode in found.modes
    )
    counts = tuple(
        (name, *(f"{count:,}" for count in row))
        for name, row in zip(names, found.transitions.tolist(), strict=True)
    )
    note = (
        "Shares are of all pulses, and their errors allow for how few runs there are. A mode "
        "lasts through the nulls within it."
    )
    if not found.given:
        note += (
            f" About {1 - found.certainty:.0%} of the bursts are in the wrong mode, mostly beside "
            "a switch; short runs are missed, so the lengths are somewhat too long."
        )
    blocks = (
        Plot("modes", "Each mode's mean profile, and below, the state of each pulse."),
        Grid("The modes", ("Mode", ">Share", ">Mean length (rotations)"), rows),
        Text(note, "note"),
        Grid(
            "What follows each state, by the pulses' labels",
            ("From", *(f">To {name}" for name in names)),
            counts,
        ),
    )
    lead = f"{words.modes(found)} {_nulls_by_mode(found) * analysis.fit.nulling}"
    return Section("Modes", lead.strip(), blocks, (PROFILES,))


def _nulls_by_mode(found: Modes) -> str:
    pairs = zip(found.modes, found.null_shares, strict=True)
    listed = "; ".join(f"{words.share(*share)} in {mode.name}" for mode, share in pairs)
    return f"Each null is counted with the mode before it, and they make up {listed}."


def energies(analysis: Analysis) -> Section | None:
    if not (found := analysis.energies):
        return None
    families = analysis.families
    lead = f"The brightest pulse has {found.brightest:.1f} times the mean energy."
    blocks: list[Block] = [
        Plot(
            "energies",
            "The fitted intensities over the mean of all pulses, nulls included. Scintillation is "
            "not removed. Right: the share of pulses above each energy.",
        )
    ]
    if families:
        rivals = any(family.aic < families[0].aic + _CLEAR_AIC for family in families[1:])
        lead += f" The {families[0].label} family fits the histogram best"
        lead += ", but others do about as well." if rivals else "."
        nulls = "with NF held at the result" if analysis.fit.nulling else "without nulls"
        note = (
            f"Each family is convolved with the noise, and fitted to the histogram, {nulls}. "
            f"{_UNIT}. The lognormal's μ and σ are those of ln E, k is the gamma's shape, and τ "
            "the scale of the exponential tail. The errors take the pulses as independent."
        )
        blocks += [_family_grid(families), Text(note, "note"), Text(_latex(families), "code")]
    if widths := analysis.widths:
        caption = (
            f"The best boxcar of each pulse that reaches {WIDTH_SIGMAS:g}σ (dashed): "
            f"{widths.width.size:,} of {widths.searched:,} searched. Dwarf pulses would form a "
            "group apart, at the lower left."
        )
        blocks.append(Plot("widths", caption))
    return Section("Pulse energies", lead, tuple(blocks))


def _family_grid(families: tuple[FamilyFit, ...]) -> Grid:
    rows = tuple(
        (
            family.label,
            ", ".join(f"{k} = {words.measured(*v)}" for k, v in family.parameters.items()),
            f"{family.aic - families[0].aic:.1f}",
        )
        for family in families
    )
    return Grid("The best families", ("Family", "Parameters", ">ΔAIC"), rows)


def _latex(families: tuple[FamilyFit, ...]) -> str:
    def cell(symbol: str, value: tuple[float, float]) -> str:
        number = words.measured(*value).replace("±", r"\pm").replace("−", "-")
        return f"${_LATEX[symbol]} = {number}$" if symbol in _LATEX else f"{symbol} $= {number}$"

    rows = [
        rf"{family.label} & {', '.join(cell(*item) for item in family.parameters.items())} & "
        rf"{family.aic - families[0].aic:.1f} \\"
        for family in families
    ]
    header = r"Family & Parameters & $\Delta$AIC \\"
    lines = r"\begin{tabular}{llr}", r"\hline", header, r"\hline", *rows, r"\hline"
    return "\n".join([f"% {_UNIT}; errors span 68%.", *lines, r"\end{tabular}", ""])


def polarisation(analysis: Analysis) -> Section | None:
    averages, measurement = analysis.averages, analysis.measurement
    if not (averages and measurement and analysis.fit.measurable):
        return None
    if not (known := averages.polarimetry):
        if all(POLARISATIONS[s.scan.polarisation] < 4 for s in measurement.stacks):
            return None
        lead = "Only some scans have four polarisations. Their archives in `states` keep them."
        return Section("Polarisation", lead, (), (PROFILES,))
    lead = "The headers say that the polarisation is calibrated."
    if not known.calibrated:
        lead = (
            "The data are uncalibrated, so L, V and the position angle are partly the receiver's."
        )
    if any(may_be_mixed(stack, measurement) for stack in measurement.stacks):
        lead += " These profiles may hold flux of neighbouring pulses."
    caption = (
        "The mean of each state's pulses, on one scale: total intensity I, debiased linear L and "
        f"circular V, under the position angle where L exceeds 3σ. {_about_faraday(known)}"
    )
    return Section("Polarisation", lead, (Plot("polarisation", caption),), (PROFILES,))


def _about_faraday(known: Polarimetry) -> str:
    if not any(known.rms):
        return "The headers give no RM, so Faraday rotation may have lowered L."
    span = " to ".join(dict.fromkeys(f"{rm:g}" for rm in (known.rms[0], known.rms[-1])))
    return f"The angles are those at {known.reference_mhz:g} MHz, for the RM of {span} rad m⁻²."
