"""The on- and off-pulse windows, as ranges of phase in turns and as masks of bins.

A bin belongs to a window when its centre does.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from psrnull._common.arrays import Bools
from psrnull.errors import InputError
from psrnull.pulses.baseline import MaxMaskedFraction
from psrnull.pulses.phase import find_arcs, find_covering_arc

# (start, end) in turns, with the start in [0, 1) and the end in (0, 1]. A range that ends before it
# starts wraps through phase 0.
Range = tuple[float, float]
Ranges = tuple[Range, ...]

# The cure that an error gives for phases in the wrong unit.
IN_TURNS = (
    "Phases are in turns, from 0 to 1. To convert, divide degrees by 360, or divide a bin's "
    "number by the number of bins."
)


@dataclass(frozen=True)
class ScanSettings:
    """What a window file says about one scan. Pulses and channels are counted from 0."""

    # The turns by which the pulse, and so each window, lies later in this scan. A run aligns a scan
    # whose shift is None, and keeps any other shift, even 0.
    shift: float | None = None
    zap: frozenset[int] = frozenset()  # pulses to leave out
    skip: bool = False  # whether to leave the whole scan out
    keep: frozenset[int] = frozenset()  # pulses to use although they look like interference
    zap_channels: frozenset[int] = frozenset()  # channels to leave out
    keep_channels: frozenset[int] = frozenset()  # to use although they look like interference
    nchan: int = 0  # of the scan in which those channels were counted; 0 if that is not stated

    @property
    def pulses(self) -> frozenset[int]:
        """The pulses that the user has either zapped or kept."""
        return self.zap | self.keep

    @property
    def channels(self) -> frozenset[int]:
        """The channels that the user has either zapped or kept."""
        return self.zap_channels | self.keep_channels


@dataclass(frozen=True)
class Masks:
    """The windows as masks over the bins of one turn, each of shape (bin,)."""

    on: Bools
    off: Bools
    exclude: Bools  # emission that is kept out of the baseline fit and the off-pulse window
    parting: int | None = None  # a bin between one pulse and the next: see `Windows.parting`

    @property
    def pulse_arc(self) -> tuple[int, int]:
        """The first bin of one pulse's on-pulse window, and the bin after its last.

        If the window wraps through phase 0, one of the two lies outside the turn.
        """
        return find_covering_arc(self.on, self.parting)

    @property
    def emission(self) -> Bools:
        """The bins that are in the on-pulse window or are excluded."""
        return self.on | self.exclude


@dataclass(frozen=True)
class Windows:
    """The content of a window file: the ranges of phase, and the settings of each scan."""

    on_pulse: Ranges
    off_pulse: Ranges = ()  # empty until one is given or chosen
    exclude: Ranges = ()  # emission that is kept out of the baseline fit and the off-pulse window
    source: str = ""  # the pulsar's name, if it is stated
    scans: Mapping[str, ScanSettings] = field(default_factory=dict)  # by the scan's name
    path: Path | None = field(default=None, compare=False)  # where they were read from
    # A phase between one pulse and the next. It says with which main pulse an interpulse is summed.
    # It follows from the data (see `windows.pairing`), and is not stored. None stands for the
    # widest gap of `on_pulse`.
    parting: float | None = field(default=None, compare=False)
    # Those ranges of `exclude` that psrnull added. They do not show that the user means to leave
    # that emission out of the on-pulse window.
    auto_exclude: Ranges = ()

    @property
    def own_exclude(self) -> Ranges:
        """The excluded ranges that the user gave, or has changed."""
        return tuple(phases for phases in self.exclude if phases not in self.auto_exclude)

    @property
    def middle(self) -> float:
        """The phase halfway from the start of a pulse's first on-pulse range to its last's end."""
        # How long the pulse would be, if it began with each of the ranges.
        lengths = {
            start: max(
                (other[0] - start) % 1 + measure_range_width(other) for other in self.on_pulse
            )
            for start, _ in self.on_pulse
        }
        parting = self.parting
        if parting is None:
            start = min(lengths, key=lambda phase: lengths[phase])
        else:
            start = min(lengths, key=lambda phase: (phase - parting) % 1)
        return (start + lengths[start] / 2) % 1

    def find_entry(self, scan: str) -> str | None:
        """Find the name under which `scans` lists the scan of this name, or None if it does not.

        A zapped copy, such as x.ar.pazi, inherits the entry of x.ar.
        """
        for name in (scan, scan.rpartition(".")[0]):
            if name in self.scans:
                return name
        return None

    def get_settings(self, scan: str) -> ScanSettings:
        """Get the settings of the scan of this name, or the defaults if it is not listed."""
        return self.scans.get(self.find_entry(scan) or "", ScanSettings())

    def has_shift(self, scan: str) -> bool:
        """Tell whether the scan of this name has a shift, even of 0, which a run must keep."""
        return self.get_settings(scan).shift is not None

    def get_shift(self, scan: str) -> float:
        """Get the shift of the scan of this name in turns, which is 0 if it has none."""
        return self.get_settings(scan).shift or 0.0

    def shift_bins(self, scan: str, nbin: int) -> int:
        """Convert the shift of the scan of this name to whole bins, with `nbin` in a turn."""
        return round(self.get_shift(scan) * nbin)

    def skip_scans(self, names: Collection[str]) -> "Windows":
        """Return the same windows, with the scans of these names skipped."""
        windows = self
        for name in names:
            windows = windows.with_settings(name, replace(windows.get_settings(name), skip=True))
        return windows

    def with_exclude(self, ranges: Ranges) -> "Windows":
        """Return the same windows, with these excluded ranges. New ones count as the user's own."""
        still_automatic = tuple(phases for phases in ranges if phases in self.auto_exclude)
        return replace(self, exclude=ranges, auto_exclude=still_automatic)

    def with_settings(self, scan: str, settings: ScanSettings) -> "Windows":
        """Return the same windows, with these settings for the scan of this name."""
        return replace(self, scans={**self.scans, self.find_entry(scan) or scan: settings})

    def with_shifts(self, shifts: Mapping[str, float]) -> "Windows":
        """Return the same windows, with these shifts in turns for the scans of these names.

        Scans that inherit one and the same entry each get their own copy of it.
        """
        entries = Counter(map(self.find_entry, shifts))
        scans = dict(self.scans)
        for name, shift in shifts.items():
            entry = self.find_entry(name)
            key = entry if entry and entries[entry] == 1 else name
            scans[key] = replace(self.get_settings(name), shift=shift)
        return replace(self, scans=scans)

    def with_rejections_of(self, other: "Windows") -> "Windows":
        """Return the same windows and shifts, with all that `other` zaps, keeps or skips."""
        windows = self
        for name in {**other.scans, **self.scans}:  # ours too: x.ar.pazi inherits from x.ar
            theirs = other.get_settings(name)
            if theirs.pulses or theirs.channels or theirs.skip:
                ours = self.get_settings(name)
                merged = replace(theirs, shift=ours.shift, skip=ours.skip or theirs.skip)
                windows = windows.with_settings(name, merged)
        return windows

    def make_masks(self, nbin: int, scan: str = "") -> Masks:
        """Convert the windows to masks of bins.

        Args:
            nbin: The number of bins in a turn.
            scan: The name of a scan whose shift to apply. The masks move by whole bins, so a window
                has as many bins in each scan.
        """
        shift = self.shift_bins(scan, nbin)
        return Masks(
            on=np.roll(convert_ranges_to_mask(self.on_pulse, nbin), shift),
            off=np.roll(convert_ranges_to_mask(self.off_pulse, nbin), shift),
            exclude=np.roll(convert_ranges_to_mask(self.exclude, nbin), shift),
            parting=None if self.parting is None else int(self.parting * nbin) + shift,
        )

    def check(self, nbin: int) -> None:
        """Refuse windows that cannot give a right answer on profiles of `nbin` bins.

        Raises:
            InputError: If a range holds no bin, if the off-pulse window overlaps the on-pulse
                window or `exclude`, or if too little of the turn is left for a baseline.
        """
        for name, ranges in (("on_pulse", self.on_pulse), ("off_pulse", self.off_pulse)):
            for phases in ranges:
                if not convert_ranges_to_mask((phases,), nbin).any():
                    raise self.make_error(
                        f"{name} {list(phases)} holds no bin of these {nbin}-bin profiles.",
                        f"Make it at least one bin ({1 / nbin:.4g} turns) wide.",
                    )
        masks = self.make_masks(nbin)
        backwards = [
            phases
            for phases in (*self.on_pulse, *self.off_pulse)
            if phases[0] > phases[1] and measure_range_width(phases) > 0.5
        ]
        hint = ""
        if backwards:
            hint = (
                f" {list(backwards[0])} wraps through phase 0. Are its start and end back to front?"
            )
        for name, other in (("on_pulse", masks.on), ("exclude", masks.exclude)):
            if (masks.off & other).any():
                raise self.make_error(
                    f"off_pulse overlaps {name}.{hint}",
                    "Move off_pulse to phases without emission, or leave it out, and psrnull will "
                    "choose it.",
                )
        has_room = MaxMaskedFraction.FOR_BASELINE.allows(masks.emission | masks.off)
        if not has_room or (backwards and not MaxMaskedFraction.FOR_SEARCH.allows(masks.on)):
            raise self.make_error(
                f"the windows leave too little of the turn for a baseline.{hint}",
                "Narrow them. Each range is [start, end], in turns.",
            )

    def make_error(self, problem: str, cure: str) -> InputError:
        """Make an `InputError` that starts with the window file's name. The caller raises it."""
        return InputError(f"{self.path or 'Windows'}: {problem}", cure)


