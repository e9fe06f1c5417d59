from pathlib import Path

import pytest

from psrnull.errors import InputError
from psrnull.options import Options
from psrnull.surveys.manifest import read_manifest

PLAIN = """\
pulsars:
  - name: B0834+06
    inputs: [scans/*.ar]
    windows: b.yaml
    period: 1.27
"""


@pytest.fixture
def read(tmp_path):
    home = tmp_path / "survey [2024]"
    (home / "scans").mkdir(parents=True)
    for name in ("b.ar", "a.ar", ".hidden.ar", "c [1].fits"):
        (home / "scans" / name).touch()

    def read(content):
        path = home / "survey.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_manifest(path, Options(seed=7))

    read.home = home
    return read


def test_paths_are_relative_to_the_manifest(read):
    (target,) = read(PLAIN)
    assert target.name == "B0834+06"
    assert target.inputs == (read.home / "scans/a.ar", read.home / "scans/b.ar")
    assert target.options == Options(windows=read.home / "b.yaml", period=1.27, seed=7)


@pytest.mark.parametrize(
    "variant",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "  # note\n\n"),
        "The 2024 census\n" + PLAIN,
        PLAIN.replace("pulsars", "PULSARS").replace("name", "Name"),
        PLAIN.replace("1.27", "1,27"),
        PLAIN.replace("windows: ", "windows = "),
        PLAIN.replace("    ", "\t"),
        PLAIN.replace("  ", "\t"),
        PLAIN.replace("  ", "\t").replace("- ", "-\t"),
        PLAIN.replace("  ", "\u00a0\u00a0"),
        PLAIN.replace("B0834+06", "“B0834+06”"),
        PLAIN.replace("[scans/*.ar]", "scans/*.ar"),
        PLAIN.replace("scans/*", "scans\\*"),
        PLAIN.replace("[scans/*.ar]", "['**/*.ar', scans/a.ar]"),
    ],
)
def test_a_manifest_reads_the_same_however_it_was_saved(read, variant):
    assert read(variant) == read(PLAIN)


@pytest.mark.parametrize("name", ["0834", "1e3", "no", "2024-01-01", "1_000"])
def test_names_stay_as_they_were_typed(read, name):
    assert read(PLAIN.replace("B0834+06", name))[0].name == name


def test_a_name_with_brackets_is_not_a_pattern(read):
    (target,) = read(PLAIN.replace("[scans/*.ar]", "scans/c [1].fits"))
    assert target.inputs == (read.home / "scans/c [1].fits",)


@pytest.mark.parametrize("name", ["obs_12:00:00.ar", "name=a.ar", "a – b.ar"])
def test_valid_yaml_is_never_altered(read, name):
    (read.home / name).touch()
    (target,) = read(PLAIN.replace("[scans/*.ar]", f"\n      - {name}"))
    assert target.inputs == (read.home / name,)


def test_a_pattern_that_matches_nothing_fails_only_its_pulsar(read):
    good, bad = read(PLAIN + "  - {name: J1, inputs: [scans/a.ar, lost/*.ar]}")
    assert good.failure is None
    assert "lost/*.ar" in bad.failure.reason


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "is empty"),
        ("pulsars:\n\t\t- name: A\n\tinputs: a.ar", "indented with tabs"),
        ("pulsars: []", "lists no pulsars"),
        ("pulsars: [B0834+06]", "not of the form `key: value`"),
        ("pulsars: [{name: A}]", "has no `inputs`"),
        ("pulsars: [{inputs: a.ar}]", "has no `name`"),
        ('pulsars: [{name: A, inputs: "a\\0.ar"}]', "not a file name"),
        (PLAIN.replace("windows", "window"), "line 4.*\n.*Did you mean `windows`"),
        (PLAIN.replace("1.27", "1270 ms"), "not a number"),
        (PLAIN.replace("period: 1.27", "dm: 1,778"), "Write 1.778 or 1778"),
        (PLAIN.replace("[scans/*.ar]", "*.ar"), "Put quotes around text"),
        (PLAIN + "  - {name: b0834+06, inputs: a.ar}", "line 6: b0834\\+06 is listed twice"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(read, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(content)


def test_a_manifest_that_expands_without_bound_is_refused(read):
    levels = [f"- &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 30)]
    for bomb in ["\n".join(["- &a0 [x]", *levels]), "  &a [*a]", "  " + "[" * 5000]:
        with pytest.raises(InputError, match="expands to more than"):
            read(f"pulsars:\n{bomb}")


def test_tags_construct_nothing(read):
    with pytest.raises(InputError, match="is a list or a table"):
        read(PLAIN.replace("B0834+06", "!!python/object/apply:os.getenv [HOME]"))


def test_the_manuals_example_is_understood(read):
    manual = (Path(__file__).parents[2] / "docs" / "observatory.md").read_text()
    for name in ("2024/B0834+06/a.ar", "2025/B0834+06/b.ar", "raw/may/guppi_J0323_1.fits"):
        (read.home / name).parent.mkdir(parents=True)
        (read.home / name).touch()
    folded, raw = read(manual.split("```yaml\n")[1].split("```")[0])
    assert [path.name for path in folded.inputs] == ["a.ar", "b.ar"]
    assert raw.options.polyco == read.home / "polycos/J0323+3944.dat"
