"""What can be chosen about a fold."""

from dataclasses import dataclass
from pathlib import Path

from psrnull.errors import InputError

ENGINES = ("auto", "builtin", "dspsr")
MIN_BINS = 4
MAX_DM = 1e5


@dataclass(frozen=True)
class FoldOptions:
    """The phase comes from one of `polyco`, `par` and `period_s`. The rest have defaults."""

    polyco: Path | None = None  # a TEMPO polyco or a TEMPO2 predictor
    par: Path | None = None
    period_s: float | None = None
    dm: float | None = None
    nbin: int | None = None
    subbands: int | None = None
    engine: str = "auto"
    rfi: bool = True  # leave noisy channels out of their subbands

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
