"""All that follows from a fit, which the outputs are made from."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from astropy.table import Table

from psrnull._common.cores import meanwhile
from psrnull._common.faults import dispensable
from psrnull.analysis.by_scan import ByScan, by_scan
from psrnull.analysis.cautions import cautions
from psrnull.analysis.columns import masked, pulse_columns
from psrnull.analysis.edges import NullEdges, null_edges
from psrnull.analysis.fluctuations import find_fluctuations
from psrnull.analysis.inputs import Loader
from psrnull.analysis.lineup import LinedUp, line_up, masks_on
from psrnull.analysis.mean_profiles import Profiles, profiles_by_state
from psrnull.analysis.measure import Measurement
from psrnull.analysis.nulls import look_into_nulls
from psrnull.analysis.observed import Observed, describe_observation, period_s
from psrnull.analysis.parts import Parts, nulls_by_part
from psrnull.analysis.sensitivity import Variant, instability, vary_windows
from psrnull.analysis.weak_pulses import WeakPulses, weak_pulses
from psrnull.errors import InputError
from psrnull.formats.intensities import PulseTable
from psrnull.mixture import fitting
from psrnull.mixture.results import Fit, ModelScore, NullFraction
from psrnull.mixture.sampler import Settings
from psrnull.mixture.series import read_series
from psrnull.options import Options
from psrnull.sequence.analysis import describe_sequence
from psrnull.sequence.profiles import FluxRatio, null_flux_ratio
from psrnull.sequence.results import Fluctuations, NullSequence

_log = logging.getLogger(__name__)

_SWAMPED = "Too much interference"


@dataclass(frozen=True, repr=False)
class Analysis:
    """A part that the data cannot support is None, or empty."""

    source: str
    warnings: tuple[str, ...]
    pulses: Table
    observed: Observed
    period_s: float | None
    fit: Fit
    by_components: tuple[ModelScore, ...]  # for M = 1, 2...
    sequence: NullSequence | None
    assumed_consecutive: bool  # some pulses came without times
    by_scan: ByScan | None
    flux_ratio: FluxRatio | None
    edges: NullEdges | None = None
    # The rest need profiles, which a table of intensities lacks.
    measurement: Measurement | None = None
    lined_up: LinedUp | None = None
    profiles: Profiles | None = None
    variants: tuple[Variant, ...] = ()
    fluctuations: Fluctuations | None = None
    parts: Parts | None = None
    weak_pulses: WeakPulses | None = None

    @property
    def null_fraction(self) -> NullFraction:
        return self.fit.null_fraction

    @property
    def lowest_criteria(self) -> tuple[float, float]:
        """The AIC and BIC from which every table and figure counts."""
        scores = (*self.fit.comparison, *self.by_components)
        return min(score.aic for score in scores), min(score.bic for score in scores)


def fit_pulses(table: PulseTable, options: Options, hindrance: str = "") -> Fit:
    """The paper's model gets the plain sums, and any other the weighted ones if there are such.

    A `hindrance` is a cause, known beforehand, for which NF is not measurable.
    """
    settings = Settings(
        options.effective_samples, options.seed, options.walkers, options.burn_in, options.steps
    )
    try:
        series = plain = read_series(table.on, table.off, table.scan, table.rotation)
        if table.on_weighted is not None and table.off_weighted is not None:
            series = read_series(table.on_weighted, table.off_weighted, table.scan, table.rotation)
        fit = fitting.fit_series(
            series, plain, options.model, options.components, settings, hindrance
        )
    except InputError as error:
        raise InputError(f"{table.file[0]}: {error.problem}", error.cure) from error
    _log.info(
        "fit: %s; NF %.3f from %d pulses", fit.description, fit.null_fraction.value, fit.n_pulses
    )
    return replace(fit, known_nuller=options.known_nuller)


def fit_measurement(measurement: Measurement, options: Options) -> Fit:
    fit = fit_pulses(measurement.pulses, options, _SWAMPED if measurement.swamped else "")
    return replace(fit, warnings=(*filter(None, [measurement.swamping]), *fit.warnings))


def analyse(
    table: PulseTable,
    fit: Fit,
    options: Options,
    measurement: Measurement | None = None,
    loader: Loader | None = None,
) -> Analysis:
    """What follows from a fit. The `measurement` allows the checks that need profiles."""
    lined_up = line_up(measurement) if measurement else None
    data = measurement, lined_up, loader or Loader()
    with meanwhile(partial(_studies, fit, options, *data)) as studies:
        analysis = _checked(table, fit, options, measurement, lined_up)
        found, failures = studies()
    if measurement and lined_up:
        masks = masks_on(lined_up, measurement.windows)
        found |= {"lined_up": lined_up, "profiles": profiles_by_state(lined_up, masks, fit)}
    return replace(analysis, warnings=(*analysis.warnings, *failures), **found)


def _checked(
    table: PulseTable,
    fit: Fit,
    options: Options,
    measurement: Measurement | None,
    lined_up: LinedUp | None,
) -> Analysis:
    sequence = describe_sequence(fit, options.seed)
    variants: tuple[Variant, ...] = ()
    in_nulls = []
    if measurement and lined_up:
        in_nulls = look_into_nulls(measurement, lined_up, fit)
        variants = vary_windows(measurement, fit, options.baseline_order)
    flux_ratio = None
    if fit.nulling:
        flux_ratio = null_flux_ratio(fit.distribution.on, fit.distribution.off, fit.p_null)
    warnings = [
        *in_nulls,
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
        warnings=tuple(dict.fromkeys(warnings)),
        pulses=_pulse_table(table, fit, sequence),
        observed=describe_observation(table, measurement),
        period_s=period_s(table, measurement),
        fit=fit,
        by_components=fitting.compare_components(fit) if options.components == "auto" else (),
        sequence=sequence,
        assumed_consecutive=untimed,
        by_scan=by_scan(table, fit, sequence),
        flux_ratio=flux_ratio,
        measurement=measurement,
        variants=variants,
    )


def _studies(
    fit: Fit,
    options: Options,
    measurement: Measurement | None,
    lined_up: LinedUp | None,
    loader: Loader,
) -> tuple[dict[str, Any], list[str]]:
    """The analyses that go beyond NF, by field; and a warning for each that failed."""
    studies: dict[str, Callable[[], Any]] = {
        "edges": partial(null_edges, fit, measurement, lined_up)
    }
    if measurement and lined_up:
        pulses = measurement, lined_up, fit
        studies |= {
            "fluctuations": partial(find_fluctuations, *pulses),
            "parts": partial(nulls_by_part, *pulses, options, loader),
            "weak_pulses": partial(weak_pulses, *pulses),
        }
    found: dict[str, Any] = {}
    warnings: list[str] = []
    for name, study in studies.items():
        with dispensable(f"The analysis `{name}` failed", warnings):
            found[name] = study()
    return found, warnings


def _pulse_table(table: PulseTable, fit: Fit, sequence: NullSequence | None) -> Table:
    fitted = {"p_null": masked(fit.p_null, "probability of a null, marginalised")}
    if sequence:
        description = "the same, under a Markov model of the nulls"
        fitted["p_null_sequence"] = masked(sequence.p_null, description)
    for index, component in enumerate(fit.components):
        name = f"p_{component.name.replace(' ', '_')}"
        fitted.setdefault(name, masked(fit.probabilities[:, index], "marginalised"))
        fitted[f"{name}_map"] = masked(fit.probabilities_map[:, index], "at the maximum")
    return pulse_columns(table, fitted)
