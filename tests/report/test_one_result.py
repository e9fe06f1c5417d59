"""A folder holds one whole result, whatever fails, and damage is refused by name."""

import builtins
import errno
import io
import json
import os
import shutil
import threading
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import psrnull
from psrnull import InputError, read_result
from psrnull._common.arrays import Floats
from psrnull._common.ownership import RECEIPT, Receipt
from psrnull.options import Options
from psrnull.report import outputs, saved
from psrnull.report.folder import lock_for_reading
from psrnull.report.saved import redraw_report
from psrnull.surveys.cache import Store
from psrnull.surveys.driver import run_survey
from psrnull.surveys.outcomes import Failure
from tests.formats.test_damaged_files import EDITS, edited
from tests.support import ROOT, draw, noise
from tests.survey.support import FINDING, stand_in, write_manifest

STORED = ROOT / "tests" / "stored"
NUMBERS = (".json", ".ecsv", ".npz", ".ar", ".psh")
SEEDED = settings(
    max_examples=int(os.environ.get("PSRNULL_FUZZ_EXAMPLES", 20)),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture(scope="module", autouse=True)
def _one_quick_figure():
    """Drawing is not what is tested here, and would take most of the time."""

    def write_figures(result, names, phases, pulses, folder, failures):
        for kind in ("png", "pdf"):
            outputs.atomic.write_text(
                folder / "figures" / f"sequence.{kind}", repr((phases, pulses))
            )

    with pytest.MonkeyPatch.context() as patched:
        for module in (outputs, saved):
            patched.setattr(module, "write_figures", write_figures)
        patched.setattr("psrnull.surveys.summary.write_index", index)
        patched.setattr("psrnull.studies.parts.measure_nulls_by_part", lambda *_: None)
        patched.setattr("psrnull.report.tables._MAX_SAMPLES", 20)
        yield


def index(page, plot, rows):
    for path in (page, plot):
        path.write_text(repr(rows))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Two results with the same number of pulses, and their folders."""
    home, found = tmp_path_factory.mktemp("results"), {}
    for name, fraction in (("old", 0.2), ("new", 0.7)):
        pulses = draw(pulses=60, nbin=64, snr=20, null_fraction=fraction, null_length=3).profiles
        found[name] = psrnull.run(pulses[:, 0], model="gaussian", effective_samples=100)
        found[name].write(home / name)
    return found, home


@pytest.fixture
def folder(results, tmp_path):
    return shutil.copytree(results[1] / "old", tmp_path / "out")


def contents(folder):
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    visible = (name for name in files if not any(part[0] == "." for part in name.parts))
    return {name.as_posix(): (folder / name).read_bytes() for name in visible}


@contextmanager
def failing(folder, number, for_good):
    """Fail the write with this number, and all later ones if `for_good`, as for a killed process.

    A write is any call that creates, opens to change, syncs, renames or removes a file.
    """
    calls, failed = count(), []

    def patch(owner, name, writes=lambda *_, **__: True):
        original = getattr(owner, name)

        def call(target, *arguments, **keywords):
            ours = isinstance(target, int) or str(folder) in str(target)
            counts = ours and writes(target, *arguments, **keywords)
            if counts and (next(calls) == number or (failed and for_good)):
                failed.append(target)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return original(target, *arguments, **keywords)

        patched.setattr(owner, name, call)

    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(os, "fsync", lambda _: None)
        for name in ("replace", "rename", "rmdir", "fsync"):
            patch(os, name)
        # Clearing away the files that stepped aside is one write, and not one for each.
        patch(os, "unlink", lambda path, **keywords: not keywords and os.path.lexists(path))
        patch(os, "mkdir", lambda path, *_, **__: not Path(path).exists())
        for owner in (io, builtins):
            patch(owner, "open", lambda _, mode="r", *__, **___: bool(set(mode) & set("wax+")))
        with suppress(OSError):
            yield failed


def each_failure(start, folder, action, for_good):
    """Yield after each write of `action` has failed in its turn, in a fresh copy of `start`."""
    for number in count():
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(start, folder)
        with failing(folder, number, for_good) as failed:
            action()
        if not failed:
            assert number > 15
            return
        yield


def assert_old_or_new(start, folder, action, for_good):
    shutil.copytree(start, folder)
    action()
    whole, outcomes = [contents(start), contents(folder)], set()
    for _ in each_failure(start, folder, action, for_good):
        if for_good:
            # Until then, result.json stands only beside its own numbers.
            numbers = [
                {n: f[n] for n in f if n.endswith(NUMBERS)} for f in (contents(folder), *whole)
            ]
            assert numbers[0] in numbers[1:] or not has_record(folder)
            with lock_for_reading(folder):  # as any later command does
                pass
        outcomes.add(whole.index(contents(folder)))
        assert Receipt.read(folder).find_foreign(contents(folder)) == []
    assert outcomes == {0, 1}


def has_record(folder):
    return (folder / "result.json").exists()


def test_a_run_leaves_the_old_result_or_the_new(results, tmp_path, monkeypatch):
    result, out = results[0]["new"], tmp_path / "out"
    monkeypatch.setattr(outputs, "render_page", once(outputs.render_page))  # which writes nothing
    assert_old_or_new(results[1] / "old", out, lambda: result.write(out), for_good=False)


def test_a_run_that_is_killed_leaves_one_of_them_to_the_next_command(results, tmp_path):
    result, out = read_result(results[1] / "new"), tmp_path / "out"
    assert_old_or_new(results[1] / "old", out, lambda: result.write(out), for_good=True)


def once(function):
    answers = []
    return lambda *a, **k: (answers or answers.append(function(*a, **k)) or answers)[0]


@pytest.mark.parametrize("for_good", [False, True], ids=["once", "killed"])
def test_a_report_leaves_the_old_page_or_the_new(results, tmp_path, for_good):
    start = shutil.copytree(results[1] / "old", tmp_path / "page")
    shutil.rmtree(start / "archives")
    result, out = read_result(start), tmp_path / "out"
    result = replace(result, origin=replace(result.origin, path=out))
    assert_old_or_new(start, out, lambda: redraw_report(result, None, (0, 9), False), for_good)


def test_a_result_is_read_after_a_run_that_was_killed_while_moving_in(results, folder):
    replace_file = os.replace

    def killed(source, target):
        if target == folder / "result.json":
            raise OSError(errno.EIO, "killed")
        replace_file(source, target)

    with pytest.MonkeyPatch.context() as patched, pytest.raises(OSError, match="killed"):
        patched.setattr(os, "replace", killed)
        results[0]["new"].write(folder)
    assert not has_record(folder)
    assert read_result(folder).null_fraction == results[0]["old"].null_fraction


def test_a_folder_in_the_place_of_an_output_costs_neither_itself_nor_the_result(results, folder):
    (folder / "samples.ecsv").unlink()
    (folder / "samples.ecsv").mkdir()
    (folder / "samples.ecsv" / "notes").write_text("mine")
    with pytest.raises(InputError, match=r"samples\.ecsv"):
        results[0]["new"].write(folder)
    assert read_result(folder).null_fraction == results[0]["old"].null_fraction
    with pytest.warns(UserWarning, match=r"kept as samples\.ecsv\.1\.kept"):
        results[0]["new"].write(folder, overwrite=True)
    assert read_result(folder).null_fraction == results[0]["new"].null_fraction
    assert (folder / "samples.ecsv.1.kept" / "notes").read_text() == "mine"


def test_a_report_does_not_draw_over_a_result_that_came_after_it_began(results, folder):
    earlier = read_result(folder)
    results[0]["new"].write(folder)
    before = contents(folder)
    with pytest.raises(InputError, match="has been replaced since"):
        redraw_report(earlier, None, None, overwrite=True)
    assert contents(folder) == before


def test_a_reader_waits_for_a_run_that_is_writing(results, folder, monkeypatch):
    found, replace_file = [], os.replace
    reader = threading.Thread(target=lambda: found.append(read_result(folder)))

    def slow(source, target):
        if target == folder / "pulses.ecsv":
            reader.start()
            reader.join(0.2)
        replace_file(source, target)

    monkeypatch.setattr(os, "replace", slow)
    results[0]["new"].write(folder)
    reader.join()
    assert [result.null_fraction for result in found] == [results[0]["new"].null_fraction]


@pytest.mark.parametrize("release", ["this", "1.1.0"])
@pytest.mark.parametrize("name", ["figures/data.npz", "pulses.ecsv", "samples.ecsv", "result.json"])
def test_another_runs_file_is_refused_by_name(results, folder, cli, name, release):
    if release == "this":
        (folder / RECEIPT).unlink()  # as `cp -r DIR/*` leaves it out
    else:
        record = json.loads((folder / "result.json").read_text())
        del record["output_sha256"]
        (folder / "new").write_text(json.dumps(record))
        Receipt.read(folder).move_in({"result.json": folder / "new"})
    read_result(folder)
    shutil.copy(results[1] / "new" / name, folder / name)
    status, text = cli("report", folder)
    assert (status, name in text, "from another run" in text) == (2, True, True)


def use(folder):
    """All that a saved result is asked for, short of drawing."""
    result = read_result(folder)
    return repr(result), result._repr_html_(), result.figures, result.fit.p_null.sum()


@pytest.fixture(scope="module", params=["this", "1/survey/J1234+5678", "2/result"])
def any_release(request, results, tmp_path_factory):
    """The stored ones lack their checksums here, so that the damage reaches the parsers."""
    source = results[1] / "old" if request.param == "this" else STORED / request.param
    folder = shutil.copytree(source, tmp_path_factory.mktemp("damaged") / "out")
    (folder / RECEIPT).unlink(missing_ok=True)
    return folder


@contextmanager
def holding(path, content):
    original = path.read_bytes()
    path.write_bytes(content)
    try:
        yield
    finally:
        path.write_bytes(original)


@SEEDED
@given(st.data(), EDITS)
def test_a_damaged_file_gives_a_result_or_an_input_error(any_release, data, edits):
    names = ["result.json", "pulses.ecsv", "samples.ecsv", "figures/data.npz"]
    path = data.draw(st.sampled_from([any_release / n for n in names]).filter(Path.exists))
    with holding(path, edited(path.read_bytes(), edits)), suppress(InputError):
        assert use(any_release)[0].startswith("<Result")


VALUES = st.sampled_from([None, True, -1, 0, 0.5, 1e308, 10**400, "", "\0", [], [[]], {}, {"a": 1}])


def reshaped(data, value):
    """The JSON value, with one field at any depth replaced or removed."""
    if not (value and isinstance(value, dict | list) and data.draw(st.integers(0, 5))):
        return data.draw(VALUES)
    key = data.draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    if data.draw(st.integers(0, 5)):
        value[key] = reshaped(data, value[key])
    else:
        del value[key]
    return value


@SEEDED
@given(st.data())
def test_a_record_of_another_shape_gives_a_result_or_an_input_error(any_release, data):
    path = any_release / "result.json"
    text = json.dumps(reshaped(data, json.loads(path.read_text())))
    with holding(path, text.encode()), suppress(InputError):
        assert use(any_release)[0].startswith("<Result")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda record: [record], "it is .*, and must be a set of fields"),
        (lambda record: record | {"format": "1"}, '`format` is "1", and must be a count'),
        (lambda record: record | {"warnings": "a"}, "`warnings` .* must be a list"),
        (lambda record: record | {"paper": {}}, "lacks the field `paper.null_fraction`"),
        (lambda record: record | {"components": [{"name": 1}]}, r"`components\[0\].name`"),
        (lambda record: record | {"null_fraction": {"value": 30}}, "`null_fraction.value` is 30"),
    ],
)
def test_a_field_of_another_shape_is_named(folder, change, words):
    path = folder / "result.json"
    path.write_text(json.dumps(change(json.loads(path.read_text()))))
    with pytest.raises(InputError, match=words):
        read_result(folder)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("zapped", "zipped", "lacks 'zapped'"), ("datatype: bool", "datatype: string", "`zapped`")],
)
def test_a_table_of_the_first_release_without_its_columns_is_refused(tmp_path, old, new, words):
    path = shutil.copytree(STORED / "1/survey/J1234+5678", tmp_path / "out") / "pulses.ecsv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"pulses\.ecsv cannot be read.*{words}"):
        read_result(path.parent)


def survey(manifest, out, fraction=0.3, **options):
    """A pulsar whose task meets a failing disk fails alone, as in a worker."""

    def analyse(job):
        try:
            return replace(stand_in(job), null_fraction=fraction)
        except OSError as error:
            return Failure.from_exception(error)

    def pool(task, jobs):
        return enumerate(map(analyse, jobs))

    return run_survey(manifest, out, Options(**options), pool, lambda line: None)


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    home = tmp_path_factory.mktemp("survey")
    (home / FINDING.source).mkdir()
    (home / FINDING.source / "1.ar").write_text("scan")
    manifest = write_manifest(home, [FINDING.source])
    return manifest, home / "out", survey(manifest, home / "out")


def test_a_survey_that_fails_at_any_write_shows_nothing_false_and_recovers(surveyed, tmp_path):
    (manifest, start, _), out = surveyed, tmp_path / "out"

    def again():
        return survey(manifest, out, 0.31, seed=1)

    old = contents(start)
    for _ in each_failure(start, out, again, for_good=False):
        found = contents(out)
        if "summary.ecsv" in found:
            shown = [found[name] == old[name] for name in ("summary.ecsv", "index.html")]
            assert shown in ([True, True], [False, False])
        assert [row.outcome.null_fraction for row in again()] == [0.31]
        assert b" 0.31 " in contents(out)["summary.ecsv"]


@SEEDED
@given(st.data(), EDITS)
def test_damaged_notes_of_a_survey_never_change_its_numbers(surveyed, data, edits):
    manifest, start, rows = surveyed
    shutil.rmtree(out := start.with_name("copy"), ignore_errors=True)
    shutil.copytree(start, out)
    notes = sorted(out.glob(".psrnull-cache/**/*.json"))
    path = data.draw(st.sampled_from([*notes, out / RECEIPT]))
    content = edited(path.read_bytes(), edits)
    if data.draw(st.booleans()):
        content = json.dumps(reshaped(data, json.loads(path.read_text()))).encode()
    path.write_bytes(content)
    with suppress(InputError):  # without its receipt, a summary is taken for the user's
        assert survey(manifest, out) == rows
    assert survey(manifest, out, overwrite=True) == rows


@SEEDED
@given(EDITS)
def test_a_damaged_entry_of_the_cache_is_made_again(tmp_path_factory, edits):
    store, values = Store(tmp_path_factory.mktemp("cache")), noise(2, 9)

    def entry():
        arrays = store.recall("a", dict[str, Floats], lambda: {"x": values[0], "y": values[1]})
        return {name: array.tolist() for name, array in arrays.items()}

    expected, path = entry(), store.folder / "a.npz"
    path.write_bytes(edited(path.read_bytes(), edits))
    assert entry() == expected
