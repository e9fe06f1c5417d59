"""What a run leaves in its folder."""

import errno
import json
import re
import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import psrnull
from psrnull import InputError
from psrnull.formats.registry import open_archive
from psrnull.options import Options
from psrnull.report import outputs
from psrnull.report.archives import write_archives
from psrnull.report.layout import name_run_outputs
from psrnull.report.provenance import Provenance
from tests.support import ROOT, draw, record_of, saved, tool

HOSTILE = "../<b>$\\x$ 'é\nzap chan 0"
NAME = "<i>a: b+c #1.ar"
SCAN = draw(nchan=8, pulses=120, snr=12)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    home = tmp_path_factory.mktemp("run")
    profiles = SCAN.profiles.copy()
    profiles[:, 2] *= 5
    profiles[7, :, 150:160] += 5
    profiles[9, 4, 200] += 50
    path = saved(home / NAME, profiles, source=HOSTILE)
    before = path.read_bytes()
    result = psrnull.run(path, output=home / "out", components="auto")
    assert path.read_bytes() == before
    assert sorted(item.name for item in home.iterdir()) == [NAME, "out"]
    return result, home / "out"


def only(folder, pattern):
    (path,) = folder.glob(pattern)
    return path


def test_the_json_holds_the_result_and_lists_every_output(run):
    result, folder = run
    record = json.loads((folder / "result.json").read_text())
    assert record["null_fraction"] == vars(result.null_fraction)
    assert (record["format"], record["n_pulses"], record["n_zapped"]) == (1, 119, 1)
    assert record["sequence"]["mean_null_length"] == pytest.approx(5, rel=0.5)
    for key in ("ritchings", "em"):
        assert record[key] == pytest.approx(SCAN.null.mean(), abs=0.15)
    visible = {p.relative_to(folder).as_posix() for p in folder.rglob("[!.]*") if p.is_file()}
    assert visible == {*record["files"], "result.json"}
    for name in ("stack", "histogram", "corner", "criteria", "windows", "profiles", "zaps"):
        assert {f"figures/{name}.png", f"figures/{name}.pdf"} <= visible


def test_the_report_is_self_contained_and_text_from_files_stays_text(run):
    page = (run[1] / "report.html").read_text()
    assert not re.search(r"""(src|href)=["'](?!data:|#)[^"']*:""", page)
    assert not re.search(r"""src=["'](?!data:)""", page)
    assert "&lt;b&gt;" in page
    assert not re.search("<[bi]>", page)
    assert page.index("Nulling fraction") < page.index("<img")


def test_fitting_the_pulse_table_gives_the_same_result(run, cli, tmp_path):
    result, folder = run
    table = Table.read(folder / "pulses.ecsv")
    assert table.colnames[:7] == ["file", "pulse", "mjd", "on", "off", "zapped", "p_null"]
    for name in set(table.colnames) - {"reason", "state"}:  # where "" reads as masked
        assert table[name].tolist() == result.pulses[name].tolist()
    flags = "--components", "auto", "--no-figures"
    assert cli("fit", folder / "pulses.ecsv", "-o", tmp_path, *flags)[0] == 0
    again = json.loads((tmp_path / "result.json").read_text())
    assert (again["null_fraction"], again["source"]) == (vars(result.null_fraction), result.source)


@pytest.mark.parametrize("name", ["pulses", "runs", "profiles"])
def test_a_table_reads_as_if_astropy_had_written_it(run, tmp_path, name):
    getattr(run[0], name).write(tmp_path / "own.ecsv")
    ours, theirs = Table.read(run[1] / f"{name}.ecsv"), Table.read(tmp_path / "own.ecsv")
    assert (ours.colnames, dict(ours.meta)) == (theirs.colnames, dict(theirs.meta))
    for a, b in zip(ours.itercols(), theirs.itercols(), strict=True):
        assert (a.dtype, a.description, a.tolist()) == (b.dtype, b.description, b.tolist())


def test_the_saved_windows_and_mask_reproduce_the_run(run, without_parts):
    result, folder = run
    again = psrnull.run(folder.parent / NAME, folder / "windows.yaml", components="auto")
    assert again.null_fraction == result.null_fraction
    masked = psrnull.run(folder.parent / NAME, zap=only(folder, "masks/*.zap.psh"), rfi=False)
    assert masked.null_fraction.value == pytest.approx(result.null_fraction.value, abs=0.01)
    assert np.flatnonzero(masked.pulses["zapped"]).tolist() == [7]


@pytest.fixture(scope="module", params=["band-averaged", "full"])
def annotated(request, run, tmp_path_factory):
    result, folder = run
    if request.param == "full":
        folder = tmp_path_factory.mktemp("full")
        write_archives(
            result.origin.analysis, result.origin.analysis.measurement, folder, full=True
        )
    return only(folder, "archives/*"), 8 if request.param == "full" else 1


