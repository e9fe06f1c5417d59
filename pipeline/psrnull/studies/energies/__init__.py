"""How are the pulse energies distributed, and how do they go with the pulses' widths?

`measurement` computes the distribution, the best families and the widths. `figures` draws them.
This module words them. A *family* is a form for the distribution, such as the lognormal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psrnull.analysis import Analysis
from psrnull.analysis.study import Study, StudyField, StudyFigure
from psrnull.model.priors import MOST_SKEW
from psrnull.model.results import Estimate
from psrnull.presentation.latex import MISSING_CELL, format_mathematics, make_footnote, make_tabular
from psrnull.presentation.numbers import format_estimate
from psrnull.presentation.outline import Block, Grid, Plot, Section
from psrnull.presentation.parameter_words import GENERALISED_GAMMA
from psrnull.studies.energies.figures import (
    draw_energies,
    draw_widths,
    tabulate_energies,
    tabulate_widths,
)
from psrnull.studies.energies.measurement import (
    WIDTH_SIGMAS,
    Energies,
    FamilyFit,
    Widths,
    fit_energy_families,
    measure_energy_distribution,
    measure_pulse_widths,
)
from psrnull.studies.modes import label_pulses

_CLEAR_AIC = 6.0  # a family that leads by this much is clearly the best, at odds of 20 to 1
# What the quoted parameters mean, by the label of each family that has any.
_MEANINGS = {
    "Gaussian": "The Gaussian's σ is the standard deviation.",
    "lognormal": "The lognormal's μ and σ are the mean and the standard deviation of ln E.",
    "gamma": "The gamma's k is its shape parameter. It cannot be under 1, and at k = 1 the "
    "gamma is the exponential. Each fit finds the maximum of the posterior, and the prior keeps "
    "that maximum away from the bound. So the gamma's AIC can be worse than the exponential's by "
    "over 2.",
    "exponentially modified Gaussian": "The modified Gaussian's σ is the width of its Gaussian "
    "part, and τ the scale of its exponential tail.",
    "generalised gamma": GENERALISED_GAMMA,
}
# What the families are fitted to. It goes with their numbers, on the page and in LaTeX.
_WHAT_IS_FITTED = (
    "These fits describe the observed S/N of the bursts, pooled over all scans. They do not "
    "describe the pulsar's intrinsic energies, because they include scintillation and any changes "
    "of sensitivity. The errors assume that the pulses are independent."
)
# The parameters that LaTeX sets as mathematics.
_LATEX_SYMBOLS = {"μ": r"\mu", "σ": r"\sigma", "τ": r"\tau", "k": "k"}
_JSON_NAMES = {"μ": "mu", "σ": "sigma", "τ": "tau"}  # the others are in ASCII already
# The least and the most that each parameter can be, where that is not from 0 upwards.
_BOUNDS = {
    "μ": (-math.inf, 0.0),
    "k": (1.0, math.inf),
    "breadth": (0.0, 1.0),
    "skew": (-MOST_SKEW, MOST_SKEW),
}


@dataclass(frozen=True)
class PulseEnergies:
    """The record of this study. A part whose analysis failed is None or empty.

    Attributes:
        distribution: The histograms; None if NF is not measurable.
        families: The best first; empty for the paper's model.
        widths: None without profiles, or if few pulses show by themselves.
    """

    distribution: Energies | None
    families: tuple[FamilyFit, ...]
    widths: Widths | None


def measure_energies(analysis: Analysis) -> PulseEnergies:
    """Measure the energies' distribution, the families that fit it, and the pulses' widths."""
    fit, measurement = analysis.fit, analysis.measurement
    distribution = analysis.attempt("energies", measure_energy_distribution, fit)
    families = analysis.attempt("families", fit_energy_families, fit)
    widths = None
    if measurement:
        widths = analysis.attempt(
            "widths", measure_pulse_widths, measurement, fit, label_pulses(analysis)
        )
    return PulseEnergies(distribution, families or (), widths)


def _make_section(energies: PulseEnergies, analysis: Analysis) -> Section | None:
    """Make the report's section on the energies, or give None without their distribution."""
    distribution, widths, families = energies.distribution, energies.widths, energies.families
    if not distribution:
        return None
    place = _locate_brightest(analysis)
    lead = (
        f"The brightest pulse (number {place['number']}, in {Path(place['file']).name}) has "
        f"{distribution.brightest:.1f} times the mean energy. A single bright pulse can be RFI "
        "that fell only in the on-pulse window, so look at its shape before you quote it."
    )
    in_noise_units = analysis.fit.details.distribution.in_noise_units
    units = ", in units of each scan's noise" if in_noise_units else ""
    blocks: list[Block] = [
        Plot(
            "energies",
            f"The energies are the {distribution.sums}{units}. They are divided by the mean of all "
            "pulses, including the nulls. Scintillation is not removed. The left panel shows their "
            "histogram, in which the top of the off-pulse peak may be cut off. The right panel "
            "shows the fraction of pulses above each energy, together with the best model.",
        )
    ]
    if widths:
        caption = (
            "Each point shows the width and the sum of the best boxcar in one pulse. Of the "
            f"{widths.searched:,} pulses that were searched, {widths.width.size:,} reach "
            f"{WIDTH_SIGMAS:g}σ (the dashed line) and are shown. Dwarf pulses would form a "
            "separate group at the lower left. A boxcar covers only part of the window, with equal "
            "weights, so its sum is not the pulse's energy. The largest boxcar sum is "
            f"{widths.energy.max():.1f} times the mean plain sum."
        )
        blocks.append(Plot("widths", caption))
    if families:
        has_rivals = any(family.aic < families[0].aic + _CLEAR_AIC for family in families[1:])
        lead += f" The {families[0].label} distribution is the best fit to the bursts' observed S/N"
        lead += ", but other distributions fit about as well." if has_rivals else "."
        blocks.append(_tabulate_families(families, analysis.fit.nulling))
    return Section("Pulse energies", lead, tuple(blocks))


