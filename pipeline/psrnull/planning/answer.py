"""A plan, and its words."""

from dataclasses import dataclass

from psrnull.model.verdict import Verdict
from psrnull.planning.forecast import MOST_PULSES
from psrnull.simulation import Pulsar

LIKELY = 0.9  # the chance of a detection that a proposal should have
_FEW_NULLS = 10  # separate ones; with fewer, one observation is unlike the next
_CHECKED_SNR = 2.0  # tests/benchmarks/planning.py goes no fainter


@dataclass(frozen=True)
class SoFar:
    """Of the result that a plan starts from."""

    source: str
    verdict: Verdict  # "detected" too where nulling was taken as given
    pulses: int  # used
    rotations: int  # observed
    sigma: float
    upper_limit: float
    long_term_sigma: float | None  # None unless nulling is detected or given


@dataclass(frozen=True, repr=False)
class Plan:
    """What a precision on the nulling fraction (NF) needs. `print` gives it in words.

    Counts are of usable pulses, with those of a result among them.

    Attributes:
        pulses: that give `precision` on NF, which is the share of nulls in those data.
        long_term_pulses: that give it on the pulsar's long-term NF.
        long_term_sigma: the long-term NF's error, from `pulses` or those in hand if they are more.
        detection_chance: that so many pulses give the verdict "detected".
        detection_pulses: that make that chance 90%; None if it is so already, or out of reach.
        upper_limit: the 95% limit that they give if there are no nulls; None after a detection.

    Other attributes than those on this page are not public.
    """

    pulses: int
    long_term_pulses: int
    long_term_sigma: float
    detection_chance: float
    detection_pulses: int | None
    upper_limit: float | None
    precision: float
    period_s: float | None
    pulsar: Pulsar
    so_far: SoFar | None

    @property
    def hours(self) -> float | None:
        """For `pulses`, and as large a share of zapped ones as a result had. Needs a period."""
        return self._hours(self.pulses)

    @property
    def more_pulses(self) -> int:
        """`pulses`, less those of a result; 0 if it has the precision already."""
        return max(self.pulses - (self.so_far.pulses if self.so_far else 0), 0)

    def __repr__(self) -> str:
        return f"<Plan: {self._amount(self.pulses)} for ±{_percent(self.precision)}>"

    def __str__(self) -> str:
        lines = [self._headline(), *self._precisions(), *self._detection(), *self._assumptions()]
        return "\n".join(lines)

    def _hours(self, pulses: int) -> float | None:
        rotations = pulses * (self.so_far.rotations / self.so_far.pulses if self.so_far else 1)
        return rotations * self.period_s / 3600 if self.period_s else None

    def _amount(self, pulses: int, kind: str = "") -> str:
        count = f"{pulses:,} {kind}pulse{'s' * (pulses != 1)}"
        if (hours := self._hours(pulses)) is None:
            return count
        if hours < 1 / 60:
            return f"{count} ({_rounded(3600 * hours)} s)"
        minutes = f", or {_rounded(60 * hours)} min" * (hours < 1)
        return f"{count} ({_rounded(hours)} h{minutes})"

    def _headline(self) -> str:
        goal, past = f"±{_percent(self.precision)} on NF", self.so_far
        if past is None:
            return f"{goal} needs {self._amount(self.pulses)}."
        if self.more_pulses:
            return f"{past.source} needs {self._amount(self.more_pulses, 'more ')} for {goal}."
        if past.verdict == "undecided":
            return f"{past.source} has {goal}, but needs more data to decide whether it nulls."
        if past.verdict == "unmeasurable":
            return f"{past.source} has {goal}, but its result is unmeasurable: see its warnings."
        return f"{past.source} needs no more data for {goal}."

    def _precisions(self) -> list[str]:
        lines = []
        if past := self.so_far:
            lines.append(
                f"Its {past.pulses:,} pulses give ±{_percent(past.sigma, 3)}, and "
                f"{self._amount(self.pulses)} in all would give ±{_percent(self.precision)}."
            )
        lines.append("That is the precision of these data: of the share of nulls among them.")
        if self.long_term_pulses > self.pulses:
            lines.append(
                f"The pulsar's long-term NF is {'then ' * bool(self.more_pulses)}known to "
                f"±{_percent(self.long_term_sigma)}, because nulls cluster. For "
                f"±{_percent(self.precision)} it needs {self._amount(self.long_term_pulses)}."
            )
        elif self.pulsar.null_fraction:
            lines.append("The long-term NF has that precision too, for the nulls that are assumed.")
        return lines

    def _detection(self) -> list[str]:
        if self.upper_limit is None:
            return []
        lines, chance = [], self.detection_chance
        if self.pulsar.null_fraction and self.more_pulses:
            shown = (
                "over 95%"
                if chance > 0.95
                else "under 5%"
                if chance < 0.05
                else f"about {chance:.0%}"
            )
            lines.append(f"The chance to detect the nulls is {shown}.")
        if self.pulsar.null_fraction and chance < LIKELY:
            needed = f"more than {MOST_PULSES:,} pulses"
            if self.detection_pulses:
                needed = f"about {self._amount(int(float(f'{self.detection_pulses:.2g}')))}"
            lines.append(f"A {LIKELY:.0%} chance to detect them needs {needed} in all.")
        lines.append(f"If there are no nulls, the 95% limit is {_percent(self.upper_limit)}.")
        return lines

    def _assumptions(self) -> list[str]:
        pulsar, past = self.pulsar, self.so_far
        nulls = "no nulls"
        if pulsar.null_fraction:
            length = _rounded(1 / pulsar.transitions[1])
            nulls = f"NF {_percent(pulsar.null_fraction, 3)}, a mean null length of {length}"
        lines = [
            f"This assumes S/N {_rounded(pulsar.snr)}, {nulls}, "
            f"and a scatter of {_rounded(pulsar.energy_scatter)} in ln E."
        ]
        if pulsar.null_fraction and self.more_pulses:
            nulls_expected = self.pulses * pulsar.null_fraction * pulsar.transitions[1]
            if nulls_expected < _FEW_NULLS:
                lines.append(
                    f"So few pulses average only {_rounded(nulls_expected)} separate nulls, so the "
                    "error may come out very different. Observe for longer if you can."
                )
        if past and past.verdict == "not detected":
            lines.append("For the chance to detect rarer nulls, give --null-fraction.")
        elif past and past.verdict != "detected":
            lines.append(f"The result is {past.verdict}, so that NF and this plan are rough.")
        if pulsar.snr < _CHECKED_SNR:
            lines.append(f"Plans below S/N {_CHECKED_SNR:g} are unchecked: allow a wide margin.")
        if self.period_s is None:
            lines.append("For the hours, give --period.")
        return lines


def _rounded(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def _percent(share: float, digits: int = 2) -> str:
    return f"{_rounded(100 * share, digits)}%"
