"""Against the real PSRCHIVE: its bindings, and what its programs write."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import psrnull
from psrnull import InputError
from psrnull.formats import psrchive_backend
from psrnull.formats.archive import Dispersion
from psrnull.formats.registry import open_archive
from psrnull.notices import list_texts
from psrnull.prepare.loader import Loader
from tests.studies.test_averages import BAND, assert_as_made, averaged, observed
from tests.support import SAMPLES, noise, saved, tool

SAMPLE = SAMPLES / "J1234+5678_60000.ar"


def assert_same(first, second):
    np.testing.assert_array_equal(first.zapped, second.zapped)
    np.testing.assert_allclose(first.data, second.data, atol=1e-3 * first.data.std(axis=1).max())
    a, b = first.scan, second.scan
    np.testing.assert_allclose(a.timing.mjd, b.timing.mjd, rtol=0, atol=1e-10)
    assert (a.observation.source, a.dispersion) == (b.observation.source, b.dispersion)


@pytest.mark.parametrize(
    "name",
    [
        *("dspsr/timer/timer.ar", "dspsr/coherence/coherence.ar", "dspsr/stokes/stokes.ar"),
        *("dspsr/smeared/smeared.ar", "dspsr/interference/interference.ar.pazi"),
        *("dspsr/per_pulse", "real/pulsars/B1839-04/data.zapped.gg"),
    ],
)
def test_both_backends_read_the_same(shared, psrchive, name):
    assert_same(psrnull.load(shared / name, "builtin"), psrnull.load(shared / name, "psrchive"))


def test_both_backends_give_the_same_fraction(psrchive, monkeypatch, without_parts):
    monkeypatch.setattr(psrchive_backend, "_RESIDENT_BYTES", 2**19)
    values = [
        psrnull.run(SAMPLE, backend=b, model="gaussian").null_fraction.value
        for b in ("builtin", "psrchive")
    ]
    assert values[0] == pytest.approx(values[1], abs=0.003)


@pytest.mark.parametrize(("circular_feed", "derotated"), [(False, False), (True, True)])
def test_both_backends_write_the_same_archives_of_the_states(
    psrchive, tmp_path, circular_feed, derotated
):
    receiver = (("FRONTEND", "Rcvr_800"), ("FD_HAND", 1), ("FD_SANG", 45.0), ("BE_PHASE", 1))
    band = replace(BAND, ra="12:34:00.0", dec="+56:07:08.0", site_m=(882589.6, -4924872.3, 3.9e6))
    band = replace(band, circular_feed=circular_feed, instrument=receiver)
    band = replace(band, rm=60.0, derotated=derotated, calibrated=derotated)
    path = observed(tmp_path / "a.ar", band, "Coherence")
    written = []
    for backend in ("builtin", "psrchive"):
        (folder := tmp_path / backend).mkdir()
        assert_as_made(averaged(path, folder, loader=Loader(backend), backend=backend))
        written.append(open_archive(folder / "states/a.A.ar", "builtin"))
    ours, theirs = (replace(archive.observation, ra="", dec="") for archive in written)
    # The bindings also state the settings that the file left at their defaults.
    assert set(ours.instrument) <= set(theirs.instrument)
    assert ours == replace(theirs, instrument=ours.instrument)
    assert (theirs.rm, theirs.derotated, theirs.calibrated) == (60, derotated, derotated)
    assert theirs.site_m == band.site_m
    assert set(receiver) <= set(theirs.instrument)
    np.testing.assert_allclose(*(archive.read(np.array([0]), 4) for archive in written), atol=0.01)


def test_the_bindings_do_not_lose_a_warning_about_the_file(psrchive, tmp_path):
    with fits.open(path := saved(tmp_path / "a.ar", noise(4, 2, 16)), "update") as hdus:
        table, column = hdus["SUBINT"], fits.Column("AUX_DM", "D", array=np.ones(4))
        hdus["SUBINT"] = fits.BinTableHDU.from_columns(table.columns + column, table.header)
    assert "aux_dm" in [notice.code for notice in open_archive(path, "psrchive").notices]


def test_a_compressed_archive_is_not_read_without_its_history(psrchive, tmp_path):
    (tmp_path / "a.ar.gz").write_bytes(gzip.compress(SAMPLE.read_bytes(), 1))
    with pytest.raises(InputError, match="is compressed"):
        psrnull.load(tmp_path / "a.ar.gz")


def test_an_archive_in_memory_is_read_as_it_stands_and_left_alone(psrchive, without_parts):
    archive = psrchive.Archive.load(str(SAMPLE))
    archive.get_Integration(5).uniform_weight(0.0)
    before = archive.get_data()
    assert np.flatnonzero(psrnull.load(archive).zapped).tolist() == [5]
    assert psrnull.run(archive, model="gaussian").pulses["zapped"][5]
    np.testing.assert_array_equal(archive.get_data(), before)


def test_a_format_that_only_psrchive_reads_goes_to_it(psrchive, tmp_path):
    lines = [f"{index} {value}\n" for index, value in enumerate(noise(64))]
    (tmp_path / "a.asc").write_text("".join(["820 64 J1234+5678 1.0\n", *lines]))
    np.testing.assert_allclose(psrnull.load(tmp_path / "a.asc").data, noise(1, 64), atol=1e-3)
    with pytest.raises(InputError, match="unknown format"):
        psrnull.load(tmp_path / "a.asc", "builtin")


def test_dedispersion_by_pam_is_undone_along_the_series(shared, psrchive, tmp_path):
    original = shared / "dspsr" / "smeared" / "smeared.ar"
    tool("pam", "-D", "-e", "D", "-u", tmp_path, original)
    in_memory = psrchive.Archive.load(str(original))
    in_memory.dedisperse()
    window = slice(69, 90)
    expected = psrnull.load(original).data[2:-2, window].sum(axis=1)
    for source in (tmp_path / "smeared.D", in_memory):
        stack = psrnull.load(source)
        assert stack.scan.dispersion is Dispersion.ROTATED
        assert np.corrcoef(stack.data[2:-2, window].sum(axis=1), expected)[0, 1] > 0.999


def test_a_band_summed_after_pam_warns_that_pulses_are_mixed(shared, tmp_path, without_parts):
    folder = shared / "dspsr" / "smeared"
    tool("pam", "-DF", "-e", "F", "-u", tmp_path, folder / "smeared.ar")
    result = psrnull.run(tmp_path / "smeared.F", folder / "windows.yaml", model="gaussian")
    assert any("nulling fraction is too low" in warning for warning in result.warnings)


@pytest.mark.parametrize("epoch", [[], ["-cepoch", "start"]])
def test_subintegrations_that_dspsr_cut_inside_the_profile_are_warned_about(
    shared, tmp_path, epoch
):
    raw = sorted((shared / "dspsr" / "search").glob("*.fits"))[0]
    tool(
        "dspsr",
        "-s",
        "-A",
        "-c",
        1.3651,
        "-D",
        65.2,
        "-b",
        256,
        *epoch,
        "-O",
        "a",
        raw,
        cwd=tmp_path,
    )
    warnings = list_texts(psrnull.load(tmp_path / "a.ar").scan.notices)
    assert any("start at phase" in warning for warning in warnings) == (not epoch)


@pytest.mark.parametrize("flags", ["-t", "-tA", "-tAKwG"])
def test_what_pdv_prints_is_read(tmp_path, flags):
    (dump := tmp_path / "dump").write_text(tool("pdv", flags, "-R", "-F", SAMPLE))
    np.testing.assert_allclose(psrnull.load(dump).data, psrnull.load(SAMPLE).data, atol=2e-3)


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """The module that a new helper process finds, in place of any real bindings."""
    monkeypatch.syspath_prepend(tmp_path)
    psrchive_backend.stop_reader()
    yield tmp_path / "psrchive.py"
    psrchive_backend.stop_reader()


def test_asking_for_missing_bindings_says_how_to_get_them(stand_in):
    stand_in.write_text("raise ModuleNotFoundError('psrchive')")
    with pytest.raises(InputError, match="conda-forge psrchive"):
        psrnull.load(SAMPLE, "psrchive")


CRASH = """
import os, resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
class Archive:
    load = staticmethod(lambda path: os.abort())
"""


@pytest.mark.parametrize(
    ("bindings", "cause"),
    [
        ("raise ImportError('libpsrbase.so is missing')", r"do not load \(libpsrbase"),
        ("raise AttributeError('_ARRAY_API not found')", r"do not load \(_ARRAY_API"),
        (CRASH, r"bindings crashed \(Abort"),
    ],
)
def test_broken_bindings_name_themselves_and_the_file(tmp_path, stand_in, bindings, cause):
    stand_in.write_text(bindings)
    (tmp_path / "scan.epn").write_bytes(b"in a format that only PSRCHIVE might read")
    with pytest.raises(InputError, match=cause) as refused:
        psrnull.load(tmp_path / "scan.epn")
    assert "scan.epn" in refused.value.problem