def measure_range_width(phases: Range) -> float:
    """Measure the width of a range in turns, also if it wraps through phase 0."""
    turns = (phases[1] - phases[0]) % 1
    if turns == 0:
        return 1.0 if phases[1] > phases[0] else 0.0  # the range (0, 1) is the whole turn
    return turns


def wrap_range(start: float, stop: float) -> Range:
    """Make a `Range` from phases that may lie outside the turn, rounded to seven decimals."""
    start = round(start % 1, 7) % 1
    stop = round(stop % 1, 7)
    return start, (1.0 if stop == 0 else stop)


def check_range(start: float, stop: float, error: Callable[[str, str], InputError]) -> Range:
    """Check the two phases that a user gave, and convert them to a `Range`.

    Args:
        start: In turns. It may lie a little below 0.
        stop: In turns. It may lie a little above 1.
        error: Makes the error from a problem and its cure, and adds where the phases were given.

    Raises:
        InputError: If the numbers look like bins or degrees, or cover all or none of the turn.
    """
    if not (-0.5 < start <= 1 and 0 <= stop < 1.5):
        raise error(f"[{start:g}, {stop:g}] looks like bins or degrees.", IN_TURNS)
    if stop - start >= 1:
        raise error(f"[{start:g}, {stop:g}] is the whole turn.", "Narrow it.")
    if start % 1 == stop % 1:
        raise error(f"[{start:g}, {stop:g}] has no width, and holds no bin.", "Widen it.")
    return wrap_range(start, stop)