def test_an_annotated_archive_holds_the_result_and_is_valid_input(run, annotated, without_parts):
    result, (path, nchan) = run[0], annotated
    assert open_archive(path).nchan == nchan
    assert fits.getval(path, "NF") == pytest.approx(result.null_fraction.value, abs=1e-6)
    np.testing.assert_array_equal(fits.getdata(path, "NULLING")["P_NULL"], result.fit.p_null)
    again = psrnull.run(path, run[1] / "windows.yaml")
    assert again.null_fraction.value == pytest.approx(result.null_fraction.value, abs=0.005)
    np.testing.assert_allclose(again.pulses["mjd"], result.pulses["mjd"], rtol=0, atol=1e-10)


def test_the_fits_files_pass_fitsverify(run, annotated):
    for path in (annotated[0], run[1] / "gti.fits"):
        assert "verification OK" in tool("fitsverify", "-q", path.name, cwd=path.parent)


def test_an_annotated_archive_loads_in_psrchive(annotated, psrchive):
    ours, theirs = (psrnull.load(annotated[0], backend) for backend in ("builtin", "psrchive"))
    np.testing.assert_allclose(ours.data, theirs.data, rtol=1e-5)


@pytest.mark.parametrize("kind", ["nulls", "bursts", "zap"])
def test_psrsh_runs_the_scripts(run, tmp_path, kind):
    result, folder = run
    shutil.copy(folder.parent / NAME, tmp_path / "a.ar")
    tool("psrsh", only(folder, f"masks/*.{kind}.psh"), "-e", "out", tmp_path / "a.ar")
    kept = open_archive(tmp_path / "a.out").weights > 0
    p_null = result.fit.p_null
    expected = {"nulls": p_null > 0.5, "bursts": p_null <= 0.5, "zap": np.isfinite(p_null)}[kind]
    np.testing.assert_array_equal(kept.any(axis=1), expected)
    assert kind != "zap" or not (kept[:, 2].any() or kept[9, 4])


def test_the_good_time_intervals_hold_the_pulses_of_their_state(run):
    result, folder = run
    for name, state in (("NULLS", True), ("BURSTS", False)):
        rows, header = fits.getdata(folder / "gti.fits", name, header=True)
        assert (header["TIMESYS"], header["REFFREQ"]) == ("UTC", 820)
        seconds = (np.asarray(result.pulses["mjd"])[:, None] - header["MJDREFI"]) * 86400
        inside = ((rows["START"] < seconds) & (seconds < rows["STOP"])).any(axis=1)
        np.testing.assert_array_equal(
            inside,
            ((record_of(result.origin.analysis, "sequence").p_null > 0.5) == state)
            & ~result.pulses["zapped"],
        )


def test_an_output_among_the_inputs_is_refused(run):
    folder = run[1]
    with pytest.raises(InputError, match="would be replaced"):
        psrnull.run(folder / "archives", output=folder)


def test_a_kill_file_that_paz_names_counts_as_an_input(tmp_path):
    (tmp_path / "zap.paz").write_text("paz -z 1\npaz -k bad.kill")
    (tmp_path / "bad.kill").write_text("3 4")
    provenance = Provenance.record_command(
        "run", [], Options.from_keywords(zap=tmp_path / "zap.paz")
    )
    assert provenance.sizes[str(tmp_path / "bad.kill")] == 3


def test_a_full_disk_leaves_the_earlier_outputs_as_they_were(run, tmp_path, cli, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    folder = shutil.copytree(run[1], tmp_path / "out")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    monkeypatch.setattr(outputs, "write_figures", full)
    status, text = cli("run", run[1].parent / NAME, "-o", folder, "--model", "gaussian")
    assert (status, "No space left" in text) == (1, True)
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


def test_every_output_was_foreseen_by_the_check_for_the_users_files(run):
    listed = json.loads((run[1] / "result.json").read_text())["files"]
    assert set(listed) <= set(name_run_outputs([run[1].parent / NAME]))


def list_keys(field):
    """The keys at every depth of result.json, but for those that name files or constants."""
    if isinstance(field, list):
        return {key for item in field for key in list_keys(item)}
    if not isinstance(field, dict):
        return set()
    named_by_the_run = {"inputs", "input_sha256", "output_sha256", "versions", "parameters"}
    opaque = {*named_by_the_run, "thresholds", "constants", "left_out"}
    return {*field}.union(*(list_keys(field[key]) for key in field.keys() - opaque))


def test_the_manual_names_every_file_field_and_column(run):
    result, folder = run
    # The page on states has the keys of the modes, and the columns of profiles.ecsv.
    manual = "".join((ROOT / "docs" / page).read_text() for page in ("outputs.md", "states.md"))
    named = set(re.findall(r"`(\w[\w.]*)/?`", manual))
    with_errors = {f"{name}_{end}" for name in named for end in ("sigma", "low", "high")}
    written = list_keys(result.numbers)
    written |= {name.partition("/")[0] for name in result.numbers["files"]}
    for path in set(folder.glob("*.ecsv")) - {folder / "samples.ecsv"}:
        written |= set(Table.read(path).colnames)
    assert written - named - with_errors == set()
