"""What causes a cycle in the intensities: the nulls, the bursts' brightness, or interference.

A faint burst passes for a null, so null probabilities follow a cycle of the bursts too. The two
change the distribution of intensities differently, though. More nulls add to the noise's peak and
take evenly from all bursts; dimmer bursts slide towards it. So there are functions of a pulse's
intensity whose mean follows one change and is blind to the other.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from psrnull._common.arrays import Floats
from psrnull.mixture.results import Fit
from psrnull.sequence.peaks import CONFIRMED, Band, Rise, series_power
from psrnull.sequence.segments import Segments, Times

NULLS, BURSTS, INTERFERENCE, UNCLEAR = "nulls", "bursts", "interference", "unclear"

# Bursts that dim to this share of their energy, or less far, are told from nulls. With the spread
# of energies already in the data, that covers a cycle whose troughs are a ninth of its crests.
_DIMMED = 0.4
_BUMPS = 10
_QUADRATURE = 24  # points, for a mean over the noise
_SAMPLE = 400  # quantiles of the intensities
# A bright pulsar leaves a faint echo off the pulse, which is no interference.
_ECHO = 0.03
_ON, _OFF, _EITHER, _NULLS, _REST, _BURSTS = range(6)


@dataclass(frozen=True)
class Pulses:
    """The used pulses in time order. Intensities are in units of the noise."""

    times: Times
    on: Floats
    off: Floats | None  # None unless there is one for each pulse
    # From each pulse alone: its neighbours' verdict would print the model on the spectrum.
    p_null: Floats


def pulses_of(fit: Fit) -> Pulses:
    """Unless nulling is detected, every pulse counts as a burst."""
    data, shown = fit.posterior.best.optimum.likelihood.data, fit.distribution
    series, p_null = data.series, np.zeros(data.on.size)
    if fit.nulling:
        densities = [part.density + 1e-300 for part in fit.components]
        p_null = np.interp(shown.on[series.position], shown.grid, densities[0] / sum(densities))
    paired = series.off.size == series.on.size
    return Pulses(
        Times(series.scan, series.rotation), data.on, data.off if paired else None, p_null
    )


class Origins:
    """Spectra that each answer to one cause."""

    def __init__(self, pulses: Pulses, segments: Segments) -> None:
        off = np.zeros(pulses.on.size) if pulses.off is None else pulses.off
        series = np.zeros((pulses.on.size, 6))
        series[:, _ON], series[:, _OFF] = pulses.on, off
        if pulses.p_null.any():
            either, nulls, bursts = _separate(pulses.on)
            series[:, _EITHER:] = np.column_stack([either, nulls, either - nulls, bursts])
        self._power = series_power(segments, series)

    def is_interference(self, band: Band) -> bool:
        return shows_off_pulse(self._power.rise(band, _ON), self._power.rise(band, _OFF))

    def moves_null_probabilities(self, band: Band) -> bool:
        return self._power.rise(band, _EITHER).z > CONFIRMED

    def of(self, band: Band) -> str:
        if self.is_interference(band):
            return INTERFERENCE
        nulls, rest, bursts = (self._power.rise(band, part) for part in (_NULLS, _REST, _BURSTS))
        # A shallower cycle of the bursts moves the nulls' series backwards, so the rest is larger.
        if nulls.z > CONFIRMED and nulls.excess > rest.excess:
            return NULLS
        return BURSTS if bursts.z > CONFIRMED else UNCLEAR

    def spectra(self, width: int) -> tuple[Floats, Floats]:
        """The nulls' part in the power, and the power of the bursts, each over its usual level."""
        either, nulls, rest, bursts = self._power.smoothed(width)[_EITHER:]
        return (either + nulls - rest) / (2 * np.median(either)), bursts / np.median(bursts)


def shows_off_pulse(on: Rise, off: Rise) -> bool:
    return off.z > CONFIRMED and off.excess > _ECHO * on.excess


def _separate(on: Floats) -> tuple[Floats, Floats, Floats]:
    """Three functions of the intensities: the least noisy ones whose means follow the share of
    nulls; that share, blind to dimming; and dimming, blind to that share.

    No model of the energies is needed: r x + sqrt(1 - r^2) n, for fresh unit noise n, is the
    intensity x with its energy dimmed to r and the noise that it had. A null has r = 0.
    """
    top = np.arcsinh(max(float(np.quantile(on, 0.99)), 4.0) / 2)
    centres, spacing = np.linspace(np.arcsinh(-1), top, _BUMPS, retstep=True)
    noise, weights = hermegauss(_QUADRATURE)
    sample = np.quantile(on, (np.arange(_SAMPLE) + 0.5) / _SAMPLE)[:, None]

    def bumps(x: Floats) -> Floats:
        return np.exp(-0.5 * ((np.arcsinh(x / 2)[..., None] - centres) / spacing) ** 2)

    def dimmed(r: float) -> Floats:
        return weights @ bumps(r * sample + np.sqrt(1 - r * r) * noise).mean(axis=0) / weights.sum()

    values = bumps(on)
    nulling, deep, slight = (dimmed(r) - dimmed(1) for r in (0, _DIMMED, 0.9))
    # The ridge keeps the weights off bumps that hold next to no pulses.
    covariance = np.cov(values.T) + np.eye(_BUMPS) / on.size

    def following(change: Floats, *ignored: Floats) -> Floats:
        changes = np.array([change, *ignored])
        best = np.linalg.solve(covariance, changes.T)
        return np.asarray(values @ (best @ np.linalg.pinv(changes @ best)[:, 0]))

    return following(nulling), following(nulling, deep), following(slight, nulling)
