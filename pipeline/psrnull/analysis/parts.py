"""NF for each component of the profile and for each subband, and whether they null together."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull.analysis.inputs import Loader
from psrnull.analysis.lineup import LinedUp
from psrnull.analysis.measure import Measurement
from psrnull.analysis.part_sums import PartSums, band_sums, component_ranges, component_sums
from psrnull.errors import InputError
from psrnull.mixture.data import per_scan_data
from psrnull.mixture.parts import PartFit, compare_parts, fit_part
from psrnull.mixture.results import Fit, NullFraction
from psrnull.mixture.series import read_series
from psrnull.options import Options

_log = logging.getLogger(__name__)

_MOST_BANDS = 4
_BAND_BRIGHTNESS = 2.5  # the S/N that bursts should keep in a subband, if there are over two
_FAINTEST_WHOLE = 2.0  # below this, not even half the band is worth reading
_BETWEEN_PULSES = 0.25  # turns


@dataclass(frozen=True)
class ComponentNulls:
    phases: tuple[float, float]  # that were summed, as in a window file
    null_fraction: NullFraction
    brightness: float  # the mean of the bursts, over the noise
    n_pulses: int


@dataclass(frozen=True)
class BandNulls:
    frequency_mhz: float  # the weighted mean of its channels
    edges_mhz: tuple[float, float]
    null_fraction: NullFraction
    brightness: float
    n_pulses: int


@dataclass(frozen=True)
class Together:
    """The test that parts null together, and the pair that speaks most against it.

    A part is named by its `phases` or its `edges_mhz`.
    """

    p_value: float
    dark: tuple[float, float]  # the part in whose nulls...
    shining: tuple[float, float]  # ...this one shines, if the p-value is small


@dataclass(frozen=True)
class Parts:
    """A test is None where no part has nulls to look into."""

    whole: NullFraction  # the headline
    by_component: tuple[ComponentNulls, ...]
    faint_components: tuple[tuple[float, float], ...]  # the phases of those that have no NF
    components_together: Together | None
    by_band: tuple[BandNulls, ...]
    faint_bands: tuple[tuple[float, float], ...]  # the edges, in MHz, of those that have no NF
    bands_together: Together | None
    phases: Floats = field(repr=False)  # of the profile; they may run from below 0 or beyond 1
    profile: Floats = field(repr=False)  # the mean of all pulses, with a peak of 1

    @property
    def fractions(self) -> list[NullFraction]:
        """Of the components, and then of the subbands."""
        components = [part.null_fraction for part in self.by_component]
        return [*components, *(band.null_fraction for band in self.by_band)]


def nulls_by_part(
    measurement: Measurement, lined_up: LinedUp, fit: Fit, options: Options, loader: Loader
) -> Parts | None:
    """None where no component and no subband has an NF. The scans' files must still exist."""
    if not fit.measurable or options.components == 1:
        return None
    ranges = component_ranges(measurement, lined_up)
    summed = (component_sums(measurement, phases, options.baseline_order) for phases in ranges)
    components = _fitted(
        [*filter(None, summed)] if len(ranges) > 1 else [], measurement, fit, False
    )
    bands = _fitted(_bands(measurement, fit, options, loader), measurement, fit, True)
    by_component = tuple(
        ComponentNulls(sums.span, own.null_fraction, own.brightness, _count(own))
        for sums, own in components
        if own.null_fraction
    )
    by_band = tuple(
        BandNulls(sums.centre, sums.span, own.null_fraction, own.brightness, _count(own))
        for sums, own in bands
        if own.null_fraction
    )
    _log.info("parts: NF for %d components and %d subbands", len(by_component), len(by_band))
    if not (by_component or by_band):
        return None
    profile = lined_up.rows.sum(axis=0, dtype=float)
    return Parts(
        whole=fit.null_fraction,
        by_component=by_component,
        faint_components=tuple(sums.span for sums, own in components if not own.null_fraction),
        components_together=_together(components, _lags([sums for sums, _ in components])),
        by_band=by_band,
        faint_bands=tuple(sums.span for sums, own in bands if not own.null_fraction),
        bands_together=_together(bands, None),
        phases=lined_up.phases,
        profile=profile / np.abs(profile).max(),
    )


def _bands(measurement: Measurement, fit: Fit, options: Options, loader: Loader) -> list[PartSums]:
    if fit.brightness < _FAINTEST_WHOLE:
        return []
    count = int(np.clip((fit.brightness / _BAND_BRIGHTNESS) ** 2, 2, _MOST_BANDS))
    return band_sums(measurement, count, options, loader)


def _fitted(
    parts: Sequence[PartSums], measurement: Measurement, fit: Fit, fade_alone: bool
) -> list[tuple[PartSums, PartFit]]:
    table, fitted = measurement.pulses, []
    for sums in parts:
        try:
            data = per_scan_data(read_series(sums.on, sums.off, table.scan, table.rotation))
        except InputError as error:
            _log.info("parts: %.4g to %.4g is left out: %s", *sums.span, error.problem)
            continue
        fitted.append((sums, fit_part(data, fit, fade_alone)))
    return fitted


def _lags(components: Sequence[PartSums]) -> Ints:
    """An interpulse lies between two main pulses, and a null may begin on either side of it."""
    centres = np.array([sums.centre for sums in components])
    after = centres - centres[:, None]
    return (np.sign(after) * (np.abs(after) > _BETWEEN_PULSES)).astype(int)


def _together(parts: Sequence[tuple[PartSums, PartFit]], lags: Ints | None) -> Together | None:
    found = compare_parts([own for _, own in parts], lags)
    if found is None:
        return None
    return Together(found.p_value, parts[found.dark][0].span, parts[found.shining][0].span)


def _count(part: PartFit) -> int:
    return int(np.isfinite(part.on).sum())
