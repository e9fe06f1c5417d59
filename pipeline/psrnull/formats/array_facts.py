"""Check the facts that come with an array of pulses, in a dict or a .npz file.

A number in the wrong unit would give wrong times without a sign. So each is held against the range
that real observations have, and an astropy Quantity is converted.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from psrnull._common.arguments import describe_value, suggest_name
from psrnull.errors import InputError
from psrnull.formats.archive import POLARISATIONS

KEYS = ("data", "mjd", "period", "turns", "frequency", "polarisation", "name")

_JD_OF_MJD_ZERO = 2_400_000.5
_MJD_RANGE = (39_000, 100_000)  # from 1965, before the first pulsar was found, to 2132
_SHORTEST_PERIOD_S = 1e-3  # the fastest pulsar takes 1.4 ms
# The slowest pulsar takes 76 s, so a larger plain number is taken for milliseconds. A long-period
# transient's period must come with its unit.
_LONGEST_PLAIN_PERIOD_S = 100.0
# The ionosphere stops lower frequencies, so a smaller number is taken for GHz. A larger one lies
# beyond all radio telescopes, and is taken for Hz.
_FREQUENCY_RANGE_MHZ = (10.0, 1e6)
# A row that differs from a whole turn by less than this, or by less than a bin, counts as one.
_WHOLE_TURN_SLACK = 0.005
_LONGEST_NAME = 120  # characters; the names of output files are made from it

# PSRCHIVE's state for each spelling, in lower case: its own, and that of PSRFITS.
_STATE_BY_SPELLING = {state.lower(): state for state in POLARISATIONS} | {
    "i": "Intensity",
    "inten": "Intensity",
    "aabb": "PPQQ",
    "aabbcrci": "Coherence",
    "iquv": "Stokes",
}
_POLARISATION_CHOICES = '"Stokes" (I, Q, U, V), "Coherence" (AA, BB, CR, CI) or "PPQQ" (AA, BB)'
# The unit of each fact that is a number, as astropy spells it.
_UNITS = {"mjd": "d", "period": "s", "frequency": "MHz", "turns": "cycle"}
# What each fact should be, for the errors about it.
_CURES = {
    "mjd": "Give one number, the MJD (UTC) at which the first row starts, such as 58200.3.",
    "period": "Give one number, the apparent period in seconds.",
    "frequency": "Give one number, the centre frequency in MHz.",
    "turns": (
        "Give the fraction of a rotation that one row covers, above 0 and up to 1. It is the "
        "number of bins times the duration of a bin, divided by the period."
    ),
    "polarisation": f"Give {_POLARISATION_CHOICES}, in the order of the array's second axis.",
    "name": ("Give a short name without a slash, like the name of a file."),
}


@dataclass(frozen=True)
class ArrayFacts:
    """What the user says of an array of pulses. None stands for a fact that is not given."""

    mjd: float | None = None  # the start of the first row, in UTC at the telescope
    period_s: float | None = None
    turns: float | None = None  # the share of a rotation that a row covers
    frequency_mhz: float | None = None
    polarisation: str = "Intensity"  # a key of POLARISATIONS
    name: str | None = None  # the scan's, or the pulsar's


def require_known_keys(keys: list[Any], where: str) -> None:
    """Refuse the keys of a dict or a .npz file, unless they are `data` and some of its facts.

    Args:
        keys: As the user gave them.
        where: What the message calls the dict or the file.
    """
    listed = f"The keys are {', '.join(KEYS)}, of which only `data` is needed."
    for key in keys:
        if key not in KEYS:
            hint = suggest_name(str(key), KEYS) if str(key) else ""
            if "data" not in keys and not hint:
                hint = "Put the pulses under `data`, with a dict or a file for each scan. "
            raise InputError(f"{where} has the unknown key `{key}`.", hint + listed)
    if "data" not in keys:
        raise InputError(f"{where} has no key `data`.", f"Put the pulses there. {listed}")


def read_facts(content: Mapping[str, Any], shape: tuple[int, ...], where: str) -> ArrayFacts:
    """Check the facts that come with an array, and check the array's shape against them.

    Args:
        content: The facts, by their keys. One that is None counts as not given.
        shape: The array's: (pulse, bin) or (pulse, polarisation, bin).
        where: What the messages call the dict or the file.

    Raises:
        InputError: If a fact has the wrong type or unit, or contradicts the array's shape.
    """
    given = {
        key: _Fact(key, content[key], where) for key in KEYS[1:] if content.get(key) is not None
    }
    if "mjd" in given and "period" not in given:
        raise InputError(
            f"{where} has an `mjd` but no `period`, so its later rows have no times.",
            "Add `period`, in seconds.",
        )
    state = _read_polarisation(given["polarisation"]) if "polarisation" in given else None
    _require_polarisation_axis(shape, state, where)
    return ArrayFacts(
        mjd=_read_mjd(given["mjd"]) if "mjd" in given else None,
        period_s=_read_period_s(given["period"]) if "period" in given else None,
        turns=_read_turns(given["turns"], shape[-1]) if "turns" in given else None,
        frequency_mhz=_read_frequency_mhz(given["frequency"]) if "frequency" in given else None,
        polarisation=state or "Intensity",
        name=_read_name(given["name"]) if "name" in given else None,
    )


@dataclass(frozen=True)
class _Fact:
    """One fact as the user gave it, with its key and the name of its dict or file."""

    key: str
    value: Any
    where: str

    @property
    def has_unit(self) -> bool:
        """Whether the value is an astropy Quantity."""
        return hasattr(self.value, "to_value") and hasattr(self.value, "unit")

    def make_error(self, problem: str, cure: str | None = None) -> InputError:
        """Make the error that says what the fact is, and by default what it should be."""
        return InputError(f"`{self.key}` of {self.where} {problem}.", cure or _CURES[self.key])

    def read_number(self) -> float:
        """Give the value as one finite number, in the fact's own unit."""
        number = _unwrap_scalar(self._convert_unit() if self.has_unit else self.value)
        if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
            raise self.make_error(f"cannot be {describe_value(number)}")
        return float(number)

    def read_text(self) -> str:
        """Give the value as text, without spaces around it."""
        text = _unwrap_scalar(self.value)
        if isinstance(text, bytes):
            text = text.decode("latin-1")
        if not isinstance(text, str):
            raise self.make_error(f"cannot be {describe_value(text)}")
        return text.strip()

    def _convert_unit(self) -> Any:
        """Give a Quantity's values in the fact's own unit. A share of a turn may also have none."""
        for unit in (_UNITS[self.key], "") if self.key == "turns" else (_UNITS[self.key],):
            if self.value.unit.is_equivalent(unit):
                return self.value.to_value(unit)
        raise self.make_error(f"cannot have the unit '{self.value.unit}'")


