"""Make the panels of a survey's index: choose the pulsars of each plot, and write its caption."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from psrnull.presentation.numbers import choose_sentence_with_p, format_count
from psrnull.surveys import plots
from psrnull.surveys.outcomes import Finding, Row
from psrnull.surveys.spindown import compute_age_yr, compute_power_erg_s
from psrnull.surveys.trends import MIN_PULSARS, RankTrend, measure_trend


class Panel(NamedTuple):
    """One plot of a survey's index, with its words."""

    title: str
    caption: str
    figure: Figure


def draw_panels(rows: Sequence[Row]) -> Iterator[Panel]:
    """Draw each plot of the population that has at least one pulsar to show.

    The plots are of the nulling fraction (NF) against period, age and spin-down power, the P–Ṗ
    diagram, and NF against its published value. Only a pulsar with a fraction or a limit is shown.
    """
    measured = [
        (row, finding)
        for row in rows
        if isinstance(finding := row.outcome, Finding) and finding.upper_limit
    ]
    periods = {row.name: (row.period_s, finding) for row, finding in measured if row.period_s}
    slowing = {
        row.name: (row.period_s, row.period_derivative, finding)
        for row, finding in measured
        if row.period_s and row.period_derivative and row.period_derivative > 0
    }
    if periods:
        yield _make_trend_panel("period", "Period (s)", periods)
    if slowing:
        ages = {name: (compute_age_yr(p, pdot), f) for name, (p, pdot, f) in slowing.items()}
        yield _make_trend_panel("age", "Characteristic age (yr)", ages)
        powers = {name: (compute_power_erg_s(p, pdot), f) for name, (p, pdot, f) in slowing.items()}
        yield _make_trend_panel("spin-down power", "Spin-down power (erg/s)", powers)
        caption = f"{format_count(len(slowing), 'pulsar')}, coloured by NF or its limit."
        yield Panel("The P–Ṗ diagram", caption, plots.draw_period_diagram(slowing))
    if pairs := {row.name: (row.published, finding) for row, finding in measured if row.published}:
        caption = (
            "An arrow marks a published limit. Fractions differ between epochs, frequencies and "
            "methods; Ritchings' method counts faint bursts as nulls."
        )
        yield Panel("Against published values", caption, plots.draw_nf_against_published(pairs))


def _make_trend_panel(
    quantity: str, label: str, points: Mapping[str, tuple[float, Finding]]
) -> Panel:
    """Plot NF against a quantity, with the test for a trend as the caption.

    Args:
        quantity: Its name in a sentence, such as "age".
        label: Its name and unit on the axis.
        points: Each pulsar's value of it and its finding, by the pulsar's name.
    """
    testable = [(value, finding) for value, finding in points.values() if finding.likelihood]
    values = [value for value, _ in testable]
    likelihoods = [finding.likelihood for _, finding in testable]
    caption = describe_trend(measure_trend(values, likelihoods), quantity)
    return Panel(f"NF against {quantity}", caption, plots.plot_null_fraction_against(label, points))


def describe_trend(test: RankTrend, quantity: str) -> str:
    """Say in a caption whether NF rises or falls with `quantity`, or that pulsars are too few."""
    pulsars = format_count(test.pulsars, "pulsar")
    if test.p_value is None:
        text = (
            f"Too few pulsars are well measured to test for a trend. The test needs {MIN_PULSARS} "
            "pulsars with clearly different nulling fractions."
        )
        if test.pulsars >= MIN_PULSARS > round(test.effective):
            text += (
                f" Because of their errors and upper limits, these {pulsars} count as only "
                f"{test.effective:.0f}."
            )
        return text
    rises, rise = ("rises", "rise") if test.correlation > 0 else ("falls", "fall")
    conclusion = choose_sentence_with_p(
        test.p_value,
        f"NF {rises} with {quantity} in these {pulsars}",
        f"NF may {rise} with {quantity}, but {pulsars} are too few to be sure",
        f"These {pulsars} show no trend",
    )
    return f"{conclusion} The rank correlation is {test.correlation:+.2f}.".replace(" -", " −")
