"""What each verdict lets the report show, and how it is worded wherever it is given.

The verdict is the fit's answer to whether the pulsar nulls. NF is the nulling fraction.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

from psrnull.model.results import Fit
from psrnull.model.verdict import DECISIVE, is_decisive
from psrnull.presentation.numbers import (
    format_exact_interval,
    format_interval,
    format_limit_value,
    format_odds,
)
from psrnull.presentation.outline import Outline


class Shows(IntEnum):
    """How much a verdict lets the report show. Each step includes those before it."""

    DATA = 0  # only the data, and how they were prepared
    MODEL = 1  # the fit, and the pulses' own properties
    FRACTION = 2  # NF, or a limit on it
    NULLS = 3  # the nulls themselves


@dataclass(frozen=True)
class Wording:
    """The phrases for one verdict.

    Those from `brief` to `cell` are templates. `fill_in_wording` fills in their {value}, {limit},
    {odds}, {obstacle} and {cause}, and {interval}, which is the value with its exact interval.

    Attributes:
        shows: How much the report may show.
        brief: The number to quote, in as few words as possible.
        headline: The result in one line.
        support: What stands under the headline: the verdict, the odds, and what the headline lacks.
        to_quote: Which numbers the reader should quote, or "" if there are none.
        methods: The result, for the methods of a paper.
        cell: The result, for a paper's table.
        proviso: A clause to put after anything that takes nulls as given. It is "" unless they
            are in doubt.
        critical_title: The heading over the critical warnings.
    """

    shows: Shows
    brief: str
    headline: str
    support: str
    to_quote: str
    methods: str
    cell: str
    proviso: str = ""
    critical_title: str = Outline.critical_title


_IF_IT_NULLS = ", if the pulsar nulls at all"  # the proviso wherever nulls are in doubt
_LIMIT_EITHER_WAY = (
    "Whether or not the pulsar nulls, its nulling fraction is < {limit} (95% limit)."
)
_QUOTE_IF_UNDECIDED = (
    "Quote the upper limit and the odds. You may add the nulling fraction, with the words “if the "
    "pulsar nulls”."
)

# The wording of each of the fit's four verdicts, and of three cases that `choose_wording` adds.
_WORDINGS = {
    "detected": Wording(
        Shows.NULLS,
        brief="{value}",
        headline="Nulling fraction {value}",
        support="Nulling is detected: the odds that the pulsar nulls are {odds}.",
        to_quote="Quote {value} as the nulling fraction in these data.",
        methods="The nulling fraction is {interval} (median and 68% interval), with odds on "
        "nulling of {odds}.",
        cell="{interval}",
    ),
    "taken as given": Wording(
        Shows.NULLS,
        brief="{value}",
        headline="Nulling fraction {value}, with nulling taken as given",
        support="These data alone do not show that the pulsar nulls. They give odds of {odds} "
        "that it does.",
        to_quote="Quote {value} as the nulling fraction in these data, and say that you took "
        "nulling as given.",
        methods="Taking nulling as given, the nulling fraction is {interval} (median and 68% "
        "interval); these data alone give odds on nulling of {odds}.",
        cell="{interval}",
    ),
    "undecided": Wording(
        Shows.FRACTION,
        brief="{value} if it nulls",
        headline="Undecided: the pulsar has a nulling fraction of {value} if it nulls "
        "(odds {odds})",
        support="These data do not decide whether the pulsar nulls. The odds that it does are "
        f"{{odds}}, and a detection needs {DECISIVE:.0f} to 1. {_LIMIT_EITHER_WAY}",
        to_quote=_QUOTE_IF_UNDECIDED,
        methods="With odds on nulling of {odds}, the data do not decide whether the pulsar "
        "nulls. The nulling fraction is under {limit} (95% limit). If the pulsar does null, the "
        "fraction is {interval} (median and 68% interval).",
        cell="< {limit} ({interval})",
        proviso=_IF_IT_NULLS,
    ),
    "withheld": Wording(
        Shows.FRACTION,
        brief="{value} if it nulls",
        headline="Undecided: the pulsar has a nulling fraction of {value} if it nulls",
        support="The odds that the pulsar nulls are {odds}, but the detection is withheld. The "
        "nulls occur where the pulsar is so faint that they could be fades (bursts that have sunk "
        f"into the noise). {_LIMIT_EITHER_WAY}",
        to_quote=_QUOTE_IF_UNDECIDED,
        methods="The odds on nulling are {odds}, but we claim no detection, because the nulls "
        "occur where the pulsar is too faint to tell them from fades. The nulling fraction is "
        "under "
        "{limit} (95% limit). If the pulsar does null, the fraction is {interval} (median and 68% "
        "interval).",
        cell="< {limit} ({interval})",
        proviso=_IF_IT_NULLS,
    ),
    "not detected": Wording(
        Shows.FRACTION,
        brief="< {limit}",
        headline="Nulling fraction < {limit} (95% limit): no nulling detected",
        support="The odds that the pulsar nulls are {odds}. If it does null, its nulling "
        "fraction is {value}.",
        to_quote="Quote {limit} as the 95% upper limit on the nulling fraction.",
        methods="No nulling was detected, with odds on nulling of {odds}: the nulling fraction is "
        "under {limit} (95% limit).",
        cell="< {limit}",
        proviso=_IF_IT_NULLS,
    ),
    "not fitted": Wording(
        Shows.MODEL,
        brief="not fitted",
        headline="Fitted without nulls",
        support="",
        to_quote="",
        methods="The model has no nulls, so it gives no nulling fraction.",
        cell="",
    ),
    "unmeasurable": Wording(
        Shows.DATA,
        brief="not measurable",
        headline="{obstacle} for its nulling fraction to be measured",
        support="These data give neither a nulling fraction nor an upper limit.",
        to_quote="",
        methods="The nulling fraction could not be measured: {cause}.",
        cell="",
        critical_title="The cause, and what to do",
    ),
}


def choose_wording(fit: Fit) -> Wording:
    """Choose the phrases that state this fit's result.

    They follow the fit's verdict, but for three cases: the user ruled nulls out, the user took
    undetected nulls as given, or the odds are decisive and yet the detection is withheld.
    """
    if fit.measurable and not fit.null_fraction.upper_limit:
        return _WORDINGS["not fitted"]
    if fit.nulling and not fit.null_fraction.detected:
        return _WORDINGS["taken as given"]
    if fit.verdict == "undecided" and is_decisive(fit.log10_odds * math.log(10)):
        return _WORDINGS["withheld"]
    return _WORDINGS[fit.verdict]


def fill_in_wording(fit: Fit, template: str) -> str:
    """Fill this fit's numbers into a template, which is one of the phrases of its `Wording`."""
    if not fit.measurable:
        cause = "there is too much interference" if _is_swamped(fit) else "the pulsar is too faint"
        return template.format(obstacle=name_obstacle(fit), cause=cause)
    estimate = fit.null_fraction
    return template.format(
        value=format_interval(estimate),
        interval=format_exact_interval(estimate),
        limit=format_limit_value(estimate),
        odds=format_odds(fit.log10_odds),
    )


def format_number_to_quote(fit: Fit) -> str:
    """Write the result briefly, such as "12.3 ± 1.5%", "< 2.1%" or "not measurable"."""
    return fill_in_wording(fit, choose_wording(fit).brief)


def format_headline(fit: Fit) -> str:
    """Write the result in one line, such as "Nulling fraction 12.3 ± 1.5%"."""
    return fill_in_wording(fit, choose_wording(fit).headline)


def name_obstacle(fit: Fit) -> str:
    """Say why NF is not measurable: "Too faint" or "Too much interference". Give "" if it is."""
    if fit.measurable:
        return ""
    return "Too much interference" if _is_swamped(fit) else "Too faint"


def _is_swamped(fit: Fit) -> bool:
    """Tell whether the fit has the warning that interference swamps the data."""
    return any(notice.code == "swamped" for notice in fit.notices)
