"""The tables among the outputs: pulses, posterior samples, runs, their times, and weak pulses."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Column, Table

from psrnull.formats.archive import dispersion_delay_s
from psrnull.formats.psrfits_writer import printable
from psrnull.prepare.measurement import Measurement
from psrnull.studies.analysis import Analysis
from psrnull.studies.sequence import Runs
from psrnull.studies.weak_pulses import WeakPulses

_MAX_SAMPLES = 20_000
_ROWS_AT_ONCE = 5000
_GTI_NOTES = (
    "Times are topocentric UTC at the telescope, at the radio frequency in FREQ:",
    "MJD = MJDREFI + START / 86400. They are not barycentred. Subtract DM_DELAY",
    "for infinite frequency. Each rotation spans half a period either side of the",
    "middle of its on-pulse window. CENSORED runs touch a gap or the end of a scan.",
)


def write_tables(analysis: Analysis, folder: Path) -> None:
    _write(analysis.pulses, folder / "pulses.ecsv")
    samples = Table(analysis.fit.samples, meta={"format": 1, "model": analysis.fit.description})
    _write(samples[:: len(samples) // _MAX_SAMPLES + 1], folder / "samples.ecsv")
    if analysis.weak_pulses and analysis.weak_pulses.pulses:
        _write(weak_pulse_table(analysis, analysis.weak_pulses), folder / "weak_pulses.ecsv")
    if analysis.sequence is None:
        return
    runs = analysis.sequence.runs
    _write(runs_table(analysis, runs), folder / "runs.ecsv")
    if analysis.measurement and np.ma.count(analysis.pulses["mjd"]):
        _good_time_intervals(analysis, analysis.measurement, runs).writeto(folder / "gti.fits")


def runs_table(analysis: Analysis, runs: Runs) -> Table:
    first = analysis.pulses[runs.first]
    columns = {
        "state": np.where(runs.null, "null", "burst"),
        "length": runs.length,
        "censored": runs.censored,
        **{name: first[name] for name in ("file", "pulse", "mjd")},
    }
    return Table(columns, meta={"format": 1, "source": analysis.source})


def weak_pulse_table(analysis: Analysis, found: WeakPulses) -> Table:
    rotations = analysis.pulses[[pulse.row for pulse in found.pulses]]
    columns = {name: rotations[name] for name in ("file", "pulse", "mjd")}
    for name in ("phase", "width", "snr", "p_null"):
        columns[name] = [getattr(pulse, name) for pulse in found.pulses]
    return Table(columns, meta={"format": 1, "source": analysis.source})


def _write(table: Table, path: Path) -> None:
    """ECSV with astropy's header. Its own rows would take minutes for a million pulses."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        table[:0].write(file, format="ascii.ecsv")
        for first in range(0, len(table), _ROWS_AT_ONCE):
            columns = map(_cells, table[first : first + _ROWS_AT_ONCE].itercols())
            file.writelines(" ".join(row) + "\n" for row in zip(*columns, strict=True))


def _cells(column: Column) -> list[str]:
    values = np.ma.asarray(column.data).tolist()
    if column.dtype.kind != "U":
        return ['""' if value is None else str(value) for value in values]
    return ['"' + text.replace('"', '""') + '"' for text in values]


def _good_time_intervals(analysis: Analysis, measurement: Measurement, runs: Runs) -> fits.HDUList:
    day = int(np.ma.min(analysis.pulses["mjd"]))
    per_pulse = np.empty((4, len(analysis.pulses)))
    for stack in measurement.stacks:
        timing, observation = stack.scan.timing, stack.scan.observation
        start_s = timing.seconds_since(day) + (stack.summing.phase - 0.5) * timing.period_s
        mhz = np.full(start_s.size, observation.centre_mhz or np.nan)
        delay_s = dispersion_delay_s(observation.dm, mhz, np.inf)
        per_pulse[:, stack.summing.rows] = start_s, start_s + timing.period_s, mhz, delay_s
    start_s, stop_s, mhz, delay_s = per_pulse
    # A period is not constant to the last digit, and intervals must not overlap.
    following = np.append(start_s[1:], np.inf)
    stop_s = np.where(np.abs(following - stop_s) < 0.02 * (stop_s - start_s), following, stop_s)

    hdus = [fits.PrimaryHDU()]
    for name, state in (("NULLS", runs.null), ("BURSTS", ~runs.null)):
        chosen = state & np.isfinite(start_s[runs.first])
        first, last = runs.first[chosen], runs.last[chosen]
        columns = [
            fits.Column("START", "D", "s", array=start_s[first]),
            fits.Column("STOP", "D", "s", array=stop_s[last]),
            fits.Column("NPULSES", "J", array=runs.length[chosen]),
            fits.Column("CENSORED", "L", array=runs.censored[chosen]),
            fits.Column("FREQ", "D", "MHz", array=mhz[first]),
            fits.Column("DM_DELAY", "D", "s", array=delay_s[first]),
        ]
        hdus.append(fits.BinTableHDU.from_columns(columns, name=name))
    observation = measurement.stacks[0].scan.observation
    for hdu in hdus[1:]:
        hdu.header.update(
            HDUCLASS="OGIP",
            HDUCLAS1="GTI",
            HDUCLAS2="STANDARD",
            OBJECT=printable(analysis.source)[:32],
            TELESCOP=printable(observation.telescope)[:32],
            TIMESYS="UTC",
            TIMEREF="LOCAL",
            TREFPOS="TOPOCENTER",
            TIMEUNIT="s",
            MJDREFI=day,
            MJDREFF=0.0,
            TIMEZERO=0.0,
            REFFREQ=(observation.centre_mhz, "[MHz] of the first scan; FREQ has each row's"),
            NULLFMT=(1, "psrnull format version"),
        )
        for line in _GTI_NOTES:
            hdu.header.add_comment(line)
    return fits.HDUList(hdus)
