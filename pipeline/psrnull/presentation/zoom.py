"""Which pulses and phases a figure shows, and how it fits many pulses in."""

from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.errors import InputError

MOST_NUMBERED_SCANS = 60  # with more, a figure marks where each scan starts but gives no numbers
_MARGIN = 0.4  # shown on either side of the on-pulse window, as a share of its width


@dataclass(frozen=True)
class Zoom:
    """The part of the data to draw. None leaves the choice to the figure.

    Attributes:
        phases: The first and the last phase, in turns. The range wraps if it ends before it starts.
        pulses: The first and the last row of the pulse table, counted from 0.
    """

    phases: tuple[float, float] | None = None
    pulses: tuple[int, int] | None = None

    @classmethod
    def from_arguments(cls, phases: object, pulses: object) -> "Zoom":
        """Make a zoom from the user's arguments, each of which is a pair of numbers or None.

        Raises:
            InputError: If either is no such pair, or is no range of phases or of pulses.
        """
        phases = _parse_pair(phases, "phases", "two different phases in turns, such as 0.27 0.35")
        pulses = _parse_pair(
            pulses, "pulses", "the first and the last pulse, counted from 0, such as 0 199"
        )
        if phases and (phases[0] == phases[1] or min(phases) < -1 or max(phases) > 2):
            raise InputError(
                f"The phases {phases[0]:g} to {phases[1]:g} are not a range within one turn.",
                "Give two different phases in turns, from 0 to 1.",
            )
        if pulses is None:
            return cls(phases, None)
        first, last = pulses
        if not (0 <= first <= last and first.is_integer() and last.is_integer()):
            raise InputError(
                f"There are no pulses {first:g} to {last:g}.",
                "Give the numbers of the first and the last pulse, counted from 0.",
            )
        return cls(phases, (int(first), int(last)))

    def select_rows(self, count: int) -> range:
        """Select the rows to draw from a pulse table of `count` rows. The range stops at its end.

        Raises:
            InputError: If even the first pulse of the zoom lies beyond the table.
        """
        first, last = (0, count) if self.pulses is None else self.pulses
        if first >= count:
            raise InputError(
                f"There is no pulse {first}: the result has {count}.",
                f"Give pulses from 0 to {count - 1}.",
            )
        return range(first, min(last + 1, count))

    def select_bins(self, on_pulse: Bools, first: int) -> Ints:
        """Select the bins to draw: the zoom's phases, or else the on-pulse window and a margin.

        Args:
            on_pulse: Which bins of a lined-up row are in the on-pulse window.
            first: The bin of the turn at which such a row starts.

        Returns:
            Consecutive bins, counted from the start of the row. They may run past either end.
        """
        nbin = on_pulse.size
        if self.phases is None:
            on = np.flatnonzero(on_pulse)
            margin = round(_MARGIN * on.size) + 1
            return np.arange(max(on[0] - margin, 0), min(on[-1] + 1 + margin, nbin))
        turns = (self.phases[1] - self.phases[0]) % 1
        if turns == 0:  # as from phase 0 to phase 1
            turns = 1
        count = max(round(turns * nbin), 1)
        start = (round(self.phases[0] * nbin) - first + count // 2) % nbin - count // 2
        return start + np.arange(count)


def _parse_pair(given: object, name: str, wanted: str) -> tuple[float, float] | None:
    """Convert the user's argument to two finite floats, or pass None on.

    Anything else raises an InputError, which has the argument's `name` and says what is `wanted`.
    """
    if given is None:
        return None
    try:
        first, last = np.asarray_chkfinite(given, float).tolist()
        return float(first), float(last)
    except (TypeError, ValueError):
        raise InputError(f"The {name} cannot be {given!r}.", f"Give {wanted}.") from None


def divide_among_panels(
    n_pulses: int, usual_points: int, most_points: int, most_panels: int
) -> tuple[int, int, int]:
    """Share pulses out among a figure's panels, and average them in groups if they are too many.

    Args:
        n_pulses: The number of pulses to show.
        usual_points: A panel holds up to so many points, until the panels run out.
        most_points: A panel never holds more than so many.
        most_panels: The largest number of panels.

    Returns:
        The number of panels, the pulses in each, and the pulses that are averaged into one point.
    """
    n_panels = min(_divide_rounding_up(n_pulses, usual_points), most_panels)
    group_size = _divide_rounding_up(n_pulses, n_panels * most_points)
    points_per_panel = _divide_rounding_up(n_pulses, n_panels * group_size)
    return n_panels, group_size * points_per_panel, group_size


def _divide_rounding_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def count_used_in_groups(used: Bools, group_size: int) -> Floats:
    """Count the used pulses in each group of `group_size` consecutive ones.

    Returns:
        The counts, of shape (group, 1). A group without a used pulse gets NaN, and not 0.
    """
    counts = np.add.reduceat(used, np.arange(0, used.size, group_size), dtype=float)[:, None]
    return np.where(counts, counts, np.nan)


def average_in_groups(values: Floats, used: Bools, group_size: int) -> Floats:
    """Average the used pulses in each group of `group_size` consecutive ones.

    Args:
        values: Of shape (pulse, column). They must be NaN or 0 where a pulse is not used.
        used: Which pulses count.
        group_size: The pulses in a group. The last group may have fewer.

    Returns:
        The means, of shape (group, column); NaN for a group without a used pulse.
    """
    sums = np.add.reduceat(np.nan_to_num(values), np.arange(0, used.size, group_size))
    return sums / count_used_in_groups(used, group_size)
