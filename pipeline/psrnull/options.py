"""Everything that can be chosen about a run. Each field is named after its command-line flag."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from psrnull._common.arguments import as_path, described, is_collection, is_path, unwanted
from psrnull._common.scan_rule import ScanRule
from psrnull.errors import InputError

if TYPE_CHECKING:
    from psrnull.formats.inline_zaps import InlineZaps

MAX_BASELINE_ORDER = 20
ENGINES = ("auto", "builtin", "dspsr")
MIN_BINS = 4
MAX_DM = 1e5
# The names of polarisation states, and how many of their leading products sum to total intensity.
SUMMED_PRODUCTS = {"AABB": 2, "AABBCRCI": 2, "IQUV": 1, "PPQQ": 2, "COHERENCE": 2, "STOKES": 1}

Phases = tuple[float, float]

_WINDOWS = (
    "a window file or a folder of them, the on-pulse window in turns as (0.27, 0.35), "
    "or a dict such as {'on_pulse': [0.27, 0.35], 'off_pulse': [0.6, 0.68]}"
)
# The options that are one value: its type, and what to ask for in place of another.
_KINDS: dict[str, tuple[type, str]] = {
    **dict.fromkeys(
        ("overwrite", "figures", "rfi", "full_archives", "plain_sums", "known_nuller"),
        (bool, "True or False"),
    ),
    **dict.fromkeys(
        ("source", "backend", "model", "engine", "telescope", "polarisation", "empty_scans"),
        (str, "its name, as text"),
    ),
    **dict.fromkeys(
        ("baseline_order", "nbin", "subbands", "effective_samples", "seed"),
        (int, "a whole number"),
    ),
    **dict.fromkeys(("walkers", "burn_in", "steps"), (int, "a whole number, or None")),
    **dict.fromkeys(("polyco", "par", "states"), (Path, "a file's name")),
    "components": (int, "a whole number, or 'auto'"),
    "period": (float, "a plain number, in seconds"),
    "dm": (float, "a plain number, in pc/cm^3"),
    "min_snr": (float, "a plain number, or None for the default rule"),
}


@dataclass(frozen=True)
class Options:
    windows: Path | None = None  # a window file, or a folder of them
    on: tuple[Phases, ...] = ()
    off: Phases | None = None
    source: str | None = None
    columns: tuple[str, str] | None = None  # of a table, by name or by number from 1
    overwrite: bool = False
    figures: bool = True
    zap: tuple[Path, ...] = ()
    backend: str = "auto"
    rfi: bool = True
    baseline_order: int | None = None
    full_archives: bool = False
    plain_sums: bool = False
    states: Path | None = None

    model: str = "auto"
    components: int | Literal["auto"] | None = None
    effective_samples: int = 1000
    seed: int = 0
    walkers: int | None = None
    burn_in: int | None = None
    steps: int | None = None
    known_nuller: bool = False
    min_snr: float | None = None
    empty_scans: str = ScanRule.empty_scans

    polyco: Path | None = None
    par: Path | None = None
    period: float | None = None
    dm: float | None = None
    nbin: int | None = None
    subbands: int | None = None
    engine: str = "auto"
    telescope: str | None = None
    polarisation: str | None = None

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

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """Options from loosely typed values, as scripts and the command line give them."""
        values = _windows(*(given.pop(name, None) for name in ("windows", "on", "off")))
        values |= _zaps(given.pop("zap", None))
        if columns := given.pop("columns", None):
            values["columns"] = tuple(columns)
        if isinstance(components := given.get("components"), str):
            values["components"] = int(components) if components.isdecimal() else components.lower()
            del given["components"]
        return cls(**values, **{name: _checked(name, value) for name, value in given.items()})

    @property
    def folding(self) -> "FoldOptions":
        return FoldOptions(
            polyco=self.polyco,
            par=self.par,
            period_s=self.period,
            dm=self.dm,
            nbin=self.nbin,
            subbands=self.subbands,
            engine=self.engine,
            rfi=self.rfi,
            telescope=self.telescope,
            polarisation=self.polarisation,
        )

    @property
    def fitting(self) -> "FitOptions":
        return FitOptions(*(getattr(self, name) for name in FitOptions._fields))

    @property
    def scan_rule(self) -> ScanRule:
        return ScanRule(self.min_snr, self.empty_scans)

    @property
    def zaps_channels(self) -> bool:
        """True for any zap file, since that is not read here."""
        return bool(self.zap or (self.inline_zaps and self.inline_zaps.channels.numbers))

    @property
    def files(self) -> list[Path]:
        """The files that these options name, and those that their zap files name in turn."""
        from psrnull.formats.zapfile import kill_files_in  # loads numpy

        paths = self.windows, *self.zap, self.polyco, self.par, self.states
        named = [path for path in paths if path]
        scripts = filter(Path.is_file, self.zap)  # a pipe can be read only once
        return named + [kill_file for path in scripts for kill_file in kill_files_in(path)]

    def chosen(self) -> dict[str, Any]:
        """Those of these options that a result depends on, and that are not the default."""
        changed = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        return {
            name: getattr(self, name) for name in changed if name not in ("overwrite", "figures")
        }

    def flags(self) -> list[str]:
        """The `chosen` options as command-line arguments. Inline values have none."""
        words = []
        for name, value in self.chosen().items():
            flag = name.replace("_", "-")
            if isinstance(value, bool):
                words.append(f"--{flag}" if value else f"--no-{flag}")
            elif not name.startswith("inline_"):
                for item in value if name in ("on", "zap") else [value]:
                    words += [f"--{flag}", *map(str, item if isinstance(item, tuple) else [item])]
        return words


def _checked(name: str, value: Any) -> Any:
    """An option that is one value, as a built-in type."""
    if value is None and getattr(Options, name) is None:
        return None
    kind, wanted = _KINDS[name]
    if kind is Path:
        return as_path(name, value, wanted)
    if not hasattr(value, "unit") and getattr(value, "shape", None) == ():
        value = value.item()  # NumPy's scalars
    if kind is bool:
        fits = isinstance(value, int) and value in (0, 1)
    else:
        fits = isinstance(value, (int, float) if kind is float else kind)
        fits &= not isinstance(value, bool)
    if not fits:
        raise unwanted(name, value, f"Give {wanted}.")
    return kind(value)


def _windows(windows: Any, on: Any, off: Any) -> dict[str, Any]:
    """The fields that say where the windows are. A bare pair is the on-pulse window."""
    values: dict[str, Any] = {"on": _ranges(on)}
    if not _is_empty(off):
        values["off"] = _phases(off, "--off")
    if isinstance(windows, Mapping):
        values["inline_windows"] = _as_json(windows)
    elif _is_pair(windows):
        if values["on"]:
            raise InputError("The on-pulse window was given twice.", "Give `windows` or `on`.")
        values["on"] = _ranges(windows)
    elif windows is not None:
        # Two pairs might be two on-pulse ranges, or the on- and the off-pulse window.
        values["windows"] = as_path("windows", windows, _WINDOWS)
    return values


def _as_json(windows: Mapping[str, Any]) -> str:
    def listed(value: Any) -> Any:
        if isinstance(value, range | set | frozenset):
            return sorted(value)
        if isinstance(value, Mapping):
            return dict(value)
        return value.tolist()

    try:
        return json.dumps(windows, default=listed, ensure_ascii=False)
    except (AttributeError, TypeError, ValueError, NotImplementedError):
        raise InputError(
            "`windows` holds something other than plain numbers, lists and text.",
            f"Give {_WINDOWS}.",
        ) from None


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, list | tuple | str) and not value)


def _is_pair(value: Any) -> bool:
    ordered = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return ordered and len(value) == 2 and all(isinstance(phase, Real) for phase in value)


def _ranges(on: Any) -> tuple[Phases, ...]:
    if _is_empty(on):
        return ()
    on = list(on) if isinstance(on, Iterator) else on
    ranges = list(on) if is_collection(on) else [on]
    one_range = ranges and isinstance(ranges[0], Real)
    return tuple(_phases(pair, "--on") for pair in ([on] if one_range else ranges))


def _phases(given: Any, flag: str) -> Phases:
    try:
        start, stop = map(float, given.split() if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(
            f"`{flag} {given if isinstance(given, str) else described(given)}` "
            "is not a start and an end.",
            f"Give them in turns: {flag} 0.27 0.35, or in Python {flag[2:]}=(0.27, 0.35).",
        ) from None
    return start, stop


def _zaps(zap: Any) -> dict[str, Any]:
    """The fields that say what to zap: files, or else inline values."""
    if zap is False or _is_empty(zap):
        return {}
    if isinstance(zap, Iterator):
        zap = list(zap)
    files = list(zap) if is_collection(zap) else [zap]
    if all(map(is_path, files)) and files:
        return {"zap": tuple(as_path("zap", file, "a zap file's name") for file in files)}
    from psrnull.formats.inline_zaps import InlineZaps  # loads numpy

    return {"inline_zaps": InlineZaps.of(zap)}


class FitOptions(NamedTuple):
    model: str
    components: int | Literal["auto"] | None
    known_nuller: bool
    effective_samples: int
    seed: int
    walkers: int | None
    burn_in: int | None
    steps: int | None
    scan_rule: ScanRule


@dataclass(frozen=True)
class FoldOptions:
    """The phase comes from one of `polyco`, `par` and `period_s`. The rest have defaults."""

    polyco: Path | None = None  # a TEMPO polyco or a TEMPO2 predictor
    par: Path | None = None
    period_s: float | None = None
    dm: float | None = None
    nbin: int | None = None
    subbands: int | None = None
    engine: str = Options.engine
    rfi: bool = Options.rfi  # leave noisy channels out of their subbands
    telescope: str | None = None  # in place of the header's, as is the next
    polarisation: str | None = None

    def __post_init__(self) -> None:
        if self.polarisation is not None and self.polarisation.upper() not in SUMMED_PRODUCTS:
            raise InputError(
                f"There is no polarisation state called {self.polarisation!r}.",
                "Choose AABB or AABBCRCI for the feeds' products, or IQUV for Stokes parameters.",
            )
        if sum(given is not None for given in (self.polyco, self.par, self.period_s)) > 1:
            raise InputError(
                "More than one source of the pulsar's phase was given.",
                "Give only one of --polyco, --par and --period.",
            )
        if self.period_s is not None and not 1e-4 <= self.period_s <= 1e5:
            raise InputError(
                f"No pulsar has a period of {self.period_s:g} s.", "Give --period in seconds."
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
