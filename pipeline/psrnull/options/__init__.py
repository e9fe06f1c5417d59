"""Everything that can be chosen about a run.

Each option is declared once, as a field of `Options`. Its flag, its line in `--help`, its Python
keyword, the check of its type and its place in the command that a result records all follow from
that declaration. After a change, run `python docs/commands_page.py` and
`python docs/keyword_types.py`.
"""

from dataclasses import Field, dataclass, fields
from pathlib import Path
from types import NoneType
from typing import TYPE_CHECKING, Any, Literal, get_args

from psrnull._common.null_prior import read_null_prior, spell_null_prior
from psrnull._common.scan_rule import ScanRule
from psrnull.errors import InputError
from psrnull.options.conversion import Phases, convert_value, convert_windows, convert_zaps
from psrnull.options.declaration import METADATA_KEY, Declaration, Taker, declare_option

if TYPE_CHECKING:
    from psrnull.formats.inline_zaps import InlineZaps

MAX_BASELINE_ORDER = 20
ENGINES = ("auto", "builtin", "dspsr")
MIN_BINS = 4
MAX_DM = 1e5
# The names of polarisation states, and how many of their leading products sum to total intensity.
SUMMED_PRODUCTS = {"AABB": 2, "AABBCRCI": 2, "IQUV": 1, "PPQQ": 2, "COHERENCE": 2, "STOKES": 1}

# The headings of `--help`.
_WRITING = "Writing the outputs"
_READING = "Reading and cleaning the data"
_FITTING = "Fitting"
_SAMPLING = "Sampling the posterior"
_FOLDING = "Folding raw data"


