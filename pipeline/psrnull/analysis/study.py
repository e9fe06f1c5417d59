"""What a study is: one question that follows the fit, with all that it adds to the outputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from astropy.table import Table

from psrnull.model.results import Fit
from psrnull.notices import Notice
from psrnull.presentation.figure_tables import Tables, tabulate_arrays
from psrnull.presentation.outline import Section
from psrnull.presentation.verdicts import Shows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from psrnull.analysis import Analysis

Record = TypeVar("Record")
T = TypeVar("T")

# Each part of a study is a function of the study's record and of the analysis. It is called only
# if the study has a record.
Part = Callable[[Record, "Analysis"], T]


def get_record(record: Record, analysis: "Analysis") -> Record:
    """Give the study's record as it is. This is the default of the parts that select from it."""
    return record


@dataclass(frozen=True)
class StudyFigure(Generic[Record]):
    """A figure. It is saved as figures/NAME.png and .pdf, and `Result.plot(NAME)` draws it.

    The figure's data are saved too, so that it can be drawn again without the pulses. The fields of
    `data_type` are therefore a stored format: never rename one, and give a new one a default.

    Attributes:
        name: The figure's name, by which a `Plot` places it in a section.
        data_type: A dataclass of numbers, texts, tuples, NumPy arrays and such dataclasses.
        draw: Draws the data, under a title. It starts with `presentation.style.make_figure`.
        select: Gives the data, or None if there is nothing to draw. By default they are the record.
        needs: The least that the verdict must allow, for the figure to be drawn. It is not
            inherited from the study.
        from_profiles: True if it needs the pulses' profiles, so that `psrnull fit` never draws it.
        recover: Gives the data from the fields of result.json and the fit, for a folder without
            saved figure data. Most figures have no such way.
        tabulate: Gives the numbers that `draw` shows, for `Result.figure_data`. It uses
            `presentation.figure_tables.make_table`. By default each array of the data is a table.
        rebin: Gives the data in the user's `bins`. Only a histogram has this.
    """

    name: str
    data_type: type
    draw: Callable[[Any, str], "Figure"]
    select: Part[Record, Any] = get_record
    needs: Shows = Shows.MODEL
    from_profiles: bool = False
    recover: Callable[[Mapping[str, Any], Fit], Any] | None = None
    tabulate: Callable[[Any], Tables] = tabulate_arrays
    rebin: Callable[[Any, Any], Any] | None = None


@dataclass(frozen=True)
class StudyField(Generic[Record]):
    """A field of result.json. Once released it is public, and `docs/outputs.md` lists it.

    Attributes:
        name: The field's name.
        select: Gives its value, which may hold dataclasses. By default it is the record.
        absent: Its value if the study has no record.
    """

    name: str
    select: Part[Record, Any] = get_record
    absent: Any = None


@dataclass(frozen=True)
class StudyTable(Generic[Record]):
    """A table that is written as ECSV.

    Attributes:
        name: The file's name.
        build: Gives the table, or None if there is none to write.
        from_profiles: True if it needs the pulses' profiles, so `psrnull fit` never writes it.
    """

    name: str
    build: Part[Record, Table | None]
    from_profiles: bool = False


@dataclass(frozen=True)
class StudyFiles(Generic[Record]):
    """Files of any other kind, which only `run` writes.

    Attributes:
        names: Their names within the folder of outputs. {scan} stands for each scan's name.
        write: Writes them, given the record, the analysis and the folder.
    """

    names: tuple[str, ...]
    write: Callable[[Record, "Analysis", Path], None]


@dataclass(frozen=True)
class Footnote:
    """A caveat under the LaTeX table, which marks a pulsar's cell if it has a certain warning.

    Attributes:
        code: That warning's code.
        mark: A letter, which no other footnote has.
        text: The caveat, in LaTeX.
    """

    code: str
    mark: str
    text: str


@dataclass(frozen=True)
class PaperColumn(Generic[Record]):
    """A column of the LaTeX table that has a row for each pulsar.

    Attributes:
        heading: Its name, in LaTeX.
        unit: The line under that, in LaTeX.
        format_cell: Gives the number as `presentation.numbers` words it, or "" if there is none.
        footnotes: The caveats that can apply to the number.
    """

    heading: str
    unit: str
    format_cell: Part[Record, str]
    footnotes: Sequence[Footnote] = ()


@dataclass(frozen=True)
class Study(Generic[Record]):
    """One question that follows the fit. No study changes the nulling fraction.

    `run` computes the study's record, which is usually a dataclass. All else is optional, and is
    made from that record. If any part raises an exception, the result lacks that part and gains a
    warning.

    Attributes:
        name: A distinct name, which the warning of a failure gives.
        run: Computes the record, or gives None if the data cannot answer the question.
        needs: The least that the verdict must allow, for the study's words to be shown.
        section: Gives its section of the report, or None.
        figures: Its figures. The section places each by a `Plot`.
        fields: What it adds to result.json.
        warnings: Gives what it found to distrust.
        summary: Gives sentences for under the headline, in the report and the terminal.
        checks: Gives sentences for "How far to trust it", on the report's first screen. Keep each
            short, and start it with a label and a colon, as in "Window: ...".
        methods: Gives sentences for the paragraph of methods.
        references: Pairs of a citation, as those sentences have it, and its full reference.
        pulse_columns: Gives columns for pulses.ecsv, by name. A new one goes after `p_null`.
        tables: Its own tables.
        files: Its other files.
        paper_columns: Its columns in the pulsar's LaTeX row.
        latex_table: Gives a LaTeX table of its own, or "".
    """

    name: str
    run: Callable[["Analysis"], Record | None]
    needs: Shows = Shows.MODEL
    section: Part[Record, Section | None] | None = None
    figures: Sequence[StudyFigure[Record]] = ()
    fields: Sequence[StudyField[Record]] = ()
    warnings: Part[Record, Sequence[Notice]] | None = None
    summary: Part[Record, Sequence[str]] | None = None
    checks: Part[Record, Sequence[str]] | None = None
    methods: Part[Record, Sequence[str]] | None = None
    references: Sequence[tuple[str, str]] = ()
    pulse_columns: Part[Record, Mapping[str, Any]] | None = None
    tables: Sequence[StudyTable[Record]] = ()
    files: Sequence[StudyFiles[Record]] = ()
    paper_columns: Sequence[PaperColumn[Record]] = ()
    latex_table: Part[Record, str] | None = None
