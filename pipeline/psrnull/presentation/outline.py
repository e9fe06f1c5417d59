"""What a report says, as plain data. A study describes its section with these, and writes no HTML.

An `Outline` is the whole page. It holds a `Section` for each question, and a section holds blocks
of three kinds: `Text`, `Plot` and `Grid`. A study makes its section like this:

    make_section(
        "Pulse widths",
        [f"The bursts are {format_with_error(width, sigma)} turns wide."],
        Plot("widths", "The width of each burst."),
        Grid("Each scan", ("Scan", ">Width"), (("a.ar", "0.021"), ("b.ar", "0.023"))),
        Text("Nulls are left out.", "note"),
    )

The outline is saved in figures/data.npz, so that the page can be made again. The fields of these
classes are therefore a stored format: never rename one, and give a new one a default.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Text:
    """A paragraph.

    Attributes:
        text: Its words, as plain text.
        style: "" for an ordinary paragraph, "note" for a side remark, "quote" for words that the
            reader may copy into a paper, or "code" for a command or LaTeX, whose lines are kept.
    """

    text: str
    style: str = ""


@dataclass(frozen=True)
class Plot:
    """The place of a figure on the page. The page leaves it out if the figure was not drawn.

    Attributes:
        figure: The figure's name, as its `StudyFigure` gives it.
        caption: The sentences under it.
    """

    figure: str
    caption: str


@dataclass(frozen=True)
class Grid:
    """A table on the page.

    Attributes:
        title: The words above it.
        header: The heading of each column. Start one with ">" to align its column as numbers.
            That sign is not shown.
        rows: The cells of each row, as text.
        bold: The index of a row to print in bold, or None.
        folded: True to show only the title, until the reader clicks it.
        note: A remark under the table, or "".
        links: For each row, its place in the explorer, from `presentation.links`; or no places.
    """

    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    bold: int | None = None
    folded: bool = False
    note: str = ""
    links: tuple[str, ...] = ()


@dataclass(frozen=True)
class Link:
    """Some words that lead to a place in the explorer, whose address is the `target`."""

    words: str
    target: str


Block = Text | Plot | Grid  # anything that a section can hold


@dataclass(frozen=True)
class Section:
    """The answer to one question. It is folded, so that its blocks show when the reader opens it.

    Only the page's first section is open from the start.

    Attributes:
        title: Its heading, which the page's list of contents also gives.
        lead: Its finding in a sentence or a few, which shows even while it is folded.
        blocks: Its texts, figures and tables, in order.
        files: The names of the outputs to link to. One that was not written gets no link.
    """

    title: str
    lead: str
    blocks: tuple[Block, ...]
    files: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outline:
    """All that the report says, but for the warnings. All but `sections` is on its first screen.

    Attributes:
        headline: The result in one line, such as "Nulling fraction 12.3 ± 1.5%".
        answer: The sentences under the headline.
        observed: Facts about the observation, each as (name, value).
        sections: The sections, in order.
        checks: Sentences on how far to trust the headline. Any label before a colon is set in bold.
        warnings_title: The heading over the warnings whose severity is "caution".
        picture: The figure beside the answer, or None.
        critical_title: The heading over the warnings whose severity is "critical".
        warning_links: The scans and pulses that each warning is about, by the warning's text.
        to_quote: A sentence on which numbers to quote, or "".
    """

    headline: str
    answer: tuple[str, ...]
    observed: tuple[tuple[str, str], ...]
    sections: tuple[Section, ...]
    checks: tuple[str, ...] = ()
    warnings_title: str = "What to distrust"
    picture: Plot | None = None
    critical_title: str = "Critical: the headline may be wrong"
    warning_links: dict[str, tuple[Link, ...]] = field(default_factory=dict)
    to_quote: str = ""


def make_section(
    title: str, lead: Iterable[str], *blocks: Block | None, files: tuple[str, ...] = ()
) -> Section:
    """Make a section, without the sentences and blocks that are empty or None.

    So a study can give "" for a sentence, and None or `Text("")` for a block, that does not apply.

    Args:
        title: Its heading.
        lead: The sentences of its finding, which show while it is folded.
        blocks: Its texts, figures and tables, in order.
        files: The outputs to link to, if they were written.
    """
    filled_blocks = tuple(block for block in blocks if block and block != Text(""))
    return Section(title, join_sentences(*lead), filled_blocks, files)


def join_sentences(*sentences: str) -> str:
    """Join sentences with spaces, and pass over those that are empty."""
    return " ".join(sentence for sentence in sentences if sentence)
