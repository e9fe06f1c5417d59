"""The tables among the outputs: pulses, posterior samples, runs, their times, and weak pulses."""

from pathlib import Path

import numpy as np
from astropy.table import Column, Table

from psrnull.pulses.rotations import is_timed
from psrnull.report.gti import good_time_intervals
from psrnull.studies.analysis import Analysis
from psrnull.studies.sequence import Runs
from psrnull.studies.weak_pulses import WeakPulses

_MAX_SAMPLES = 20_000
_ROWS_AT_ONCE = 5000


def write_tables(analysis: Analysis, folder: Path) -> None:
    write_table(analysis.pulses, folder / "pulses.ecsv")
    samples = Table(analysis.fit.samples, meta={"format": 1, "model": analysis.fit.description})
    write_table(samples[:: len(samples) // _MAX_SAMPLES + 1], folder / "samples.ecsv")
    if analysis.weak_pulses and analysis.weak_pulses.pulses:
        write_table(weak_pulse_table(analysis, analysis.weak_pulses), folder / "weak_pulses.ecsv")
    if analysis.sequence is None:
        return
    runs = analysis.sequence.runs
    write_table(runs_table(analysis, runs), folder / "runs.ecsv")
    stacks = analysis.measurement.stacks if analysis.measurement else ()
    if any(is_timed(stack.scan.timing) for stack in stacks):
        day = int(np.ma.min(analysis.pulses["mjd"]))
        hdus = good_time_intervals(analysis.source, stacks, runs, day)
        hdus.writeto(folder / "gti.fits")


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


def write_table(table: Table, path: Path) -> None:
    """ECSV with astropy's header. Its own rows would take minutes for a million pulses."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        table[:0].write(file, format="ascii.ecsv")
        for first in range(0, len(table), _ROWS_AT_ONCE):
            columns = map(_cells, table[first : first + _ROWS_AT_ONCE].itercols())
            file.writelines(" ".join(row) + "\n" for row in zip(*columns, strict=True))


def _cells(column: Column) -> list[str]:
    values = np.asarray(column).tolist()
    if column.dtype.kind == "U":
        quoted = {text: '"' + text.replace('"', '""') + '"' for text in set(values)}
        cells = [quoted[text] for text in values]
    else:
        cells = list(map(str, values))
    for row in np.flatnonzero(np.ma.getmaskarray(column)):
        cells[row] = '""'
    return cells
