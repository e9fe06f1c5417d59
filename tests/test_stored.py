"""What users stored with an earlier release still opens. Never regenerate these files."""

import json
import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import psrnull
from psrnull.formats.intensities import read_intensities
from psrnull.windows.file import read_windows
from tests.support import ROOT

STORED = ROOT / "tests" / "stored" / "1"
RUN = STORED / "survey" / "J1234+5678"
RECORD = json.loads((RUN / "result.json").read_text())
FRACTION = RECORD["null_fraction"]["value"]


def keys(record, prefix=""):
    """Every field's path, through tables and the first row of each list."""
    if isinstance(record, list):
        return keys(record[0], prefix) if record else set()
    if not isinstance(record, dict) or prefix in ("inputs.", "parameters."):
        return set()
    return {prefix + key for key in record}.union(
        *(keys(v, f"{prefix}{k}.") for k, v in record.items())
    )


def test_a_window_file_keeps_its_meaning():
    windows = read_windows(STORED / "windows.yaml")
    assert (windows.source, windows.on_pulse) == ("J1234+5678", ((0.26, 0.34),))
    assert (windows.off_pulse, windows.exclude) == (((0.76, 0.84),), ((0.95, 0.05),))
    assert windows.settings("scan.ar").zap == {3, 10, 11, 12}
    assert windows.settings("may.ar").shift == 0.25
    assert windows.settings("june.ar").skip


def test_a_pulse_table_fits_again():
    table = read_intensities(RUN / "pulses.ecsv")
    fit = psrnull.fit(table.on, table.off, scan=table.scan, rotation=table.rotation)
    assert (table.source, fit.n_pulses) == (RECORD["source"], RECORD["n_pulses"])
    assert fit.null_fraction.value == pytest.approx(FRACTION, abs=0.02)


def test_an_annotated_archive_runs_with_its_windows_and_scripts():
    archive = RUN / "archives" / "scan.ar"
    result = psrnull.run(archive, RUN / "windows.yaml", zap=RUN / "masks" / "scan.zap.psh")
    assert result.null_fraction.value == pytest.approx(fits.getval(archive, "NF"), abs=0.02)
    np.testing.assert_array_equal(
        result.pulses["zapped"], fits.getdata(archive, "NULLING")["ZAPPED"]
    )


def test_a_survey_goes_on_in_its_folder_and_keeps_every_field_and_column(cli, tmp_path):
    home = shutil.copytree(STORED, tmp_path / "home")
    assert cli("survey", home / "manifest.yaml", "-o", home / "survey", "--workers", 1)[0] == 0
    fresh = home / "survey" / RUN.name
    assert keys(RECORD) <= keys(json.loads((fresh / "result.json").read_text()))
    for name in ("../summary.ecsv", "pulses.ecsv", "runs.ecsv"):
        assert set(Table.read(RUN / name).colnames) <= set(Table.read(fresh / name).colnames)
    for name in ("gti.fits", "archives/scan.ar"):
        with fits.open(RUN / name) as before, fits.open(fresh / name) as after:
            for hdu in before:
                assert set(hdu.header) <= set(after[hdu.name].header)
    summary = Table.read(home / "survey" / "summary.ecsv")
    assert summary["null_fraction"][0] == pytest.approx(FRACTION, abs=0.02)
    length = RECORD["sequence"]["mean_null_length"]
    assert summary["mean_null_length"][0] == pytest.approx(length, rel=0.2)
