"""Everything that can be chosen about a run. Each field is named after its command-line flag."""

import os
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import Any, Literal

from psrnull.errors import InputError

MAX_BASELINE_ORDER = 20
ENGINES = ("auto", "builtin", "dspsr")
MIN_BINS = 4
MAX_DM = 1e5
# The names of polarisation states, and how many of their leading products sum to total intensity.
SUMMED_PRODUCTS = {"AABB": 2, "AABBCRCI": 2, "IQUV": 1, "PPQQ": 2, "COHERENCE": 2, "STOKES": 1}

Phases = tuple[float, float]


@dataclass(frozen=True)
class Options:
    windows: Path | None = None  # a window file, or a folder of them
    on: tuple[Phases, ...] = ()
    off: Phases | None = None
    source: str | None = None
    columns: tuple[str, str] | None = None  # of a table, by name or by number from 1
    overwrite: bool = False
    zap: tuple[Path, ...] = ()
    backend: str = "auto"
    rfi: bool = True
    baseline_order: int | None = None
    full_archives: bool = False

    model: str = "auto"
    components: int | Literal["auto"] | None = None
    effective_samples: int = 1000
    seed: int = 0
    walkers: int | None = None
    burn_in: int | None = None
    steps: int | None = None

    polyco: Path | None = None
    par: Path | None = None
    period: float | None = None
    dm: float | None = None
    nbin: int | None = None
    subbands: int | None = None
    engine: str = "auto"
    telescope: str | None = None
    polarisation: str | None = None

    def __post_init__(self) -> None:
        if self.windows and (self.on or self.off):
            raise InputError(
                f"The windows were given twice: in {self.windows}, and by --on or --off.",
                "Give only one of them.",
            )
        if self.off and not self.on:
            raise InputError("--off was given without --on.", "Give both, or --on alone.")
        if not 0 <= (self.baseline_order or 0) <= MAX_BASELINE_ORDER:
            raise InputError(
                f"A baseline of order {self.baseline_order} cannot be fitted.",
                f"Choose an order from 0 to {MAX_BASELINE_ORDER}.",
            )

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """Options from loosely typed values, as scripts and the command line give them."""
        zap = given.get("zap") or ()
        given["zap"] = tuple(map(Path, [zap] if isinstance(zap, str | os.PathLike) else zap))
        for name in ("windows", "polyco", "par"):
            if given.get(name) is not None:
                given[name] = Path(given[name])
        on = list(given.get("on") or ())
        one_range = on and isinstance(on[0], Real)
        given["on"] = tuple(_phases(pair, "--on") for pair in ([on] if one_range else on))
        given["off"] = _phases(given["off"], "--off") if given.get("off") else None
        given["columns"] = tuple(given["columns"]) if given.get("columns") else None
        if isinstance(components := given.get("components"), str):
            given["components"] = int(components) if components.isdecimal() else components.lower()
        return cls(**given)

    @property
    def folding(self) -> "FoldOptions":
        ephemeris = self.polyco, self.par, self.period, self.dm
        stated = self.telescope, self.polarisation
        return FoldOptions(*ephemeris, self.nbin, self.subbands, self.engine, self.rfi, *stated)

    @property
    def fitting(self) -> dict[str, Any]:
        """The keyword arguments of `psrnull.fit`."""
        names = "model", "components", "effective_samples", "seed", "walkers", "burn_in", "steps"
        return {name: getattr(self, name) for name in names}

    @property
    def files(self) -> list[Path]:
        """The files that these options name, and those that their zap files name in turn."""
        from psrnull.formats.zapfile import kill_files_in  # loads numpy

        named = [path for path in (self.windows, *self.zap, self.polyco, self.par) if path]
        scripts = filter(Path.is_file, self.zap)  # a pipe can be read only once
        return named + [kill_file for path in scripts for kill_file in kill_files_in(path)]

    def flags(self) -> list[str]:
        """The command-line arguments for those of these options that a result depends on."""
        words = []
        for field in fields(self):
            value, flag = getattr(self, field.name), field.name.replace("_", "-")
            if value == field.default or field.name == "overwrite":
                continue
            if isinstance(value, bool):
                words.append(f"--{flag}" if value else f"--no-{flag}")
            else:
                for item in value if field.name in ("on", "zap") else [value]:
                    words += [f"--{flag}", *map(str, item if isinstance(item, tuple) else [item])]
        return words


def _phases(given: Any, flag: str) -> Phases:
    try:
        start, stop = map(float, given.split() if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(
            f"`{flag} {given}` is not a start and an end.", f"Give them in turns: {flag} 0.27 0.35"
        ) from None
    return start, stop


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