@dataclass(frozen=True)
class Options:
    """What the user chose. `--help` lists the options in this order."""

    windows: Path | None = declare_option(
        None,
        "Read the on- and off-pulse windows from this window file. You may also give a folder of "
        "window files, each named after its pulsar. By default, psrnull chooses the windows "
        "itself.",
        metavar="FILE",
        taken_by=("run", "manifest"),
    )
    on: tuple[Phases, ...] = declare_option(
        (),
        "Use this range of phases as the on-pulse window, in place of a window file. Phases are "
        "in turns, from 0 to 1. Repeat the option to add a second range, such as an interpulse.",
        metavar="FROM TO",
        taken_by=("run", "measure"),
        flag_type=list[str],
        python_type="ArrayLike | None",
        python_help="The on-pulse window, as a pair of phases or a list of such pairs. Give "
        "either this or `windows`.",
    )
    off: Phases | None = declare_option(
        None,
        "Use this range of phases as the off-pulse window. This option needs `--on`. By default, "
        "psrnull places the off-pulse window itself.",
        metavar="FROM TO",
        taken_by=("run", "measure"),
        python_type="ArrayLike | None",
        python_help="The off-pulse window, as a pair of phases. It needs `on`. By default, "
        "psrnull places the off-pulse window itself.",
    )
    source: str | None = declare_option(
        None,
        "Give the pulsar this name in the outputs. By default, the name comes from the input.",
        metavar="NAME",
        taken_by=("run", "fit", "measure"),
    )
    columns: tuple[str, str] | None = declare_option(
        None,
        "Read the on- and off-pulse intensities from these two columns. Give their names, or "
        "their numbers counted from 1. By default, psrnull looks for the usual names, such as "
        "`on` and `off`.",
        metavar="ON OFF",
        taken_by=("fit",),
    )
    overwrite: bool = declare_option(
        False,
        "Replace existing files even if psrnull did not write them, or if you have changed them. "
        "An input file is never replaced.",
        group=_WRITING,
        taken_by=("run", "fit", "survey"),
        affects_result=False,
    )
    figures: bool = declare_option(
        True,
        "Draw the figures and the HTML pages. `--no-figures` saves that time, and `psrnull "
        "report` can draw them later.",
        group=_WRITING,
        taken_by=("run", "fit", "survey"),
        affects_result=False,
        python_help="Draw the figures and the HTML pages in `output`. False saves that time, and "
        "`psrnull report` can draw them later.",
    )
    full_archives: bool = declare_option(
        False,
        "Keep every channel and polarisation in the annotated archives that psrnull writes. By "
        "default, they contain only the total intensity, averaged over the band.",
        group=_WRITING,
    )

    zap: tuple[Path, ...] = declare_option(
        (),
        "Leave out (zap) the channels and pulses that this file lists. The file may contain a paz "
        "command, a psrsh script or a list of channels (a kill file). Repeat the option for more "
        "files.",
        metavar="FILE",
        group=_READING,
        taken_by=("run", "windows", "measure", "manifest"),
        flag_type=list[Path],
        python_type="PathLike | Iterable[PathLike] | Indices | Mapping[str, Indices] | None",
        python_help="The pulses or channels to leave out (zap). Give a list of pulse numbers, "
        "counted from 0, or a boolean mask that is True for each pulse to leave out. "
        'To zap channels too, give a dict such as {"pulses": [3, 4], "channels": [0, '
        "17]}. You may also give the names of zap files.",
    )
    backend: str = declare_option(
        "auto",
        "Choose the code that reads archives. `builtin` is psrnull's own reader, and `psrchive` "
        "uses PSRCHIVE's Python bindings. `auto` uses PSRCHIVE only for formats that psrnull "
        "cannot read.",
        metavar="NAME",
        group=_READING,
        taken_by=("run", "survey", "windows", "measure"),
        python_help='The code that reads archives. "builtin" is psrnull\'s own reader, and '
        '"psrchive" uses PSRCHIVE\'s Python bindings. "auto" uses PSRCHIVE only for '
        "formats that psrnull cannot read.",
    )
    rfi: bool = declare_option(
        True,
        "Find and remove radio-frequency interference (RFI) and faults of the telescope. "
        "`--no-rfi` turns this search off. Your own zaps apply in either case.",
        group=_READING,
        taken_by=("run", "windows", "fold", "measure"),
        python_help="Find and remove radio-frequency interference (RFI) and faults of the "
        "telescope. False turns this search off. Your own zaps apply in either case.",
    )
    baseline_order: int | None = declare_option(
        None,
        "Remove a polynomial baseline of this order, from 0 to 20, before taking the plain sum "
        "over each window. By default the order is 6, but psrnull lowers it if the baseline would "
        "add too much noise.",
        metavar="N",
        group=_READING,
        taken_by=("run", "measure"),
    )

    plain_sums: bool = declare_option(
        False,
        "Fit the plain sum over each window. By default, psrnull weights the phase bins by the "
        "pulsar's profile, which raises the S/N.",
        group=_FITTING,
        taken_by=("run", "survey"),
    )
    known_nuller: bool = declare_option(
        False,
        "Assume that the pulsar nulls, because other data have shown it. psrnull then quotes NF "
        "and describes the nulls even if these data alone do not detect them. The verdict and the "
        "odds do not change.",
        group=_FITTING,
        taken_by=("run", "fit"),
    )
    states: Path | None = declare_option(
        None,
        "Read your own labels of the pulsar's modes from this table, in place of the modes that "
        "psrnull finds. The table needs the columns `pulse` and `state`, and also `file` if there "
        "are several files. The labels do not change NF.",
        metavar="FILE",
        group=_FITTING,
    )
    min_snr: float | None = declare_option(
        None,
        "Leave out each scan whose bursts have a mean S/N below this value. Give 0 to keep all "
        "faint and empty scans. The default is 2, or a third of the brightest scan's S/N if that "
        "is lower. With the model `gaussian`, there is no such threshold by default.",
        metavar="S",
        group=_FITTING,
        taken_by=("run", "fit", "survey"),
        wanted="a plain number, or None for the default rule",
    )
    empty_scans: str = declare_option(
        ScanRule.empty_scans,
        "Choose what happens to a scan in which no pulsar is seen. `omit` leaves the scan out. "
        "`nulls` counts all its pulses as nulls, which suits an intermittent pulsar.",
        metavar="omit|nulls",
        group=_FITTING,
        taken_by=("run", "fit", "survey"),
        python_type='Literal["omit", "nulls"]',
    )
    null_prior: str = declare_option(
        "population",
        "Choose the prior on NF. `population` follows the published nulling fractions, so it "
        "favours small values. `flat` favours no value. Two numbers, such as `2,5`, are the "
        "parameters of a beta distribution.",
        metavar="population|flat",
        group=_FITTING,
        taken_by=("run", "fit", "survey"),
        python_type='Literal["population", "flat"] | tuple[float, float]',
        python_help='The prior on NF. "population" follows the published nulling fractions, so it '
        'favours small values. "flat" favours no value. A pair, such as (2, 5), '
        "gives the parameters of a beta distribution.",
    )
    model: str = declare_option(
        "auto",
        "Choose the model of the bursts. `auto` averages over the models that fit the data well. "
        "`gaussian` is the model of the paper, Kaplan et al. (2018). You may also name one "
        "distribution of the bursts' energies: `generalised`, `normal`, `lognormal`, `gamma`, "
        "`exponential` or `exgaussian`.",
        metavar="NAME",
        group=_FITTING,
        taken_by=("run", "fit", "survey"),
    )
    components: int | Literal["auto"] | None = declare_option(
        None,
        "Fit a mixture with this many components, from 1 to 5. With 2 or more, one component is "
        "the nulls, and each of the others is a level of brightness. Give `auto` to compare 2 to "
        "5 components. By default psrnull fits 2, and with the default model it also tries 3.",
        metavar="M|auto",
        group=_FITTING,
        taken_by=("run", "fit", "survey"),
        wanted="a whole number, or 'auto'",
        flag_type=str,
    )
    seed: int = declare_option(
        0,
        "Start the random numbers from this seed. The same data, options and seed give the same "
        "result.",
        metavar="N",
        group=_FITTING,
        taken_by=("run", "fit", "survey"),
        minimum=0,
    )

    effective_samples: int = declare_option(
        1000,
        "Sample the posterior until it has the equivalent of this many independent samples of NF.",
        metavar="N",
        group=_SAMPLING,
        taken_by=("run", "fit"),
        minimum=1,
    )
    walkers: int | None = declare_option(
        None,
        "Give the sampler, emcee, this many walkers. The paper used 40. By default, psrnull "
        "chooses the number.",
        metavar="N",
        group=_SAMPLING,
        taken_by=("run", "fit"),
        wanted="a whole number, or None",
    )
    burn_in: int | None = declare_option(
        None,
        "Discard this many steps at the start of the sampling. The paper discarded 50. By "
        "default, psrnull chooses the number.",
        metavar="N",
        group=_SAMPLING,
        taken_by=("run", "fit"),
        wanted="a whole number, or None",
    )
    steps: int | None = declare_option(
        None,
        "Take exactly this many steps after the burn-in, however many effective samples they "
        "give. The paper took 500.",
        metavar="N",
        group=_SAMPLING,
        taken_by=("run", "fit"),
        wanted="a whole number, or None",
    )

    polyco: Path | None = declare_option(
        None,
        "Fold with this TEMPO polyco or TEMPO2 predictor. It must cover the whole scan.",
        metavar="FILE",
        group=_FOLDING,
        taken_by=("run", "windows", "fold", "measure", "manifest"),
    )
    par: Path | None = declare_option(
        None,
        "Fold with this timing model (par file). This needs PINT, which is installed with "
        "psrnull's extra `par`.",
        metavar="FILE",
        group=_FOLDING,
        taken_by=("run", "windows", "fold", "measure", "manifest"),
    )
    period: float | None = declare_option(
        None,
        "Fold at this constant period, in seconds, as seen at the telescope. For an array of "
        "pulses that has no period, this lets psrnull give lengths in seconds.",
        metavar="SECONDS",
        group=_FOLDING,
        taken_by=("run", "windows", "fold", "measure", "manifest"),
        wanted="a plain number, in seconds",
    )
    dm: float | None = declare_option(
        None,
        "Dedisperse with this dispersion measure, in pc/cm^3. By default, the DM comes from the "
        "polyco, the predictor or the timing model.",
        metavar="DM",
        group=_FOLDING,
        taken_by=("run", "windows", "fold", "measure", "manifest"),
        wanted="a plain number, in pc/cm^3",
    )
    nbin: int | None = declare_option(
        None,
        "Fold each rotation into this many phase bins. The default is about as many as the "
        "sampling allows, up to 1024.",
        metavar="N",
        group=_FOLDING,
        taken_by=("run", "windows", "fold", "measure"),
    )
    subbands: int | None = declare_option(
        None,
        "Average the band down to this many subbands while folding. Later zaps can remove only "
        "whole subbands. The default is at most 64. If you also give `psrnull run` a zap file, "
        "the default is to keep every channel of search-mode data.",
        metavar="N",
        group=_FOLDING,
        taken_by=("run", "windows", "fold", "measure"),
    )
    engine: str = declare_option(
        "auto",
        "Choose the code that folds. `builtin` is psrnull's own, and `dspsr` runs DSPSR. `auto` "
        "uses DSPSR only for baseband data.",
        metavar="NAME",
        group=_FOLDING,
        taken_by=("run", "windows", "fold", "measure"),
    )
    telescope: str | None = declare_option(
        None,
        "Name the telescope that recorded the raw data, if the header's name is missing or wrong.",
        metavar="NAME",
        group=_FOLDING,
        taken_by=("run", "windows", "fold", "measure", "manifest"),
    )
    polarisation: str | None = declare_option(
        None,
        "Say what the polarisations in the raw data are, if the header is silent or wrong. Give "
        "AABB or AABBCRCI for the products of the feeds, or IQUV for Stokes parameters.",
        metavar="STATE",
        group=_FOLDING,
        taken_by=("run", "windows", "fold", "measure", "manifest"),
    )

    # What Python gave for `windows` and `zap` in place of files. These have no flags.
    inline_windows: str | None = None  # a window file's content, as JSON
    inline_zaps: "InlineZaps | None" = None

    def __post_init__(self) -> None:
        if (self.windows or self.inline_windows) and (self.on or self.off):
            raise InputError(
                f"The windows were given twice: in {self.windows or '`windows`'}, "
                "and by --on or --off.",
                "Give only one of them.",
            )
        if self.off and not self.on:
            raise InputError("--off was given without --on.", "Give both, or --on alone.")
        if not 0 <= (self.baseline_order or 0) <= MAX_BASELINE_ORDER:
            raise InputError(
                f"A baseline of order {self.baseline_order} cannot be fitted.",
                f"Choose an order from 0 to {MAX_BASELINE_ORDER}.",
            )
        ScanRule(self.min_snr, self.empty_scans)  # refuses what it cannot apply
        read_null_prior(self.null_prior)  # and so does this
        for name, option in OPTIONS.items():
            value, minimum = getattr(self, name), option.declaration.minimum
            if None not in (value, minimum) and value < minimum:
                raise InputError(f"`{name}` cannot be {value}.", f"Give {minimum} or more.")

    @classmethod
    def from_keywords(cls, **given: Any) -> "Options":
        """Make options from loosely typed values, as scripts and the command line give them.

        Raises:
            InputError: For a value of the wrong type, or options that contradict each other.
        """
        values = convert_windows(*(given.pop(name, None) for name in ("windows", "on", "off")))
        values |= convert_zaps(given.pop("zap", None))
        if columns := given.pop("columns", None):
            values["columns"] = tuple(columns)
        if isinstance(components := given.get("components"), str):
            values["components"] = int(components) if components.isdecimal() else components.lower()
            del given["components"]
        if "null_prior" in given:
            values["null_prior"] = spell_null_prior(read_null_prior(given.pop("null_prior")))
        for name, value in given.items():
            option = OPTIONS[name]
            if value is not None or option.default is not None:
                values[name] = convert_value(name, value, option.kind, option.declaration.wanted)
        return cls(**values)

    def select_folding(self) -> "Options":
        """Give only the options that folding uses, once they have been checked.

        They are not checked before, so that a slip in one pulsar's entry does not stop a survey.
        """
        self._check_folding()
        return Options(**{name: getattr(self, name) for name in select_options("fold")})

    def _check_folding(self) -> None:
        """Refuse options for folding that are impossible or contradict each other."""
        if self.polarisation is not None and self.polarisation.upper() not in SUMMED_PRODUCTS:
            raise InputError(
                f"There is no polarisation state called {self.polarisation!r}.",
                "Choose AABB or AABBCRCI for the feeds' products, or IQUV for Stokes parameters.",
            )
        if sum(given is not None for given in (self.polyco, self.par, self.period)) > 1:
            raise InputError(
                "More than one source of the pulsar's phase was given.",
                "Give only one of --polyco, --par and --period.",
            )
        if self.period is not None and not 1e-4 <= self.period <= 1e5:
            raise InputError(
                f"No pulsar has a period of {self.period:g} s.", "Give --period in seconds."
            )
        if self.dm is not None and not 0 <= self.dm <= MAX_DM:
            raise InputError(
                f"No pulsar has a dispersion measure of {self.dm:g}.", "Give --dm in pc/cm^3."
            )
        if self.nbin is not None and self.nbin < MIN_BINS:
            raise InputError(
                f"{self.nbin} bins cannot hold a pulse.", f"Give an --nbin of {MIN_BINS} or more."
            )
        if self.subbands is not None and self.subbands < 1:
            raise InputError(
                f"The band cannot be cut into {self.subbands} subbands.", "Ask for 1 or more."
            )
        if self.engine not in ENGINES:
            raise InputError(
                f"There is no folding engine called {self.engine!r}.",
                f"Choose one of {', '.join(ENGINES)}.",
            )

    @property
    def scan_rule(self) -> ScanRule:
        """The user's choices about which scans count."""
        return ScanRule(self.min_snr, self.empty_scans)

    @property
    def zaps_channels(self) -> bool:
        """Whether the user may have zapped channels. Any zap file counts, unread."""
        return bool(self.zap or (self.inline_zaps and self.inline_zaps.channels.numbers))

    @property
    def files(self) -> list[Path]:
        """The files that these options name, and those that their zap files name in turn."""
        from psrnull.formats.zapfile import list_kill_files  # loads numpy

        paths = self.windows, *self.zap, self.polyco, self.par, self.states
        named = [path for path in paths if path]
        scripts = filter(Path.is_file, self.zap)  # a pipe can be read only once
        return named + [kill_file for path in scripts for kill_file in list_kill_files(path)]

    def list_choices(self) -> dict[str, Any]:
        """Give the values that a result depends on and that are not the default, by name."""
        return {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if getattr(self, field.name) != field.default
            and (field.name not in OPTIONS or OPTIONS[field.name].declaration.affects_result)
        }

    def list_flags(self) -> list[str]:
        """Spell the choices as command-line arguments. Values that Python held have none."""
        words = []
        for name, value in self.list_choices().items():
            if name in OPTIONS:
                words += OPTIONS[name].spell_arguments(value)
        return words


