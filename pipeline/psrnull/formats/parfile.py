"""Read a .par file as TEMPO, TEMPO2 and psrcat write it, into the one spelling that PINT takes."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

from psrnull.errors import InputError
from psrnull.formats.files import read_text
from psrnull.formats.predictor import MAX_SPIN_HZ, MIN_SPIN_HZ

OTHERWISE = "Or make a polyco with TEMPO, or a predictor with TEMPO2, and give it with --polyco."

_ALIASES = {
    **{"PSRJ": "PSR", "NAME": "PSRB", "RA": "RAJ", "DEC": "DECJ", "TZRFREQ": "TZRFRQ"},
    **{"LAMBDA": "ELONG", "BETA": "ELAT", "PMLAMBDA": "PMELONG", "PMBETA": "PMELAT"},
    **{"F": "F0", "P": "P0", "PDOT": "P1", "E": "ECC", "FB": "FB0"},
}
# These concern the arrival times that the model was fitted to, and not the pulsar.
_ABOUT_TIMING = re.compile(
    r"(DM|FD|FDDM)?JUMP.*|(T2|DM)?E(FAC|QUAD)|ECORR|TN.*|RN(AMP|IDX)|CLK|CLOCK"
)
_NUMERIC = re.compile(r"[FP]\d+|FB\d+|PEPOCH|DM|PB|A1|T0|TASC|OM|ECC|EPS[12]|TZRMJD|ELONG|ELAT")
_NUMBER = re.compile(r"[-+]?(\d{1,30}\.?\d{0,60}|\.\d{1,60})([ed][-+]?\d{1,3})?", re.I | re.ASCII)
_KEPT_BINARIES = ("BT", "DD", "DDK", "DDS", "DDH", "DDGR", "ELL1", "ELL1H", "ELL1K", "BT_PIECEWISE")
_ECLIPTIC, _EQUATORIAL = ("ELONG", "ELAT"), ("RAJ", "DECJ")


@dataclass
class ParFile:
    path: Path
    values: dict[str, list[str]] = field(default_factory=dict)  # the words after each key
    lines: dict[str, tuple[int, str]] = field(default_factory=dict)  # where, and how, they stood

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def word(self, key: str) -> str:
        return self.values[key][0] if key in self else ""

    def number(self, key: str) -> Decimal:
        return Decimal(self.word(key) or 0)

    def set(self, key: str, value: object) -> None:
        self.values[key] = [str(value)]

    def drop(self, *keys: str) -> None:
        for key in keys:
            self.values.pop(key, None)

    def text(self) -> str:
        return "".join(f"{key} {' '.join(words)}\n" for key, words in self.values.items())

    def where(self, key: str) -> str:
        number, line = self.lines[key]
        return f"{self.path}, line {number}: `{line[:60]}`"


def read_par(path: Path) -> ParFile:
    par = ParFile(path)
    for number, line in enumerate(read_text(path, "timing model").split("\n"), 1):
        key, *words = line.partition("#")[0].split() or [""]
        key = _ALIASES.get(key.upper(), key.upper())
        # psrcat writes * for what it does not know, and TEMPO's comments begin with C.
        if key == "C" or words[:1] == ["*"] or _ABOUT_TIMING.fullmatch(key):
            continue
        par.lines[key] = number, " ".join(line.split())
        if _NUMERIC.fullmatch(key):
            if not (words and _NUMBER.fullmatch(words[0])):
                raise InputError(f"{par.where(key)} gives no number.", "Correct it.")
            words = [words[0].upper().replace("D", "E")]
        if words or key == "TEMPO1":
            par.values[key] = words or ["1"]
    for settle in (_name, _spin, _position, _units, _orbit):
        settle(par)
    return par


def _name(par: ParFile) -> None:
    if name := par.word("PSR") or par.word("PSRB"):
        par.set("PSR", name)
    par.drop("PSRB")


def _spin(par: ParFile) -> None:
    key = "F0" if "F0" in par else "P0"
    if key not in par:
        raise InputError(f"{par.path} gives neither F0 nor P0.", "Give the pulsar's timing model.")
    value = par.number(key)
    spin_hz = 1 / value if key == "P0" and value else value
    if not MIN_SPIN_HZ <= spin_hz <= MAX_SPIN_HZ:
        raise InputError(f"{par.where(key)} is no pulsar's.", "Give F0 in Hz, or P0 in seconds.")
    # TEMPO and TEMPO2 count P1 in 1e-15 and P2 in 1e-30, and psrcat in s/s. No pulsar's P1 is
    # above 1e-9 s/s or below 1e-22, so its size tells which.
    p1, p2 = par.number("P1"), par.number("P2")
    p1 = p1.scaleb(-15) if abs(p1) > 1e-8 else p1
    p2 = p2.scaleb(-30) if abs(p2) > 1e-15 else p2
    par.set("F0", spin_hz)
    if "P1" in par and "F1" not in par:
        par.set("F1", -p1 * spin_hz**2)
    if "P2" in par and "F2" not in par:
        par.set("F2", 2 * p1**2 * spin_hz**3 - p2 * spin_hz**2)
    par.drop("P0", "P1", "P2")
    if "PEPOCH" not in par and (par.number("F1") or par.number("F2")):
        raise InputError(f"{par.path} gives a spin-down, and no PEPOCH.", "Add its epoch, in MJD.")


def _position(par: ParFile) -> None:
    ecliptic, equatorial = (all(key in par for key in keys) for keys in (_ECLIPTIC, _EQUATORIAL))
    if not (ecliptic or equatorial):
        raise InputError(
            f"{par.path} gives no position, without which the Earth's motion cannot be followed.",
            "Add RAJ and DECJ, or ELONG and ELAT; or give the apparent period with --period.",
        )
    if equatorial:
        par.drop(*_ECLIPTIC, "PMELONG", "PMELAT", "ECL")
    else:
        par.drop(*_EQUATORIAL, "PMRA", "PMDEC")


def _units(par: ParFile) -> None:
    """A model that says nothing is taken for TEMPO's."""
    tempo2 = par.word("EPHVER").upper() in ("5", "TEMPO2") and "TEMPO1" not in par
    units = par.word("UNITS").upper() or ("TCB" if tempo2 else "TDB")
    if units not in ("TDB", "TCB", "SI"):
        raise InputError(f"{par.where('UNITS')} is no time scale.", "Write TDB or TCB.")
    par.set("UNITS", "TDB" if units == "TDB" else "TCB")
    par.drop("EPHVER", "TEMPO1")


