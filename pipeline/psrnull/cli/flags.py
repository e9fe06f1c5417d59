"""The arguments and options that commands share."""

from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option
from typer.core import TyperCommand, TyperGroup

from psrnull.options import Options

_READING, _FITTING, _SAMPLING, _FOLDING = "Reading", "Fitting", "Sampling", "Folding raw data"


def options_of(context: Context) -> Options:
    """The command's parameters that are fields of `Options`, which share their names."""
    fields = Options.__dataclass_fields__
    return Options.of(**{name: value for name, value in context.params.items() if name in fields})


class PlainHelp(TyperGroup):
    """Commands whose help shows what to type after each option, and no Python type."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for command in (self, *self.commands.values()):
            _make_plain(command)


def _make_plain(command: Any) -> None:
    """Typer has no setting for this. Older releases lack these hooks, and show no such types."""
    typed = command.get_params

    def get_params(ctx: Any) -> Any:
        for param in (params := typed(ctx)):
            if param.param_type_name == "argument":
                param._usage_display_name = partial(str, param.metavar)
            if param.param_type_name == "argument" or param.is_flag:
                param.display_type_rich = lambda ctx: None
        return params

    command.get_params = get_params


class WithPhases(TyperCommand):
    """Typer has no repeatable option of two values, so each `--on FROM TO` is made one word."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words, joined = iter(args), []
        for word in words:
            joined.append(f"--on={' '.join(islice(words, 2))}" if word == "--on" else word)
        return super().parse_args(ctx, joined)


def _option(panel: str, metavar: str, text: str, **settings: Any) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel=panel, **settings)


Inputs = Annotated[
    list[Path],
    Argument(
        metavar="INPUT...",
        help="One pulsar's single-pulse archives (PSRFITS, Timer, pdv -t, .npy), "
        "search-mode files, PRESTO .dat files, or folders of them.",
    ),
]
Folder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="Folder for the outputs.")]
WindowFile = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="Window file, or a folder of them named by pulsar. Default: found automatically.",
    ),
]
On = Annotated[
    list[str] | None,
    Option("--on", metavar="FROM TO", help="On-pulse window, in turns. May be repeated."),
]
Off = Annotated[
    tuple[float, float] | None,
    Option("--off", metavar="FROM TO", help="Off-pulse window, with --on. Default: chosen."),
]
Source = Annotated[
    str | None, Option(metavar="NAME", help="The pulsar's name. Default: as the input gives it.")
]
Overwrite = Annotated[
    bool,
    Option("--overwrite", help="Also replace files that psrnull did not write, or you changed."),
]
Figures = Annotated[
    bool,
    Option(
        "--figures/--no-figures",
        help="Draw the figures and the page now, or leave them for `psrnull report`.",
    ),
]
FullArchives = Annotated[
    bool,
    Option("--full-archives", help="Keep all channels and polarisations in annotated archives."),
]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Show what each stage decided.")]

Zap = Annotated[
    list[Path] | None,
    _option(_READING, "FILE", "paz command, psrsh zap script or kill file. May be repeated."),
]
Backend = Annotated[str, _option(_READING, "NAME", "auto, builtin or psrchive.")]
Rfi = Annotated[
    bool,
    Option("--rfi/--no-rfi", help="Find and remove interference.", rich_help_panel=_READING),
]
BaselineOrder = Annotated[
    int | None,
    _option(_READING, "N", "Order of each pulse's baseline. Default: 6, or less for wide windows."),
]

States = Annotated[
    Path | None,
    _option(_FITTING, "FILE", "Your own modes, in place of those found: columns pulse and state."),
]
PlainSums = Annotated[
    bool,
    Option(
        "--plain-sums",
        help="Fit the windows' plain sums, in place of intensities weighted by the profile.",
        rich_help_panel=_FITTING,
    ),
]
KnownNuller = Annotated[
    bool,
    Option(
        "--known-nuller",
        help="Take nulling as given: describe the nulls and write their times, whatever the odds.",
        rich_help_panel=_FITTING,
    ),
]
MinSnr = Annotated[
    float | None,
    _option(
        _FITTING,
        "S",
        "Leave out scans whose bursts have a lower S/N; 0 keeps all. "
        "Default: 2, or a third of the best scan's S/N if that is less.",
    ),
]
EmptyScans = Annotated[
    str,
    _option(
        _FITTING,
        "omit|nulls",
        "What a scan with no pulsar counts as. `nulls` is for intermittent pulsars.",
    ),
]
Model = Annotated[
    str,
    _option(
        _FITTING,
        "NAME",
        "auto (an average of the plausible models), gaussian (the paper's), or a family of "
        "energies: generalised, normal, lognormal, gamma, exponential, exgaussian.",
    ),
]
Components = Annotated[
    str | None, _option(_FITTING, "M|auto", "1 to 5, counting the null; auto compares them.")
]
Seed = Annotated[int, _option(_FITTING, "N", "The same seed gives the same numbers.", min=0)]
EffectiveSamples = Annotated[
    int, _option(_SAMPLING, "N", "Stop at this many effective samples of NF.", min=1)
]
Walkers = Annotated[int | None, _option(_SAMPLING, "N", "emcee walkers (the paper: 40).")]
BurnIn = Annotated[int | None, _option(_SAMPLING, "N", "Steps to discard (the paper: 50).")]
Steps = Annotated[int | None, _option(_SAMPLING, "N", "Run just this many steps (the paper: 500).")]

Polyco = Annotated[Path | None, _option(_FOLDING, "FILE", "TEMPO polyco or TEMPO2 predictor.")]
Par = Annotated[Path | None, _option(_FOLDING, "FILE", "Ephemeris; needs the extra `par`.")]
Period = Annotated[
    float | None,
    _option(_FOLDING, "SECONDS", "Constant apparent period. Also for arrays, which have none."),
]
Dm = Annotated[
    float | None,
    Option(
        "--dm", metavar="DM", help="In pc/cm^3. Default: the ephemeris's.", rich_help_panel=_FOLDING
    ),
]
Nbin = Annotated[int | None, _option(_FOLDING, "N", "Bins. Default: as sampled, up to 1024.")]
Subbands = Annotated[int | None, _option(_FOLDING, "N", "Channels to keep, for zapping.")]
Engine = Annotated[str, _option(_FOLDING, "NAME", "auto, builtin or dspsr.")]
Telescope = Annotated[str | None, _option(_FOLDING, "NAME", "The site. Default: the header's.")]
Polarisation = Annotated[
    str | None, _option(_FOLDING, "STATE", "AABB, AABBCRCI or IQUV. Default: the header's.")
]