@dataclass(frozen=True)
class Option:
    """One field of `Options`, with its declaration."""

    name: str
    annotation: Any
    default: Any
    declaration: Declaration

    @classmethod
    def from_field(cls, field: Field[Any]) -> "Option":
        """Make the option that a declared field of `Options` stands for."""
        return cls(field.name, field.type, field.default, field.metadata[METADATA_KEY])

    @property
    def flag(self) -> str:
        """Its flag, such as `--min-snr`."""
        return "--" + self.name.replace("_", "-")

    @property
    def negative_flag(self) -> str:
        """The flag that turns it off, such as `--no-rfi`."""
        return "--no-" + self.name.replace("_", "-")

    @property
    def kind(self) -> type:
        """The type of a single value: int for an option that is `int | None`."""
        kinds = get_args(self.annotation) or (self.annotation,)
        return next(kind for kind in kinds if kind is not NoneType)

    def spell_arguments(self, value: Any) -> list[str]:
        """Give the command-line arguments that set this option to a value."""
        if isinstance(value, bool):
            return [self.flag if value else self.negative_flag]
        is_repeated = self.default == ()
        words = []
        for item in value if is_repeated else [value]:
            parts = item if isinstance(item, tuple) else [item]
            words += [self.flag, *map(str, parts)]
        return words


OPTIONS = {
    field.name: Option.from_field(field)
    for field in fields(Options)
    if METADATA_KEY in field.metadata
}


def select_options(taker: Taker) -> dict[str, Option]:
    """Give the options that one command or function takes, by name."""
    return {
        name: option for name, option in OPTIONS.items() if taker in option.declaration.taken_by
    }