def _unwrap_scalar(value: Any) -> Any:
    """Take the one item out of an array, as which a .npz file holds every fact."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1 and value.dtype.kind != "M":
        return None if np.ma.is_masked(value) else value.item()
    return value


def _read_mjd(fact: _Fact) -> float:
    """Read the start of the first row, from a number or an astropy Time, as an MJD."""
    if hasattr(fact.value, "jd1"):
        if fact.value.scale != "utc":
            raise fact.make_error(
                f"is a Time in {fact.value.scale.upper()}",
                "Give the time at the telescope, in UTC. If only the time scale differs, give "
                "`time.utc`. Note that `time.utc` does not undo barycentring.",
            )
        fact = _Fact(fact.key, fact.value.mjd, fact.where)
    mjd = fact.read_number()
    first, last = _MJD_RANGE
    if first <= mjd - _JD_OF_MJD_ZERO <= last:
        raise fact.make_error(
            f"is {mjd:.4f}, which looks like a Julian date", f"Subtract {_JD_OF_MJD_ZERO}."
        )
    if not first <= mjd <= last:
        raise fact.make_error(f"is {mjd:.10g}, which is not the MJD of an observation")
    return mjd


def _read_period_s(fact: _Fact) -> float:
    """Read the period, in seconds."""
    period_s = fact.read_number()
    if period_s < _SHORTEST_PERIOD_S:
        raise fact.make_error(f"is {period_s:g} s, which no pulsar has")
    if period_s > _LONGEST_PLAIN_PERIOD_S and not fact.has_unit:
        raise fact.make_error(
            f"is {period_s:g}, which looks like milliseconds",
            f"Give it in seconds, as {period_s / 1000:g}. If it is right as it is, give it in a "
            f"dict with its unit, as `{period_s:g} * astropy.units.s`.",
        )
    return period_s


def _read_frequency_mhz(fact: _Fact) -> float:
    """Read the centre frequency, in MHz."""
    mhz = fact.read_number()
    lowest, highest = _FREQUENCY_RANGE_MHZ
    if lowest <= mhz <= highest:
        return mhz
    if mhz <= 0 or fact.has_unit:
        raise fact.make_error(f"is {mhz:g} MHz, at which no radio telescope observes")
    unit, meant_mhz = ("GHz", mhz * 1e3) if mhz < lowest else ("Hz", mhz / 1e6)
    raise fact.make_error(
        f"is {mhz:g}, which looks like {unit}", f"Give it in MHz, as {meant_mhz:g}."
    )


def _read_turns(fact: _Fact, nbin: int) -> float:
    """Read the share of a rotation that a row of `nbin` bins covers. Nearly 1 becomes 1."""
    turns = fact.read_number()
    if abs(turns - 1) <= max(_WHOLE_TURN_SLACK, 1 / nbin):
        return 1.0
    if turns > 1:
        raise fact.make_error(
            f"is {turns:g}, but a row can cover one rotation at most",
            f"{_CURES['turns']} Divide degrees by 360, and a percentage by 100.",
        )
    if turns <= 0:
        raise fact.make_error(f"cannot be {turns:g}")
    return turns


def _read_polarisation(fact: _Fact) -> str:
    """Read what the array's polarisation axis holds, as a key of `POLARISATIONS`."""
    spelling = fact.read_text()
    if spelling.lower() not in _STATE_BY_SPELLING:
        raise fact.make_error(f"cannot be {describe_value(spelling)}")
    return _STATE_BY_SPELLING[spelling.lower()]


