"""Read a .par file as TEMPO, TEMPO2 and psrcat write it, into the one spelling that PINT takes."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

from psrnull.errors import InputError
from psrnull.formats.files import read_text
from psrnull.formats.predictor import MAX_SPIN_HZ, MIN_SPIN_HZ

# Ends the advice of an error, where the user can do without PINT.
POLYCO_ADVICE = (
    "Or make a polyco with TEMPO, or a predictor with TEMPO2, and give it with --polyco."
)

# Other spellings of keys, and the spelling that is used here.
_ALIASES = {
    "PSRJ": "PSR",
    "NAME": "PSRB",
    "RA": "RAJ",
    "DEC": "DECJ",
    "TZRFREQ": "TZRFRQ",
    "LAMBDA": "ELONG",
    "BETA": "ELAT",
    "PMLAMBDA": "PMELONG",
    "PMBETA": "PMELAT",
    "F": "F0",
    "P": "P0",
    "PDOT": "P1",
    "E": "ECC",
    "FB": "FB0",
}
# Keys that are skipped: they concern the arrival times (TOAs) of the fit, and not the pulsar.
_TOA_KEYS = re.compile(r"(DM|FD|FDDM)?JUMP.*|(T2|DM)?E(FAC|QUAD)|ECORR|TN.*|RN(AMP|IDX)|CLK|CLOCK")
# Keys whose value must be a number.
_NUMERIC_KEYS = re.compile(
    r"[FP]\d+|FB\d+|PEPOCH|DM|PB|A1|T0|TASC|OM|ECC|EPS[12]|TZRMJD|ELONG|ELAT"
)
# A decimal number, perhaps with Fortran's D exponent.
_NUMBER = re.compile(r"[-+]?(\d{1,30}\.?\d{0,60}|\.\d{1,60})([ed][-+]?\d{1,3})?", re.I | re.ASCII)
# The values of BINARY that go to PINT unchanged, if the orbital elements suit them.
_ACCEPTED_BINARY_MODELS = (
    "BT",
    "DD",
    "DDK",
    "DDS",
    "DDH",
    "DDGR",
    "ELL1",
    "ELL1H",
    "ELL1K",
    "BT_PIECEWISE",
)
# The keys of a position, in each system of coordinates.
_ECLIPTIC = ("ELONG", "ELAT")
_EQUATORIAL = ("RAJ", "DECJ")


@dataclass
class ParFile:
    """The parameters of a timing model, by their keys in upper case.

    Attributes:
        path: The file that they came from.
        values: The words after each key.
        lines: The number and the text of each key's line in the file, for messages.
        is_tempo2: Whether the model says that it is TEMPO2's.
    """

    path: Path
    values: dict[str, list[str]] = field(default_factory=dict)
    lines: dict[str, tuple[int, str]] = field(default_factory=dict)
    is_tempo2: bool = False

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def get_word(self, key: str) -> str:
        """Return the first word after a key, which is its value, or "" if the key is absent."""
        return self.values[key][0] if key in self else ""

    def get_number(self, key: str) -> Decimal:
        """Return a key's value with all its digits, or 0 if the key is absent."""
        return Decimal(self.get_word(key) or 0)

    def set_value(self, key: str, value: object) -> None:
        """Add a key with this value, or replace all the words that it has."""
        self.values[key] = [str(value)]

    def drop_keys(self, *keys: str) -> None:
        """Remove these keys, where present. Their `lines` stay, so that messages can quote them."""
        for key in keys:
            self.values.pop(key, None)

    def format_text(self) -> str:
        """Write the parameters as the text of a .par file."""
        return "".join(f"{key} {' '.join(words)}\n" for key, words in self.values.items())

    def describe_line(self, key: str) -> str:
        """Give the file, the line number and the start of a key's line, for a message."""
        number, line = self.lines[key]
        return f"{self.path}, line {number}: `{line[:60]}`"


def read_par(path: Path) -> ParFile:
    """Read a timing model, and convert its name, spin, position, time scale and orbit for PINT.

    Raises:
        InputError: If the spin, the position or a part of the orbit is missing, a value is invalid,
            or there is a second orbit.
    """
    par = ParFile(path)
    for number, line in enumerate(read_text(path, "timing model").split("\n"), 1):
        key, words = split_par_line(line)
        # psrcat writes * for what it does not know, and TEMPO's comments begin with C.
        if key == "C" or words[:1] == ["*"] or _TOA_KEYS.fullmatch(key):
            continue
        par.lines[key] = number, " ".join(line.split())
        if _NUMERIC_KEYS.fullmatch(key):
            if not (words and _NUMBER.fullmatch(words[0])):
                raise InputError(f"{par.describe_line(key)} gives no number.", "Correct it.")
            words = [words[0].upper().replace("D", "E")]
        if words:
            par.values[key] = words
        elif key == "TEMPO1":  # a flag, which needs no value
            par.values[key] = ["1"]
    par.is_tempo2 = par.get_word("EPHVER").upper() in ("5", "TEMPO2") and "TEMPO1" not in par
    _normalise_name(par)
    _normalise_spin(par)
    _normalise_position(par)
    _normalise_time_scale(par)
    _normalise_orbit(par)
    return par


def split_par_line(line: str) -> tuple[str, list[str]]:
    """Split a line into its key, in the spelling that is used here, and the words that follow."""
    key, *words = line.partition("#")[0].split() or [""]  # an empty line has an empty key
    return _ALIASES.get(key.upper(), key.upper()), words


