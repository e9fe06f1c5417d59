"""The plan for an observation, and the sentences in which it is printed."""

from dataclasses import dataclass

from psrnull.model.verdict import Verdict
from psrnull.planning.forecast import MOST_PULSES
from psrnull.simulation import Pulsar

LIKELY = 0.9  # the chance of a detection that an observing proposal should have
_FEW_NULLS = 10  # with fewer separate nulls than this, one observation is unlike the next
_CHECKED_SNR = 2.0  # the lowest S/N at which tests/benchmarks/planning.py checks plans


@dataclass(frozen=True)
class EarlierResult:
    """What a plan needs to know of the result that it starts from.

    Attributes:
        source: The pulsar's name.
        verdict: The verdict on nulling. It is also "detected" where nulling was taken as given.
        pulses: The number of pulses that the fit used.
        rotations: The number of rotations that were observed, with the zapped ones.
        sigma: The error of the nulling fraction (NF) in those data.
        upper_limit: The 95% upper limit on NF.
        long_term_sigma: The error of the long-term NF; None unless nulling is detected or given.
    """

    source: str
    verdict: Verdict
    pulses: int
    rotations: int
    sigma: float
    upper_limit: float
    long_term_sigma: float | None


@dataclass(frozen=True, repr=False)
class Plan:
    """How much data a measurement of the nulling fraction (NF) needs.

    `psrnull.plan` returns it. Print it to read the plan in words. Every count is of pulses that can
    be used. If the plan starts from an earlier result, the counts include that result's pulses.
    Only the attributes that are documented here are public.

    Attributes:
        pulses: The number of pulses that gives the requested precision on the NF of those same
            pulses.
        long_term_pulses: The number of pulses that gives the requested precision on the pulsar's
            long-term NF, which an endless observation would measure.
        long_term_sigma: The error of the long-term NF after `pulses` pulses. If the earlier result
            already has more pulses than that, it is the error from those.
        detection_chance: The probability that the same number of pulses gives the verdict
            "detected".
        detection_pulses: The number of pulses that raises this probability to 90%. It is None if
            the probability is already that high, or if 90% is out of reach.
        upper_limit: The 95% upper limit on NF that the pulses would give if the pulsar never nulls.
            It is None if the earlier result has already detected nulling.
    """

    pulses: int
    long_term_pulses: int
    long_term_sigma: float
    detection_chance: float
    detection_pulses: int | None
    upper_limit: float | None
    precision: float  # the error on NF that was asked for
    period_s: float | None
    pulsar: Pulsar  # as the forecast assumed it
    so_far: EarlierResult | None  # None if the plan is for new data alone

    @property
    def hours(self) -> float | None:
        """The hours that it takes to observe `pulses`. It is None if the period is not known.

        A plan from an earlier result assumes that the same fraction of pulses will be left out.
        """
        return self._convert_to_hours(self.pulses)

    @property
    def more_pulses(self) -> int:
        """The number of pulses still to observe. It is 0 if the earlier result has enough."""
        return max(self.pulses - (self.so_far.pulses if self.so_far else 0), 0)

    def __repr__(self) -> str:
        return f"<Plan: {self._format_pulses(self.pulses)} for ±{_format_percent(self.precision)}>"

    def __str__(self) -> str:
        lines = [
            self._describe_need(),
            *self._describe_precisions(),
            *self._describe_detection(),
            *self._describe_assumptions(),
        ]
        return "\n".join(lines)

    def _convert_to_hours(self, pulses: int) -> float | None:
        """Convert usable pulses to hours, allowing for zapped ones; None without a period."""
        rotations = pulses * (self.so_far.rotations / self.so_far.pulses if self.so_far else 1)
        return rotations * self.period_s / 3600 if self.period_s else None

    def _format_pulses(self, pulses: int, adjective: str = "") -> str:
        """Format a count of pulses with their time if it is known, as "8,000 more pulses (2 h)"."""
        plural = "" if pulses == 1 else "s"
        count = f"{pulses:,} {adjective}pulse{plural}"
        hours = self._convert_to_hours(pulses)
        if hours is None:
            return count
        if hours < 1 / 60:
            return f"{count} ({_format_rounded(3600 * hours)} s)"
        minutes = f", or {_format_rounded(60 * hours)} min" if hours < 1 else ""
        return f"{count} ({_format_rounded(hours)} h{minutes})"

    def _describe_need(self) -> str:
        """Say how many pulses the precision needs, or how many more. This is the headline."""
        goal = f"±{_format_percent(self.precision)} on NF"
        earlier = self.so_far
        if earlier is None:
            return f"{goal} needs {self._format_pulses(self.pulses)}."
        source = earlier.source
        if self.more_pulses:
            return f"{source} needs {self._format_pulses(self.more_pulses, 'more ')} for {goal}."
        if earlier.verdict == "undecided":
            return f"{source} has {goal}, but needs more data to decide whether it nulls."
        if earlier.verdict == "unmeasurable":
            return f"{source} has {goal}, but its result is unmeasurable: see its warnings."
        return f"{source} needs no more data for {goal}."

    def _describe_precisions(self) -> list[str]:
        """Give sentences on the error of NF in these data, and on that of the long-term NF."""
        precision = _format_percent(self.precision)
        lines = []
        if earlier := self.so_far:
            lines.append(
                f"Its {earlier.pulses:,} pulses give ±{_format_percent(earlier.sigma, 3)}, and "
                f"{self._format_pulses(self.pulses)} in all would give ±{precision}."
            )
        lines.append(
            "That precision is for the fraction of nulls among the pulses that you observe."
        )
        if self.long_term_pulses > self.pulses:
            then = "then " if self.more_pulses else ""
            lines.append(
                f"The pulsar's long-term NF is {then}known to "
                f"±{_format_percent(self.long_term_sigma)}, because nulls come in runs. To know "
                f"it to ±{precision}, you need {self._format_pulses(self.long_term_pulses)}."
            )
        elif self.pulsar.null_fraction:
            lines.append(
                "With nulls of the assumed length, the long-term NF has that precision too."
            )
        return lines

    def _describe_detection(self) -> list[str]:
        """Give sentences on the chance to detect nulls, and on the limit if there are none.

        There are none if nulling has been detected already.
        """
        if self.upper_limit is None:
            return []
        chance = self.detection_chance
        lines = []
        if self.pulsar.null_fraction and self.more_pulses:
            lines.append(f"The chance to detect the nulls is {_format_chance(chance)}.")
        if self.pulsar.null_fraction and chance < LIKELY:
            needed = f"more than {MOST_PULSES:,} pulses"
            if self.detection_pulses:
                roughly = int(_round_to_digits(self.detection_pulses, 2))
                needed = f"about {self._format_pulses(roughly)}"
            lines.append(f"A {LIKELY:.0%} chance to detect them needs {needed} in all.")
        limit = _format_percent(self.upper_limit)
        lines.append(f"If there are no nulls, the 95% limit is {limit}.")
        return lines

    def _describe_assumptions(self) -> list[str]:
        """Give sentences on the pulsar that is assumed, and on any reason to doubt the plan."""
        pulsar, earlier = self.pulsar, self.so_far
        nulls = "no nulls"
        if pulsar.null_fraction:
            length = _format_rounded(1 / pulsar.transitions[1])
            nulls = (
                f"NF {_format_percent(pulsar.null_fraction, 3)}, a mean null length of {length} "
                "rotations"
            )
        lines = [
            f"This assumes S/N {_format_rounded(pulsar.snr)}, {nulls}, and a scatter of "
            f"{_format_rounded(pulsar.energy_scatter)} in the logarithm of the bursts' energies."
        ]
        if pulsar.null_fraction and self.more_pulses:
            separate_nulls = self.pulses * pulsar.null_fraction * pulsar.transitions[1]
            if separate_nulls < _FEW_NULLS:
                lines.append(
                    f"So few pulses contain only {_format_rounded(separate_nulls)} separate runs "
                    "of nulls on average, so the real error may be very different. Observe for "
                    "longer if you can."
                )
        if earlier and earlier.verdict == "not detected":
            lines.append("For the chance to detect rarer nulls, give --null-fraction.")
        elif earlier and earlier.verdict != "detected":
            lines.append(
                f"The result is {earlier.verdict}, so the assumed NF and this plan are rough."
            )
        if pulsar.snr < _CHECKED_SNR:
            lines.append(
                f"Plans below S/N {_CHECKED_SNR:g} have not been tested, so allow a wide margin."
            )
        if self.period_s is None:
            lines.append("To get the observing time too, give --period.")
        return lines


def _round_to_digits(value: float, digits: int) -> float:
    """Round a number to so many significant digits."""
    return float(f"{value:.{digits}g}")


def _format_rounded(value: float, digits: int = 2) -> str:
    """Format a number to so many significant digits, with commas between thousands."""
    return f"{_round_to_digits(value, digits):,.10g}"


def _format_percent(share: float, digits: int = 2) -> str:
    """Format a share as a percentage, to so many significant digits."""
    return f"{_format_rounded(100 * share, digits)}%"


def _format_chance(chance: float) -> str:
    """Format a probability roughly: as "over 95%", "under 5%", or like "about 60%"."""
    if chance > 0.95:
        return "over 95%"
    if chance < 0.05:
        return "under 5%"
    return f"about {chance:.0%}"
