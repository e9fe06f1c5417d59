"""Everything that can be chosen about a run. Each field is named after its command-line flag."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from psrnull.errors import InputError

MAX_BASELINE_ORDER = 20
ENGINES = ("auto", "builtin", "dspsr")
MIN_BINS = 4
MAX_DM = 1e5


@dataclass(frozen=True)
class Options:
    windows: Path | None = None  # a window file, or a folder of them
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

    def __post_init__(self) -> None:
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
        if isinstance(components := given.get("components"), str):
            given["components"] = int(components) if components.isdecimal() else components.lower()
        return cls(**given)

    @property
    def folding(self) -> "FoldOptions":
        ephemeris = self.polyco, self.par, self.period, self.dm
        return FoldOptions(*ephemeris, self.nbin, self.subbands, self.engine, self.rfi)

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
        """The command-line arguments that give these options."""
        words = []
        for field in fields(self):
            value, flag = getattr(self, field.name), field.name.replace("_", "-")
            if value == field.default:
                continue
            if isinstance(value, bool):
                words.append(f"--{flag}" if value else f"--no-{flag}")
            else:
                for item in value if isinstance(value, tuple) else [value]:
                    words += [f"--{flag}", str(item)]
        return words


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

    def __post_init__(self) -> None:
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
