"""Settle the windows for a data set: the user's, checked and completed, or else a suggestion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from psrnull.arrays import Bools
from psrnull.errors import InputError
from psrnull.pulses.emission import Emission
from psrnull.pulses.phase import resampled
from psrnull.pulses.stack import PulseStack
from psrnull.windows.align import aligned
from psrnull.windows.checks import excluding, warnings_about
from psrnull.windows.integrate import is_joinable
from psrnull.windows.layout import with_off_pulse
from psrnull.windows.model import Windows
from psrnull.windows.pooled import pool
from psrnull.windows.suggest import suggest


class NoPulsarError(InputError):
    """The data show no pulsar, so they have no nulling fraction."""


@dataclass(frozen=True)
class Settled:
    windows: Windows  # complete, with an off-pulse window and every shift
    emission: Emission
    automatic: bool
    warnings: tuple[str, ...]

    def emission_in(self, stack: PulseStack) -> Bools:
        """The scan's bins that hold emission, by the windows or by the data."""
        shift = round(self.windows.settings(stack.name).shift * stack.nbin)
        seen = np.roll(resampled(self.emission.mask, stack.nbin), shift)
        return seen | self.windows.masks(stack.nbin, stack.name).emission


def settle(stacks: Sequence[PulseStack], given: Windows | None, source: str) -> Settled:
    nbin = min(stack.nbin for stack in stacks)
    if given is not None:
        given.check(nbin)
    windows, warnings = aligned(stacks, given or Windows(on_pulse=()))
    pooled = pool(stacks, windows)
    if given is None:
        if not pooled.emission.found:
            raise NoPulsarError(
                f"{name_scans(stacks)}: no pulsar detected, so there is no nulling fraction.",
                "Check the period and DM that the data were folded with. If the pulsar is only "
                "very faint, give its windows with --windows.",
            )
        windows = suggest(pooled, windows)
    else:
        warnings += warnings_about(windows, pooled.emission) + _unknown_scans(stacks, given)
    windows = excluding(replace(windows, source=windows.source or source), pooled.emission, nbin)
    windows = with_off_pulse(windows, nbin, all(map(is_joinable, stacks)))
    return Settled(windows, pooled.emission, given is None, tuple(warnings))


def name_scans(stacks: Sequence[PulseStack]) -> str:
    others = f" and {len(stacks) - 1} more" if len(stacks) > 1 else ""
    return f"{stacks[0].scan.paths[0]}{others}"


def _unknown_scans(stacks: Sequence[PulseStack], windows: Windows) -> list[str]:
    present = {windows.entry(stack.name) for stack in stacks}
    lost = [name for name, scan in windows.scans.items() if scan.zap and name not in present]
    if not lost:
        return []
    return [f"The window file zaps pulses in scans that are not in the input: {', '.join(lost)}."]
