"""Short definitions of psrnull's own terms, which the page gives where it uses them.

The first screen defines the terms that it holds, and each section those that it adds. So a study
may use these words as they are. `docs/glossary.md` has the same meanings.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from psrnull.notices import Notice
from psrnull.presentation.outline import Grid, Outline, Plot, Section


@dataclass(frozen=True)
class Term:
    """A word of ours, its meaning, and a regular expression that finds it in any of its forms."""

    name: str
    pattern: str
    meaning: str


TERMS = (
    Term(
        "NF",
        r"\bNF\b",
        "The nulling fraction, which is the percentage of the used pulses that are nulls. Its "
        "error includes the counting (binomial) error of that many independent pulses, even if "
        "every pulse is clearly a null or a burst",
    ),
    Term("±", "±", "One standard error. For a median, it is half the width of the 68% interval"),
    Term(
        "Null, burst",
        r"\b(nulls?|bursts?)\b",
        "A null is one rotation in which the pulsar is off. A burst is one rotation in which it is "
        "on. Several nulls in a row, or several bursts, are a run",
    ),
    Term("Scan", r"\bscans?\b", "One continuous observation"),
    Term(
        "Zapped",
        r"\bzap(s|ped)?\b",
        "Left out of the analysis. A zapped pulse is counted neither as a null nor as a burst",
    ),
    Term(
        "Incomplete pulse",
        r"\bor incomplete\b|\bpartial\b",
        "A subintegration that contains less than a whole rotation",
    ),
    Term("RFI", r"\bRFI\b", "Radio-frequency interference"),
    Term(
        "Intensity",
        r"\bintensit(y|ies)\b",
        "The sum of one rotation over a window of phase, after the baseline is subtracted",
    ),
    Term(
        "Plain sum, weighted sum",
        r"\b(plain|weighted) (sums?|intensit(y|ies))\b",
        "Two ways to measure an intensity. A plain sum gives all phase bins the same weight. A "
        "weighted sum weights each bin by the square root of the pulse profile",
    ),
    Term(
        "The noise",
        r"\b(times|over|under|by) (the|its) noise\b|\bS/N\b",
        "The scatter of the off-pulse intensities in one scan, or in several scans if they are "
        "pooled. S/N is an intensity divided by the noise",
    ),
    Term(
        "Odds",
        r"\bodds\b",
        "How much better one hypothesis explains the data than another does (the Bayes factor). "
        "For example, odds on nulling of 30 to 1 are in its favour, and odds of 1 to 30 are "
        "against it",
    ),
    Term(
        "Odds on modes",
        r"\bodds\b[^.\n]*\bmodes?\b|\bmodes?\b[^.\n]*\bodds\b",
        "A ratio of likelihoods. Unlike the odds on nulling, it is not a Bayes factor",
    ),
    Term(
        "Prior",
        r"\b(flat|same|with a|The) prior\b",
        "What the fit assumes about a value before it sees the data. A flat prior on NF makes all "
        "nulling fractions equally likely",
    ),
    Term(
        "Posterior probability of a model",
        r"\bposterior probabilit(y|ies)\b",
        "How probable the model is, given the data. It is the model's marginal likelihood times "
        "its prior probability, divided by the total for all models",
    ),
    Term(
        "Best model",
        r"\bbest model\b",
        "The model that has the most weight, among those that psrnull averages for the result",
    ),
    Term(
        "Intrinsic energy, brightness",
        r"\bintrinsic energ|\b(varying brightness|brightness correlated)\b",
        "In the model, a burst is an intrinsic energy times a brightness. The intrinsic energy is "
        "drawn independently for each pulse. The brightness can drift from pulse to pulse, as it "
        "does with scintillation. The “energies” of a model are always the intrinsic ones",
    ),
    Term(
        "A mixture, or a Markov chain, of distributions of energy",
        r"\bdistributions of energy\b",
        "In a mixture, each burst picks one of the distributions independently. In a Markov chain, "
        "a burst tends to keep the distribution of the previous pulse",
    ),
    Term(
        "Headline",
        r"\bheadline\b",
        "The nulling fraction, or the upper limit, at the top of this page",
    ),
    Term(
        "Long-term NF",
        r"\blong-term\b",
        "The percentage of nulls that an endless observation would give, rather than the "
        "percentage in these pulses. Its error also allows for nulls that come in runs",
    ),
    Term(
        "Markov nulls",
        r"\bMarkov nulls\b",
        "Nulls that come in runs, because the probability of a null depends on whether the "
        "previous pulse was a null",
    ),
    Term(
        "Fade",
        r"\bfad(es?|ed|ing)\b",
        "A stretch in which the pulsar still emits, but its bursts have sunk into the noise, "
        "usually by scintillation. A fade is not a null",
    ),
    Term(
        "Weak state",
        r"\bweak states?\b",
        "A mode in which the pulsar itself emits, for many rotations, at under a third of its "
        "usual brightness. It is not a null",
    ),
    Term(
        "Spell, or episode of more frequent nulling",
        r"\bspells?\b|\bepisodes of more\b",
        "A stretch in which true nulls are more frequent than usual. The extreme case is one long "
        "null",
    ),
    Term(
        "Faint scan",
        r"\bfaint scans?\b|\bas too faint\b|\btoo faint to tell a null\b",
        "A scan in which the pulsar is seen, but its bursts are too weak to tell from nulls",
    ),
    Term(
        "Empty scan",
        r"\bempty[ -]scans?\b|\bno pulsar\b",
        "A scan in which no pulsar is seen at all",
    ),
    Term(
        "Swamped scan",
        r"\bswamp(s|ed)\b",
        "A scan with so much RFI that nulls cannot be measured",
    ),
    Term(
        "Boxcar",
        r"\bboxcars?\b",
        "A sum over neighbouring phase bins. To find a narrow pulse, psrnull tries boxcars of each "
        "width at each phase",
    ),
    Term(
        "Dwarf pulse",
        r"\bdwarf pulses?\b",
        "A pulse that is far weaker and narrower than the pulsar's usual pulses",
    ),
    Term(
        "AIC, BIC",
        r"\bΔ?[AB]IC\b",
        "The Akaike and Bayesian information criteria, which score a fit and penalise its "
        "parameters. A lower value is better. Δ is the difference from the lowest value",
    ),
)


def place_terms(outline: Outline, notices: Iterable[Notice]) -> list[list[Term]]:
    """List the terms to define on the first screen, and then in each of the sections.

    A section repeats none of the first screen's. It may repeat another section's, since the reader
    can open either alone.
    """
    texts = [outline.headline, *outline.answer, *outline.checks]
    texts += [outline.picture.caption] if outline.picture else []
    for notice in notices:
        texts += [notice.text, notice.advice]
    first = _find_terms(texts, TERMS)
    others = [term for term in TERMS if term not in first]
    return [first, *(_find_terms(_list_texts(section), others) for section in outline.sections)]


def _find_terms(texts: Iterable[str], terms: Iterable[Term]) -> list[Term]:
    """Select the terms that occur in any of these texts."""
    whole = "\n".join(texts)
    return [term for term in terms if re.search(term.pattern, whole, re.IGNORECASE)]


def _list_texts(section: Section) -> list[str]:
    """List all the words of a section, but for its commands and LaTeX."""
    texts = [section.title, section.lead]
    for block in section.blocks:
        if isinstance(block, Plot):
            texts.append(block.caption)
        elif isinstance(block, Grid):
            texts += [block.title, *block.header, block.note]
            texts += [cell for row in block.rows for cell in row]
        elif block.style != "code":
            texts.append(block.text)
    return texts
