"""Compute weighted intensities, in which a bin counts by how bright the pulsar is there.

They come from the same span of bins as the plain sums (see `windows.integrate`), in which the two
windows are mirror images. The weights of the on-pulse bins are called the *template*.

A scan has one set of weights for all its pulses, so a null holds only noise. No bin of the window
has a negative weight, so emission anywhere in it adds to the intensity. See "Weighted intensities"
in docs/intensities.md.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Floats, Ints, estimate_robust_sigma
from psrnull.pulses import rotations
from psrnull.pulses.covariance import fit_variogram, predict_baseline, predict_sum_noise
from psrnull.pulses.stack import Stack
from psrnull.windows.definition import Windows
from psrnull.windows.integrate import (
    Intensities,
    SpanPlacement,
    place_span,
    sum_stack_windows,
    sum_with_weights,
)

Templates = dict[int, Floats]  # the weights of the on-pulse bins, by the number of bins in a turn

# At most so many pulses make a template. More would sharpen a faint one, but take longer.
_MOST_PULSES = 5000
# The profile is smoothed by a Gaussian with this standard deviation in turns, or of one bin if that
# is more. More smoothing gives less noise in the weights, but also less detail.
_SMOOTHING = 1 / 256
# A window of up to so many bins is smoothed by a matrix, which is the quickest way and takes 32 MB
# at most. A wider one is smoothed by Fourier transforms.
_MOST_BINS_FOR_MATRIX = 2048
_GAUSSIAN_REACH = 10  # standard deviations, beyond which a Gaussian is lost in rounding errors
_BRIGHT = 5.0  # times the noise: a higher peak is scaled down to this, so that faint pulses count
_VARIES = 3.0  # errors by which a bin's variance must exceed the noise's to count


def compute_weighted_sums(
    stacks: Sequence[Stack], windows: Windows, order: int | None
) -> tuple[list[Intensities], Templates]:
    """Make templates from the pulses of all stacks, and compute each pulse's weighted intensities.

    Scans with the same number of bins share a template, so that short and faint ones can borrow it.

    Args:
        stacks: Dedispersed pulses of each scan.
        windows: Ranges of phase, in turns, with an off-pulse window.
        order: The degree of the plain sums' polynomial, or None to have it chosen. Here it only
            decides the span, so that the same pulses have both kinds of sum.

    Returns:
        The intensities of each stack, with NaN where zapped, and the templates.
    """
    placements = [place_span(stack, windows, order) for stack in stacks]
    spans = {
        index: _ScanSpan(stacks[index], placement, windows)
        for index, placement in enumerate(placements)
        if not placement.zapped.all()
    }
    templates = {
        nbin: _make_template([span for span in spans.values() if span.stack.nbin == nbin])
        for nbin in {span.stack.nbin for span in spans.values()}
    }
    intensities = []
    for index, stack in enumerate(stacks):
        if index in spans:
            intensities.append(spans[index].sum_pulses(templates))
        else:  # every pulse is zapped, so these sums are all NaN
            intensities.append(sum_stack_windows(stack, windows, order))
    return intensities, templates


def apply_weighting_templates(
    templates: Templates, stack: Stack, windows: Windows, order: int | None = None
) -> Intensities:
    """Compute one stack's weighted intensities with templates that are made already.

    This is for other data in the same windows, such as a subband. `templates` come from
    `compute_weighted_sums`, which explains the other arguments.
    """
    placement = place_span(stack, windows, order)
    if placement.zapped.all():
        return sum_stack_windows(stack, windows, order)
    return _ScanSpan(stack, placement, windows).sum_pulses(templates)


class _ScanSpan:
    """A scan's span of bins, and the baseline that its quiet bins predict under the windows.

    Quiet bins are those outside the emission and the off-pulse window.

    Attributes:
        stack: The scan's pulses.
        on: The indices of the on-pulse bins within the span.
        off: The indices of the off-pulse bins within the span.
        used: The indices of the pulses that can be summed.
    """

    def __init__(self, stack: Stack, placement: SpanPlacement, windows: Windows) -> None:
        self.stack = stack
        self._placement = placement
        layout = placement.layout
        masks = windows.make_masks(stack.nbin, stack.name)
        bins = np.arange(layout.start, layout.stop) % stack.nbin
        self.on = np.flatnonzero(masks.on[bins])
        self.off = np.flatnonzero(masks.off[bins])
        self.used = np.flatnonzero(~placement.zapped)
        sample = self.used[:: self.used.size // _MOST_PULSES + 1]
        self._variogram = fit_variogram(stack.data[sample], ~masks.emission)
        # (bin, term): the baseline has a free offset, and a free jump at each of the steps.
        offsets = np.arange(bins.size)[:, None] >= np.array([0, *layout.steps])
        quiet = ~(masks.emission | masks.off)[bins]
        # The baseline of some rows is `rows @ self._means @ self._spread`.
        self._means, self._spread = predict_baseline(self._variogram, quiet, offsets * 1.0)

    def extract_windows(self, step: int) -> tuple[Floats, Floats]:
        """Give the on- and the off-pulse bins of every `step`th usable pulse, less the baseline."""
        rows = self._read_spans(self.used[::step])
        block_means = rows @ self._means
        on = rows[:, self.on] - block_means @ self._spread[:, self.on]
        off = rows[:, self.off] - block_means @ self._spread[:, self.off]
        return on, off

    def sum_pulses(self, templates: Templates) -> Intensities:
        """Sum each pulse over both windows, weighted by the template, less the baseline.

        The off-pulse window gets the template's mirror image, scaled to give the same noise.
        """
        template = templates[self.stack.nbin]
        weights = np.zeros((2, len(self._means)))
        weights[0, self.on] = template
        weights[1, self.off] = _mirror_template(template, self.off.size)
        weights -= weights @ self._spread.T @ self._means.T
        noise = predict_sum_noise(self._variogram, weights)
        weights[1] *= noise[0] / noise[1]
        return sum_with_weights(self.stack, self._placement, weights)

    def _read_spans(self, pulses: Ints) -> Floats:
        """Read the span of each of these pulses from the stack, as (pulse, span) values."""
        layout = self._placement.layout
        nsub, nbin = self.stack.data.shape
        row_offsets, bins = np.divmod(np.arange(layout.start, layout.stop), nbin)
        if not rotations.is_joinable(self.stack.scan.timing):
            row_offsets[:] = 0  # the pulse's own row is read around the circle
        return self.stack.data[(pulses[:, None] + row_offsets) % nsub, bins].astype(float)


def _make_template(spans: Sequence[_ScanSpan]) -> Floats:
    """Make the weights of the on-pulse bins: the square root of the root-mean-square profile.

    The mean profile would give the most S/N. But it all but ignores a profile component that is
    weak or seldom bright, whose pulses would then pass for nulls. For the same reason, bright
    pulses count no more than those that are just clear of the noise. No bin falls below the
    profile's error, so the fainter the profile, the nearer the weights come to a plain sum's.
    """
    step = sum(span.used.size for span in spans) // _MOST_PULSES + 1
    on, noise = _gather_smoothed_pulses(spans, step)
    scale = _BRIGHT / np.maximum(on.max(axis=1, keepdims=True), _BRIGHT)
    on = on * scale
    noise_variance = ((noise * scale) ** 2).mean()
    variance_error = np.sqrt(2 * np.mean(scale**4) / len(on))
    pulse_variance = np.maximum(on.var(axis=0) - noise_variance - _VARIES * variance_error, 0.0)
    squared_error = np.mean(scale**2) / len(on)  # of the mean profile
    power = np.maximum(on.mean(axis=0), 0.0) ** 2 + pulse_variance + squared_error
    template = power**0.25
    # Scale it so that a pulse with that profile keeps the intensity that a plain sum gives it.
    return template * np.sum(template**2) / np.sum(template**3)


def _gather_smoothed_pulses(spans: Sequence[_ScanSpan], step: int) -> tuple[Floats, Floats]:
    """Join the results of `_smooth_pulses` for several scans, along the axis of pulses."""
    on, noise = zip(*(_smooth_pulses(span, step) for span in spans), strict=True)
    return np.concatenate(on), np.concatenate(noise)


def _smooth_pulses(span: _ScanSpan, step: int) -> tuple[Floats, Floats]:
    """Smooth every `step`th usable pulse of a scan in phase, and divide it by the scan's noise.

    Returns:
        The (pulse, bin) values in the on-pulse window, and each pulse's RMS in the off-pulse
        window, of shape (pulse, 1).
    """
    width = max(_SMOOTHING * span.stack.nbin, 1.0)
    on, off = span.extract_windows(step)
    on = _smooth_window(on, span.on, width)
    off = _smooth_window(off, span.off, width)
    sigma = estimate_robust_sigma(off)
    if sigma == 0:
        sigma = 1.0
    return on / sigma, np.sqrt(np.mean(off**2, axis=1, keepdims=True)) / sigma


def _smooth_window(profiles: Floats, bins: Ints, width: float) -> Floats:
    """Smooth a window's bins with a Gaussian, scaled so that white noise keeps its size everywhere.

    Args:
        profiles: The window's values, as (pulse, bin).
        bins: The places of those bins in the span, in rising order. They may have gaps.
        width: The Gaussian's standard deviation, in bins.
    """
    if bins.size > _MOST_BINS_FOR_MATRIX:
        return _smooth_window_by_fft(profiles, bins, width)
    kernel = np.exp(-0.5 * ((bins[:, None] - bins) / width) ** 2)
    return profiles @ (kernel / np.linalg.norm(kernel, axis=0))


def _smooth_window_by_fft(profiles: Floats, bins: Ints, width: float) -> Floats:
    """Give the result of `_smooth_window`, without its matrix of (bin, bin) values."""
    from scipy import fft

    places = bins - bins[0]
    # The padding keeps one end of the window from being smoothed into the other.
    size = fft.next_fast_len(int(places[-1] + _GAUSSIAN_REACH * width), real=True)
    lags = np.minimum(np.arange(size), size - np.arange(size))
    kernel = np.exp(-0.5 * (lags / width) ** 2)

    def convolve(values: Floats, kernel_spectrum: NDArray[np.complex128]) -> Floats:
        padded = np.zeros(size)
        padded[places] = values
        return fft.irfft(fft.rfft(padded) * kernel_spectrum, size)[places]

    norm = np.sqrt(convolve(np.ones(bins.size), fft.rfft(kernel**2)))
    spectrum = fft.rfft(kernel)
    return np.array([convolve(profile, spectrum) / norm for profile in profiles])


def _mirror_template(template: Floats, size: int) -> Floats:
    """Reverse a template in phase, and interpolate it to `size` bins."""
    return np.interp(np.linspace(0, 1, size), np.linspace(0, 1, template.size), template[::-1])
