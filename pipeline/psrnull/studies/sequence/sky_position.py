"""Choose the one position on the sky for which all scans are barycentred, and say how good it is.

An error of an arcsecond in it moves a barycentric time by up to 2.5 ms.
"""

import math
from collections.abc import Sequence

import erfa

from psrnull.formats.archive import Frame
from psrnull.formats.astrometry import ModelPosition, locate_pulsar
from psrnull.formats.position import Position, find_conflict_with_name, read_position
from psrnull.pulses.stack import Scan

_DELAY_S_PER_DEG = math.radians(1) * erfa.AULT * 1.017  # at most; aphelion is at 1.017 au


def choose_position(scans: Sequence[Scan]) -> Position | None:
    """Choose the pulsar's position for all the scans, or None if no scan has a usable one.

    If some scans came barycentred for a position, it is one of theirs. Otherwise it is that of the
    best timing model, and only without a model that of the header with the most digits.
    """
    barycentred = [scan for scan in scans if scan.observation.frame == Frame.BARYCENTRIC]
    positions = _list_header_positions(barycentred)
    if not positions and (models := _list_models(scans)):
        _, best = models[0]
        return best.position
    positions = positions or _list_header_positions(scans)
    return min(positions, key=lambda position: position.rounding_deg, default=None)


def read_header_position(scan: Scan) -> Position | None:
    """Read a scan's RA and DEC. Give None if they are missing, or contradict the pulsar's name."""
    observation = scan.observation
    position = read_position(observation.ra, observation.dec)
    if position is None or find_conflict_with_name(position, observation.source):
        return None
    return position


def explain_missing_position(scan: Scan) -> str:
    """Say why a scan's header has no usable position."""
    observation = scan.observation
    position = read_position(observation.ra, observation.dec)
    fault = find_conflict_with_name(position, observation.source) if position else "no position"
    return f"{scan.name} has RA '{observation.ra}' and DEC '{observation.dec}', which is {fault}"


def describe_position_error(scans: Sequence[Scan], position: Position) -> str:
    """Say how far the chosen position may be from the pulsar, and what that does to the times.

    Only a timing model with uncertainties can limit that error. A header's digits cannot, since a
    telescope's pointing is written with many.
    """
    models = _list_models(scans)
    if not models:
        offsets_deg = map(position.measure_degrees_from, _list_header_positions(scans))
        text = (
            "No timing model gives the position, so it comes from a header. A header may give "
            "where the telescope pointed, so the position's error is unknown: each arcminute moves "
            f"the times by up to {_DELAY_S_PER_DEG / 60:.2f} s."
        )
        if (spread_deg := max(offsets_deg)) > 0:
            text += f" The headers differ from it by {_format_error(spread_deg)}."
        return text
    best_scan, best = models[0]
    error = _format_error(_estimate_error_deg(scans, position, models))
    text = f"By the timing model of {best_scan.name}, the position's error is "
    if best.has_uncertainty:
        text += f"{error}. That is one sigma, if the model's uncertainties are one sigma."
    else:
        text += (
            "unknown, since the model has no uncertainties. Rounding, and any differences between "
            f"the scans, can alone make it {error}."
        )
    if not best.has_motion:
        text += " The model has no proper motion, so any true motion adds to this error."
    return text


def _estimate_error_deg(
    scans: Sequence[Scan], position: Position, models: Sequence[tuple[Scan, ModelPosition]]
) -> float:
    """Estimate the largest error of one position, over all the dates of the scans.

    The pulsar moves as the first of the `models` says. Any other model adds as much of its
    disagreement as its own error cannot explain.
    """
    best_scan, _ = models[0]
    dates = [float(mjd) for scan in scans for mjd in scan.timing.mjd[[0, -1]]]
    track = [locate_pulsar(best_scan.observation.astrometry, mjd) for mjd in dates]
    errors_deg = [
        position.measure_degrees_from(place.position) + place.error_deg for place in track if place
    ]
    errors_deg += [
        position.measure_degrees_from(other.position) - other.error_deg for _, other in models
    ]
    return max(errors_deg)


def _format_error(error_deg: float) -> str:
    """Write an error of position in arcseconds, and in the seconds by which it can move a time."""
    return f"{3600 * error_deg:.3g} arcsec, or up to {_DELAY_S_PER_DEG * error_deg:.3g} s"


def _list_models(scans: Sequence[Scan]) -> list[tuple[Scan, ModelPosition]]:
    """List the scans whose timing models give a usable position, each with that at its start.

    The best comes first: the most precise, among those with uncertainties if there are any.
    """
    models = []
    for scan in scans:
        located = locate_pulsar(scan.observation.astrometry, float(scan.timing.mjd[0]))
        if located and not find_conflict_with_name(located.position, scan.observation.source):
            models.append((scan, located))
    return sorted(models, key=lambda pair: (not pair[1].has_uncertainty, pair[1].error_deg))


def _list_header_positions(scans: Sequence[Scan]) -> list[Position]:
    """List the pulsar's position in each header that has a usable one."""
    positions = [read_header_position(scan) for scan in scans]
    return [position for position in positions if position]