def _read_name(fact: _Fact) -> str:
    """Read the name of the scan or the pulsar, which must be fit to name a file."""
    name = fact.read_text()
    if not name.strip(".") or "/" in name or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise fact.make_error(f"cannot be {describe_value(name)}")
    return name


def _require_polarisation_axis(shape: tuple[int, ...], state: str | None, where: str) -> None:
    """Refuse an array of two or three axes whose shape does not suit its polarisation `state`."""
    if state is None:
        if len(shape) == 3:
            raise InputError(
                f"{where} has the shape {shape}, and does not say what its second axis is.",
                "If it is (pulse, polarisation, bin), give it as `data` in a dict or a .npz file, "
                f"with `polarisation`: {_POLARISATION_CHOICES}. If it has channels, dedisperse and "
                "average over them, or give the archive itself. If the first axis counts scans, "
                "give each by itself, as with `list(array)`.",
            )
        return
    npol = POLARISATIONS[state]
    if (shape[1] if len(shape) == 3 else 1) == npol:
        return
    cure = f"Give the shape (pulse, {npol}, bin), or correct `polarisation`."
    if len(shape) == 2:
        cure += " For total intensity alone, leave `polarisation` out."
    elif npol in shape:
        cure += f" `numpy.moveaxis(data, {shape.index(npol)}, 1)` moves the axis."
    raise InputError(
        f"{where} has the shape {shape}, but {state} data have {npol} polarisations along the "
        "second of three axes.",
        cure,
    )