def _locate_brightest(analysis: Analysis) -> dict[str, Any]:
    """Give the number of the pulse with the most energy, its file, and its row in that file."""
    number = int(np.nanargmax(analysis.fit.details.distribution.on))
    table = analysis.table
    return {"number": number, "file": str(table.file[number]), "pulse": int(table.pulse[number])}


def _format_parameter(symbol: str, estimate: Estimate) -> str:
    """Write a family's parameter with errors that stay within its bounds."""
    return format_estimate(estimate, _BOUNDS.get(symbol, (0.0, math.inf)))


def _describe_energies(energies: PulseEnergies, analysis: Analysis) -> dict[str, Any] | None:
    """Give the field `energies` of result.json, which has the numbers of the section."""
    if not energies.distribution:
        return None
    families = [
        {
            "family": family.label,
            "delta_aic": family.aic - energies.families[0].aic,
            "parameters": {
                _JSON_NAMES.get(symbol, symbol): estimate
                for symbol, estimate in family.parameters.items()
            },
        }
        for family in energies.families
    ]
    boxcars = None
    if widths := energies.widths:
        boxcars = {
            "sigmas": WIDTH_SIGMAS,
            "n_searched": widths.searched,
            "n_significant": widths.width.size,
            "largest": widths.energy.max(),
        }
    brightest = {"energy": energies.distribution.brightest, **_locate_brightest(analysis)}
    return {"brightest": brightest, "families": families, "boxcars": boxcars}


def _tabulate_families(families: tuple[FamilyFit, ...], nulling: bool) -> Grid:
    """Make the report's table of the families. `nulling` says whether their fits had nulls."""
    rows = []
    for family in families:
        parameters = ", ".join(
            f"{symbol} = {_format_parameter(symbol, estimate)}"
            for symbol, estimate in family.parameters.items()
        )
        delta_aic = f"{family.aic - families[0].aic:.1f}"
        rows.append((family.label, parameters or "none but the mean", delta_aic))
    nulls = "with NF fixed at the headline's value" if nulling else "without nulls"
    note = [
        f"Each family of distributions is convolved with the noise, and fitted {nulls}.",
        _WHAT_IS_FITTED,
        "For these reasons, the model behind the headline can have another family, or other "
        "parameters. Each family is scaled to a mean of 1, so its parameters do not depend on the "
        "unit in the figure.",
        *(_MEANINGS[family.label] for family in families if family.parameters),
    ]
    header = ("Family", "Parameters", ">ΔAIC")
    return Grid(
        "The distributions that best fit the observed S/N", header, tuple(rows), note=" ".join(note)
    )


def make_family_table(families: Sequence[FamilyFit]) -> str:
    """Make a LaTeX table of each family's parameters, and of its AIC less that of the first."""
    note = "% The observed S/N of the bursts, over its mean. A +- is half of a 68% interval."
    rows = [
        (family.label, _format_latex_parameters(family), f"{family.aic - families[0].aic:.1f}")
        for family in families
    ]
    table = make_tabular(note, "llr", [("Family", "Parameters", r"$\Delta$AIC")], rows)
    caveat = _WHAT_IS_FITTED
    if any("breadth" in family.parameters for family in families):
        caveat += " The appendix defines breadth and skew."
    return table + make_footnote(caveat)


def _format_latex_parameters(family: FamilyFit) -> str:
    """Format a family's parameters and their errors as one cell of a LaTeX table."""
    parameters = []
    for symbol, estimate in family.parameters.items():
        name = f"${_LATEX_SYMBOLS[symbol]}$" if symbol in _LATEX_SYMBOLS else symbol
        parameters.append(f"{name} = {format_mathematics(_format_parameter(symbol, estimate))}")
    return ", ".join(parameters) if parameters else MISSING_CELL


STUDY = Study[PulseEnergies](
    "energies",
    run=measure_energies,
    section=_make_section,
    fields=[StudyField("energies", _describe_energies)],
    figures=[
        StudyFigure(
            "energies",
            Energies,
            draw_energies,
            lambda record, _: record.distribution,
            tabulate=tabulate_energies,
        ),
        StudyFigure(
            "widths",
            Widths,
            draw_widths,
            lambda record, _: record.widths,
            from_profiles=True,
            tabulate=tabulate_widths,
        ),
    ],
    latex_table=lambda record, _: make_family_table(record.families) if record.families else "",
)
