"""Timing models in .par files, evaluated by PINT with nothing downloaded.

Folding needs the phase to a small part of a bin, not to the nanosecond. So ERFA's analytic
ephemeris stands in for JPL's, and observatory clocks are taken to keep UTC: each moves
the phase by some microseconds, and by next to nothing within a scan.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.errors import InputError
from psrnull.formats import polyco
from psrnull.formats.archive import SECONDS_PER_DAY, Observation
from psrnull.formats.parfile import OTHERWISE, ParFile, read_par
from psrnull.formats.predictor import Phase
from psrnull.formats.sites import bare, site_name
from psrnull.notices import Notice


def predict(
    path: Path, observation: Observation, day: int, start_s: float, stop_s: float
) -> polyco.Polyco:
    """A predictor for one scan, at its telescope and centre frequency."""
    par = read_par(path)
    with _offline_pint(par):
        from pint.models import get_model

        site = _site(observation.telescope)
        if site is None:
            name = repr(observation.telescope) if observation.telescope else "of this scan"
            raise InputError(
                f"PINT does not know where the telescope {name} is.",
                f"Name it, or a known one nearby, with --telescope. {OTHERWISE}",
            )
        about_zero = _settle_reference(par)
        model = get_model(StringIO(par.text()), allow_tcb=True, allow_T2=True)
        zero = _reference_phase(model)

        def phase(seconds: Floats) -> Phase:
            days, seconds = np.divmod(seconds, SECONDS_PER_DAY)
            mjds = (day + days, seconds / SECONDS_PER_DAY)
            turns = _phase(model, mjds, site, observation.centre_mhz)
            return Phase(turns.whole, turns.rest - zero)

        dm = float(model.DM.value or 0) if hasattr(model, "DM") else 0.0
        fitted = polyco.fitted_text(phase, day, start_s, stop_s, observation.centre_mhz, dm)
    return replace(polyco.parse(fitted, path), source=par.word("PSR"), notices=about_zero)


@contextmanager
def _offline_pint(par: ParFile) -> Iterator[None]:
    """Keep PINT quiet and off the network; whatever it raises becomes an InputError."""
    from astropy.coordinates import solar_system_ephemeris
    from astropy.utils import data, iers

    with (
        warnings.catch_warnings(action="ignore"),
        data.conf.set_temp("allow_internet", False),
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        solar_system_ephemeris.set("builtin"),
    ):
        try:
            import pint.pulsar_mjd  # noqa: F401 (an unrelated package is also called pint)
            from loguru import logger
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"Folding with {par.path} needs PINT, which cannot be loaded: {error}.",
                f"Install it with `pip install pint-pulsar`. {OTHERWISE}",
            ) from error
        logger.disable("pint")
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise _refusal(par, " ".join(str(error).split())[:300]) from error
        finally:
            logger.enable("pint")


def _refusal(par: ParFile, cause: str) -> InputError:
    named = [word for word in re.findall(r"\w+", cause) if word in par.lines]
    line = f" See {par.where(named[0])}." if named else ""
    return InputError(
        f"PINT cannot predict the phase from {par.path}: {cause.rstrip('.')}.{line}",
        f"Correct or remove the line at fault. {OTHERWISE}",
    )


def _site(telescope: str) -> str | None:
    """PINT's name for a site. Asked for one that it lacks, PINT would try to download a list."""
    from pint.observatory import Observatory

    known = Observatory.names_and_aliases()
    sites = {bare(name): site for site, aliases in known.items() for name in (*aliases, site)}
    site = sites.get(bare(telescope)) or site_name(telescope)
    return site if site in known else None


def _settle_reference(par: ParFile) -> tuple[Notice, ...]:
    """Name the site of phase zero as PINT does. Without one, phase zero is merely elsewhere."""
    if site := _site(par.word("TZRSITE")):
        par.set("TZRSITE", site)
    elif "TZRSITE" in par:
        par.drop("TZRSITE", "TZRMJD", "TZRFRQ")
        return (
            Notice(
                "unknown_tzrsite",
                f"{par.where('TZRSITE')} is an unknown site, so phase 0 is not at TZRMJD. "
                "Windows that were set on other folds may not fit.",
            ),
        )
    return ()


def _reference_phase(model: Any) -> float:
    """The fraction of a turn at the model's TZRMJD, which TEMPO too makes phase zero."""
    if "AbsPhase" not in model.components:
        return 0.0
    mjd = model.TZRMJD.value
    mjds = (np.array([mjd // 1], float), np.array([mjd % 1], float))
    return float(_phase(model, mjds, model.TZRSITE.value, model.TZRFRQ.value, tzr=True).rest[0])


def _phase(
    model: Any, mjds: tuple[Floats, Floats], site: str, frequency_mhz: float, tzr: bool = False
) -> Phase:
    from astropy import units
    from pint.toa import get_TOAs_array

    toas = get_TOAs_array(
        mjds,
        site,
        freqs=(frequency_mhz or np.inf) * units.MHz,
        flags={"clkcorr": "0"},  # marks them as corrected, so that no clock file is fetched
        ephem="builtin",
        planets=True,
        tzr=tzr,
    )
    turns = model.phase(toas, abs_phase=False)
    return Phase(np.array(turns.int.value, float), np.array(turns.frac.value, float))