def _orbit(par: ParFile) -> None:
    if second := [key for key in par.values if re.fullmatch(r"(PB|A1)_\d", key)]:
        raise InputError(
            f"{par.where(second[0])} is a second orbit, which PINT cannot follow.",
            f"Remove it if it is too slight to move the pulse. {OTHERWISE}",
        )
    if "BINARY" not in par and "A1" not in par:
        return
    for keys in (("PB", "FB0"), ("A1",), ("T0", "TASC")):
        if not any(key in par for key in keys):
            raise InputError(
                f"The orbit in {par.path} lacks {' or '.join(keys)}.", f"Add it. {OTHERWISE}"
            )
    if "FB1" in par and "FB0" not in par and par.number("PB"):
        par.set("FB0", 1 / (86400 * par.number("PB")))
    if "FB0" in par:
        par.drop("PB")
    model = par.word("BINARY").upper()
    circular = "TASC" in par and ("T0" not in par or model.startswith("ELL1") or "EPS1" in par)
    # A catalogue lists the elements of both kinds, where it can derive them.
    par.drop(*(("T0", "OM", "ECC") if circular else ("TASC", "EPS1", "EPS2")))
    for key in ("EPS1", "EPS2") if circular else ("OM", "ECC"):
        par.values.setdefault(key, ["0"])
    fits = model.startswith("ELL1") == circular and ("H3" not in par or model.endswith("H"))
    if not (fits and model in _KEPT_BINARIES):
        par.set("BINARY", "T2")  # which has PINT choose the model that takes these elements