def _normalise_name(par: ParFile) -> None:
    """Keep one name for the pulsar, under PSR. That from PSRB serves only if there is no other."""
    if name := par.get_word("PSR") or par.get_word("PSRB"):
        par.set_value("PSR", name)
    par.drop_keys("PSRB")


def _normalise_spin(par: ParFile) -> None:
    """Replace the period and its derivatives by F0, F1 and F2, and refuse an impossible spin."""
    key = "F0" if "F0" in par else "P0"
    if key not in par:
        raise InputError(f"{par.path} gives neither F0 nor P0.", "Give the pulsar's timing model.")
    value = par.get_number(key)
    spin_hz = 1 / value if key == "P0" and value else value
    if not MIN_SPIN_HZ <= spin_hz <= MAX_SPIN_HZ:
        raise InputError(
            f"{par.describe_line(key)} is impossible for a pulsar.",
            "Give F0 in Hz, or P0 in seconds.",
        )
    # TEMPO and TEMPO2 count P1 in 1e-15 and P2 in 1e-30, and psrcat in s/s. No pulsar's P1 is
    # above 1e-9 s/s or below 1e-22, so its size tells which.
    p1, p2 = par.get_number("P1"), par.get_number("P2")
    p1 = p1.scaleb(-15) if abs(p1) > 1e-8 else p1
    p2 = p2.scaleb(-30) if abs(p2) > 1e-15 else p2
    par.set_value("F0", spin_hz)
    if "P1" in par and "F1" not in par:
        par.set_value("F1", -p1 * spin_hz**2)
    if "P2" in par and "F2" not in par:
        par.set_value("F2", 2 * p1**2 * spin_hz**3 - p2 * spin_hz**2)
    par.drop_keys("P0", "P1", "P2")
    if "PEPOCH" not in par and (par.get_number("F1") or par.get_number("F2")):
        raise InputError(
            f"{par.path} gives a spin-down, but no PEPOCH.",
            "Add PEPOCH, the MJD at which F0 or P0 is given.",
        )


def _normalise_position(par: ParFile) -> None:
    """Require a position, and keep only one: the equatorial if there is one, else the ecliptic."""
    ecliptic = all(key in par for key in _ECLIPTIC)
    equatorial = all(key in par for key in _EQUATORIAL)
    if not (ecliptic or equatorial):
        raise InputError(
            f"{par.path} gives no position, which is needed to correct for the Earth's motion.",
            "Add RAJ and DECJ, or ELONG and ELAT; or give the apparent period with --period.",
        )
    if equatorial:
        par.drop_keys(*_ECLIPTIC, "PMELONG", "PMELAT", "ECL")
    else:
        par.drop_keys(*_EQUATORIAL, "PMRA", "PMDEC")


def _normalise_time_scale(par: ParFile) -> None:
    """Set UNITS to TDB or TCB.

    Without UNITS, a model that says it is TEMPO2's is in TCB. Any other is taken for TEMPO's, in
    TDB.
    """
    units = par.get_word("UNITS").upper() or ("TCB" if par.is_tempo2 else "TDB")
    if units not in ("TDB", "TCB", "SI"):
        raise InputError(
            f"{par.describe_line('UNITS')} is not a known time scale.",
            "Write TDB or TCB.",
        )
    par.set_value("UNITS", "TDB" if units == "TDB" else "TCB")
    par.drop_keys("EPHVER", "TEMPO1")


def _normalise_orbit(par: ParFile) -> None:
    """Keep one complete set of orbital elements, and name a binary model that takes them.

    A nearly circular orbit has TASC, EPS1 and EPS2, and any other has T0, OM and ECC.
    """
    if second := [key for key in par.values if re.fullmatch(r"(PB|A1)_\d", key)]:
        raise InputError(
            f"{par.describe_line(second[0])} is a second orbit, which PINT cannot follow.",
            f"Remove that orbit if it is too small to shift the pulse in phase. {POLYCO_ADVICE}",
        )
    if "BINARY" not in par and "A1" not in par:
        return
    for keys in (("PB", "FB0"), ("A1",), ("T0", "TASC")):
        if not any(key in par for key in keys):
            raise InputError(
                f"The orbit in {par.path} lacks {' or '.join(keys)}.", f"Add it. {POLYCO_ADVICE}"
            )
    if "FB1" in par and "FB0" not in par and par.get_number("PB"):
        par.set_value("FB0", 1 / (86400 * par.get_number("PB")))
    if "FB0" in par:
        par.drop_keys("PB")
    model = par.get_word("BINARY").upper()
    circular = "TASC" in par and ("T0" not in par or model.startswith("ELL1") or "EPS1" in par)
    # A catalogue lists the elements of both kinds, where it can derive them.
    if circular:
        par.drop_keys("T0", "OM", "ECC")
        zero_by_default = ("EPS1", "EPS2")
    else:
        par.drop_keys("TASC", "EPS1", "EPS2")
        zero_by_default = ("OM", "ECC")
    for key in zero_by_default:
        par.values.setdefault(key, ["0"])
    suits_elements = model.startswith("ELL1") == circular
    suits_shapiro_delay = "H3" not in par or model.endswith("H")
    if not (suits_elements and suits_shapiro_delay and model in _ACCEPTED_BINARY_MODELS):
        par.set_value("BINARY", "T2")  # PINT then chooses the model that takes these elements
