"""Predict the pulse phase from the timing model in a .par file, with PINT and no downloads.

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
from psrnull.formats import polyco, sites
from psrnull.formats.archive import SECONDS_PER_DAY, Observation
from psrnull.formats.parfile import POLYCO_ADVICE, ParFile, read_par
from psrnull.formats.predictor import Phase
from psrnull.notices import Notice


def make_polyco(
    path: Path, observation: Observation, day: int, start_s: float, stop_s: float
) -> polyco.Polyco:
    """Make a polyco for one scan from a timing model, at its telescope and centre frequency.

    Phase zero is at the model's TZRMJD, as in TEMPO, if it has one and its site is known.

    Args:
        path: The .par file.
        observation: The scan's header.
        day: The MJD from whose start the times count.
        start_s: The start of the scan, in UTC seconds.
        stop_s: Its end.

    Raises:
        InputError: If the telescope is unknown, or PINT is missing or cannot use the model.
    """
    par = read_par(path)
    with _use_pint_offline(par):
        from pint.models import get_model

        site = _find_pint_site(observation)
        if site is None:
            raise InputError(
                f"The scan has no known site: {sites.explain_missing_site(observation)}.",
                f"Name the telescope, or a known one nearby, with --telescope. {POLYCO_ADVICE}",
            )
        notices = _normalise_reference_site(par)
        model = get_model(StringIO(par.format_text()), allow_tcb=True, allow_T2=True)
        reference_turns = _compute_reference_phase(model)

        def compute_phase(seconds: Floats) -> Phase:
            days, seconds = np.divmod(seconds, SECONDS_PER_DAY)
            mjds = (day + days, seconds / SECONDS_PER_DAY)
            turns = _compute_model_phase(model, mjds, site, observation.centre_mhz)
            return Phase(turns.whole, turns.rest - reference_turns)

        dm = float(model.DM.value or 0) if hasattr(model, "DM") else 0.0
        text = polyco.fit_polyco_text(
            compute_phase, day, start_s, stop_s, observation.centre_mhz, dm
        )
    return replace(polyco.parse_polyco(text, path), source=par.get_word("PSR"), notices=notices)


@contextmanager
def _use_pint_offline(par: ParFile) -> Iterator[None]:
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
                f"Install it with `pip install pint-pulsar`. {POLYCO_ADVICE}",
            ) from error
        logger.disable("pint")
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise _make_pint_error(par, " ".join(str(error).split())[:300]) from error
        finally:
            logger.enable("pint")


def _make_pint_error(par: ParFile, cause: str) -> InputError:
    """Turn PINT's message into an InputError, which quotes the line of the first key it names."""
    named = [word for word in re.findall(r"\w+", cause) if word in par.lines]
    line = f" See {par.describe_line(named[0])}." if named else ""
    return InputError(
        f"PINT cannot predict the phase from {par.path}: {cause.rstrip('.')}.{line}",
        f"Correct or remove the line at fault. {POLYCO_ADVICE}",
    )


def _find_pint_site(observation: Observation) -> str | None:
    """Give a name by which PINT knows the telescope, or None if its place is unknown.

    PINT is told psrnull's coordinates, so that folding and the barycentric times use the same ones,
    whichever sites this version of PINT has. Its own list adds places such as the barycentre. Its
    look-up is avoided, since that tries to download a list for a site that it lacks.
    """
    from pint.observatory import Observatory
    from pint.observatory.topo_obs import TopoObs

    aliases_by_site = Observatory.names_and_aliases()
    if site_km := sites.find_site_km(observation):
        name = "psrnull_{:.1f}_{:.1f}_{:.1f}".format(*site_km)
        if name not in aliases_by_site:
            TopoObs(name, itrf_xyz=[1000 * km for km in site_km])  # which adds it to PINT's list
        return name
    wanted = sites.normalise_site_name(observation.telescope)
    if wanted in sites.AMBIGUOUS_CODES:
        return None
    for name, aliases in aliases_by_site.items():
        if wanted in map(sites.normalise_site_name, (name, *aliases)):
            return str(name)
    return None


def _normalise_reference_site(par: ParFile) -> tuple[Notice, ...]:
    """Set TZRSITE, the site at which phase zero is defined, to PINT's name for that site.

    If the site is unknown, remove the definition of phase zero and return a warning. Folding still
    works, and phase zero is merely elsewhere. An ambiguous code means what it does to the program
    that wrote the model.
    """
    telescope = par.get_word("TZRSITE")
    if meanings := sites.AMBIGUOUS_CODES.get(telescope.lower()):
        to_tempo, to_tempo2 = meanings
        telescope = to_tempo2 if par.is_tempo2 else to_tempo
    if site := _find_pint_site(Observation(telescope=telescope)):
        par.set_value("TZRSITE", site)
    elif "TZRSITE" in par:
        par.drop_keys("TZRSITE", "TZRMJD", "TZRFRQ")
        return (
            Notice(
                "unknown_tzrsite",
                f"{par.describe_line('TZRSITE')} is an unknown site, so psrnull could not put "
                "phase 0 at the time TZRMJD. The pulse may be at another phase than in other "
                "folds, and their windows may not fit.",
            ),
        )
    return ()


def _compute_reference_phase(model: Any) -> float:
    """Compute the fraction of a turn at TZRMJD, which TEMPO makes phase zero; 0 without TZRMJD."""
    if "AbsPhase" not in model.components:
        return 0.0
    mjd = model.TZRMJD.value
    mjds = (np.array([mjd // 1], float), np.array([mjd % 1], float))
    turns = _compute_model_phase(model, mjds, model.TZRSITE.value, model.TZRFRQ.value, tzr=True)
    return float(turns.rest[0])


def _compute_model_phase(
    model: Any, mjds: tuple[Floats, Floats], site: str, frequency_mhz: float, tzr: bool = False
) -> Phase:
    """Have PINT compute the pulse phase at some arrival times, without regard to TZRMJD.

    Args:
        model: PINT's timing model.
        mjds: The times at the site, as whole days and fractions of a day.
        site: PINT's name for the telescope.
        frequency_mhz: The observing frequency; 0 stands for an infinite one.
        tzr: Whether the time is the model's own reference time, TZRMJD.
    """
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
