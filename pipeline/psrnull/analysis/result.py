"""The result of a run or a fit: all that the outputs are made from."""

import logging
from dataclasses import dataclass, field

import numpy as np
from astropy.table import MaskedColumn, Table

from psrnull._common.arrays import Floats, Ints
from psrnull.analysis.cautions import cautions
from psrnull.analysis.measure import Measurement
from psrnull.analysis.sensitivity import Variant, instability, vary_windows
from psrnull.errors import InputError
from psrnull.formats.intensities import PulseTable
from psrnull.mixture import fitting
from psrnull.mixture.results import Fit, ModelScore, NullFraction
from psrnull.options import Options
from psrnull.sequence.analysis import describe_sequence
from psrnull.sequence.profiles import FluxRatio, null_flux_ratio
from psrnull.sequence.results import NullSequence

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Analysis:
    """`source`, `null_fraction`, `pulses`, `warnings` and `fit` are public."""

    source: str
    null_fraction: NullFraction
    warnings: tuple[str, ...]
    pulses: Table = field(repr=False)
    fit: Fit = field(repr=False)
    sequence: NullSequence | None = field(repr=False)
    flux_ratio: FluxRatio | None = field(repr=False)
    by_components: tuple[ModelScore, ...] = field(repr=False)  # for M = 1, 2...
    assumed_consecutive: bool = field(repr=False)  # some pulses came without times
    measurement: Measurement | None = field(repr=False)  # None when fitted to a table
    variants: tuple[Variant, ...] = field(repr=False)


def fit_pulses(table: PulseTable, options: Options) -> Fit:
    try:
        fit = fitting.fit(
            table.on, table.off, scan=table.scan, rotation=table.rotation, **options.fitting
        )
    except InputError as error:
        raise InputError(f"{table.file[0]}: {error.problem}", error.cure) from error
    _log.info(
        "fit: %s; NF %.3f from %d pulses", fit.description, fit.null_fraction.value, fit.n_pulses
    )
    return fit


def analyse(
    table: PulseTable,
    fit: Fit,
    options: Options,
    measurement: Measurement | None = None,
    plain_sums: bool = True,
) -> Analysis:
    """What follows from a fit. The `measurement` allows the checks that need profiles.

    Two of them hold only for intensities that are `plain_sums`.
    """
    sequence = describe_sequence(fit, options.seed)
    variants: tuple[Variant, ...] = ()
    if measurement and plain_sums:
        variants = vary_windows(measurement, fit, options.baseline_order)
    flux_ratio = None
    if fit.null_fraction.detected and plain_sums:
        flux_ratio = null_flux_ratio(fit.distribution.on, fit.distribution.off, fit.p_null)
    warnings = [
        *fit.warnings,
        *table.warnings,
        *(cautions(measurement, options.baseline_order) if measurement else ()),
        *instability(variants, fit),
        *(sequence.warnings if sequence else ()),
    ]
    untimed = not np.isfinite(table.mjd).all()
    if sequence and untimed:
        warnings.append(
            "Some pulses have no times, so the lengths of nulls and bursts assume that their "
            "rows are consecutive rotations."
        )
    return Analysis(
        source=table.source,
        null_fraction=fit.null_fraction,
        warnings=tuple(dict.fromkeys(warnings)),
        pulses=_pulse_table(table, fit, sequence),
        fit=fit,
        sequence=sequence,
        flux_ratio=flux_ratio,
        by_components=fitting.compare_components(fit) if options.components == "auto" else (),
        assumed_consecutive=untimed,
        measurement=measurement,
        variants=variants,
    )


def _pulse_table(table: PulseTable, fit: Fit, sequence: NullSequence | None) -> Table:
    def masked(values: Floats | Ints, description: str) -> MaskedColumn:
        return MaskedColumn(
            values, mask=~np.isfinite(values), description=description, fill_value=np.nan
        )

    pulses = Table(meta={"format": 1, "source": table.source})
    pulses["file"] = table.file
    pulses["pulse"] = table.pulse
    pulses["mjd"] = masked(table.mjd, "topocentric UTC of the on-pulse window's middle")
    pulses["on"] = masked(table.on, "on-pulse intensity")
    pulses["off"] = masked(table.off, "off-pulse intensity")
    pulses["zapped"] = ~np.isfinite(table.on)
    pulses["p_null"] = masked(fit.p_null, "probability of a null, marginalised")
    if sequence:
        pulses["p_null_sequence"] = masked(
            sequence.p_null, "the same, under a Markov model of the nulls"
        )
    for index, component in enumerate(fit.components):
        name = f"p_{component.name.replace(' ', '_')}"
        if name != "p_null":
            pulses[name] = masked(fit.probabilities[:, index], "marginalised")
        pulses[f"{name}_map"] = masked(fit.probabilities_map[:, index], "at the maximum")
    pulses["scan"] = table.scan
    pulses["rotation"] = table.rotation
    if table.reason is not None:
        pulses["reason"] = table.reason
    return pulses