def convert_ranges_to_mask(ranges: Ranges, nbin: int) -> Bools:
    """Mark those of a turn's `nbin` bins whose centres lie in any of these ranges of phase."""
    centres = (np.arange(nbin) + 0.5) / nbin
    mask = np.zeros(nbin, bool)
    for start, stop in ranges:
        after_start = centres >= start
        before_stop = centres <= stop
        mask |= (after_start & before_stop) if start <= stop else (after_start | before_stop)
    return mask


def mark_listed(numbers: Collection[int], count: int) -> Bools:
    """Make a mask over `count` pulses or channels, which is true at the indices in `numbers`."""
    return np.isin(np.arange(count), list(numbers))


def convert_mask_to_ranges(mask: Bools) -> Ranges:
    """Convert a mask of bins to ranges of phase, with no more digits than those bins need."""
    digits = len(str(mask.size)) + 1
    return tuple(
        wrap_range(round(start / mask.size, digits), round(stop / mask.size, digits))
        for start, stop in find_arcs(mask)
    )


def format_ranges(ranges: Ranges) -> str:
    """Format ranges of phase for a sentence, as in "0.270–0.350 and 0.780–0.840"."""
    return " and ".join(f"{start:.3f}–{stop:.3f}" for start, stop in ranges)


def describe_windows(windows: Windows) -> str:
    """Describe the two windows in one line, and count what is zapped, kept, shifted or skipped."""
    scans = windows.scans.values()
    counts = {
        ("pulse", "zapped"): sum(len(scan.zap) for scan in scans),
        ("pulse", "kept"): sum(len(scan.keep) for scan in scans),
        ("channel", "zapped"): sum(len(scan.zap_channels) for scan in scans),
        ("channel", "kept"): sum(len(scan.keep_channels) for scan in scans),
        ("scan", "shifted"): sum(bool(scan.shift) for scan in scans),
        ("scan", "skipped"): sum(scan.skip for scan in scans),
    }
    parts = [
        f"on-pulse {format_ranges(windows.on_pulse)}",
        f"off-pulse {format_ranges(windows.off_pulse)}",
    ]
    for (noun, action), count in counts.items():
        if count:
            plural = "s" if count > 1 else ""
            parts.append(f"{count:,} {noun}{plural} {action}")
    return ", ".join(parts)
