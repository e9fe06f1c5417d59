import re
from dataclasses import replace

import pytest
import yaml

from psrnull import InputError
from psrnull.windows.definition import ScanSettings, Windows, convert_ranges_to_mask
from psrnull.windows.file import (
    format_window_file,
    read_pulsar_windows,
    read_windows,
    write_windows,
)
from tests.support import ROOT, WINDOWS


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "w.yaml").write_bytes(text.encode(encoding))
    return read_windows(path)


@pytest.mark.parametrize(
    "text",
    [
        "on_pulse: [0.26, 0.34]\r\noff_pulse: [0.76, 0.84]  # quiet\r\n",
        "on: [0.26, 0.34]\noff: [[0.76, 0.84]]\nexclude:\n",
        "My windows\n\nOn-Pulse:\t[0,26; 0,34]\nOFF PULSE: [0,76, 0,84]\n",
        "on_pulse = 0.26-0.34\noff_pulse:0.76 to .84\n",
        "on_pulse:\n  - 0.26\n  - 0.34\noff_pulse:\n- - 0.76\n  - 8.4e-1\n",
        '{"on_pulse": ["0.26", "0.34"], "off_pulse": [0.76, 0.84e0]}',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_windows_as_people_type_them_are_the_same(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == WINDOWS


@pytest.mark.parametrize("typed", ["[0.96, 0.04]", "[-0.04, 0.04]", "[0.96, 1.04]"])
def test_a_window_may_wrap(tmp_path, typed):
    assert read(tmp_path, f"on: {typed}").on_pulse == ((0.96, 0.04),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("on_pulse: [69, 90]", "looks like bins or degrees"),
        ("on_pulse: [97 deg, 126 deg]", "divide degrees by 360"),
        ("on_pulse: [0.2, 0.3]\nof_pulse: [0.5, 0.6]", "(?s)line 2.*Did you mean `off_pulse`"),
        ("on: [0.2, 0.3]\non_pulse: [0.5, 0.6]", "given twice"),
        ("on_pulse: [0.2, 0.3, 0.4]", "not a start and an end"),
        ("on_pulse: [0.2, 0.2]", "holds no bin"),
        ("off_pulse: [0.2, 0.3]", "no on_pulse"),
        ("on_pulse: [0.2, 0.3", "not valid YAML"),
        ("on_pulse: !!python/object/apply:os.getpid []\nformat: 4", "up to format 3"),
        ("on: [0.2, 0.3]\nscans: {a: {zap: 1-5, keep: 4}}", "pulse 4 is in both"),
        ("on: [0.2, 0.3]\nscans: {a: {zap_channels: 2, keep_channels: 2}}", "channel 2 is in both"),
        ("on: [0.2, 0.3]\nscans: {a: {zap_channels: 820.5}}", "not a channel number"),
        ("on: [0.2, 0.3]\nscans: {a: {nchan: many}}", "not a number of channels"),
        ("exclude 0.78 0.84\non: [0.2, 0.3]", "line 1.*has no colon"),
        ("# mine\nexlcude 0.78-0.84\non: [0.2, 0.3]", "line 2.*has no colon"),
        ("source B0834+06\non: [0.2, 0.3]", "line 1.*has no colon"),
        ("", "empty"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_what_is_written_reads_back_and_is_plain_yaml(tmp_path):
    scans = {
        'odd: "name" #1 é.ar': ScanSettings(-1e-5, frozenset({0, 27, 28, 29})),
        "faint.ar": ScanSettings(skip=True),
    }
    windows = Windows(((0.96, 0.04), (0.5, 0.55)), ((0.2, 0.33),), ((0.7, 1.0),), "B1133+16", scans)
    write_windows(path := tmp_path / "w.yaml", windows)
    assert read_windows(path) == windows
    assert yaml.safe_load(path.read_text())["off_pulse"] == [0.2, 0.33]


@pytest.mark.parametrize("shift", [None, 0.0, -0.42])
@pytest.mark.parametrize("zap", [frozenset(), frozenset({3})])
@pytest.mark.parametrize("skip", [False, True])
def test_no_setting_of_a_scan_erases_another(tmp_path, shift, zap, skip):
    windows = WINDOWS.with_settings("may.ar", ScanSettings(shift, zap, skip))
    write_windows(path := tmp_path / "w.yaml", windows)
    assert read_windows(path) == windows


@pytest.mark.parametrize(
    ("key", "version"), [("zap", 1), ("keep", 2), ("zap_channels", 2), ("keep_channels", 2)]
)
def test_a_file_has_the_oldest_format_that_holds_it(tmp_path, key, version):
    windows = WINDOWS.with_settings("may.ar", ScanSettings(**{key: frozenset({0, 4, 5})}))
    write_windows(path := tmp_path / "w.yaml", windows)
    assert read_windows(path) == windows
    assert yaml.safe_load(path.read_text())["format"] == version


def test_an_automatic_exclusion_stays_so_until_it_is_changed_by_hand(tmp_path):
    found, own = (0.2344, 0.3633), (0.9, 0.95)
    windows = replace(WINDOWS, exclude=(own, found), auto_exclude=(found,))
    write_windows(path := tmp_path / "w.yaml", windows)
    assert read_windows(path) == windows
    assert yaml.safe_load(path.read_text())["format"] == 3
    path.write_text(path.read_text().replace("0.3633", "0.31", 1))
    changed = read_windows(path)
    assert (changed.own_exclude, changed.auto_exclude) == ((own, (0.2344, 0.31)), ())


@pytest.mark.parametrize("version", ["1", "2"])
def test_a_stored_file_is_written_again_as_it_was(version):
    path = ROOT / "tests" / "stored" / version / "windows.yaml"
    heading = path.read_text().splitlines()[:1]
    assert format_window_file(read_windows(path), heading) == path.read_text()


def test_a_stored_file_of_format_2_keeps_its_meaning():
    settings = read_windows(ROOT / "tests" / "stored" / "2" / "windows.yaml").get_settings(
        "scan.ar"
    )
    assert settings == ScanSettings(0.25, {3, 10, 11, 12}, False, {44}, {0, 1, 9}, {3}, 16)


@pytest.mark.parametrize("title", ["", "Windows for PSR 1133+16, May 2024\n"])
@pytest.mark.parametrize("name", ["scan-2024-05-01-12:00:00.ar", "dm=30.ar", "May – Jo’s.ar"])
def test_a_scans_name_is_not_mended(tmp_path, title, name):
    windows = read(tmp_path, f"{title}on: [0.1, 0.2]\nscans:\n  {name}: {{skip: true}}")
    assert list(windows.scans) == [name]


def test_a_folder_gives_the_file_that_bears_the_pulsars_name(tmp_path):
    write_windows(tmp_path / "B1133+16.yaml", WINDOWS)
    assert read_pulsar_windows(tmp_path, "PSR 1133+16") == WINDOWS
    assert read_pulsar_windows(tmp_path, "B0834+06") is None


def test_another_pulsars_windows_are_refused(tmp_path):
    read(tmp_path, "source: B1133+16\non: [0.1, 0.2]")
    with pytest.raises(InputError, match=r"for B1133\+16, and the data are of B0834\+06"):
        read_pulsar_windows(tmp_path / "w.yaml", "B0834+06")


def test_a_bin_belongs_to_a_window_when_its_centre_does():
    assert convert_ranges_to_mask(((0.11, 0.34), (0.9, 0.06)), 10).nonzero()[0].tolist() == [
        0,
        1,
        2,
        9,
    ]


ANNOTATED = """\
Windows for the May campaign
# by eye

off: 0,76 to 0,84   # quiet
# both pulses
on:
  - [0.26, 0.34]  # main pulse
  - [0.55, 0.60]  # interpulse
exclude: [0.9, 0.95]  # a spike
scans:
  # cloudy
  'no #1.ar': {skip: true}  # see the log
  may.ar:
    zap:
      - 3  # lightning
      - 40-45  # radar
# to do: June
"""


def test_comments_stay_with_what_they_are_about_or_with_a_record_of_it(tmp_path):
    windows = replace(read(tmp_path, ANNOTATED), on_pulse=((0.1, 0.2), (0.56, 0.62)), exclude=())
    windows = windows.with_settings("may.ar", ScanSettings(zap=frozenset({1, 3, 45, 46})))
    for _ in range(2):
        write_windows(windows.path, windows)
        assert read_windows(windows.path) == windows
        assert windows.path.read_text().splitlines() == [
            "# Windows for the May campaign",
            "# by eye",
            "",
            "format: 1",
            "# both pulses",
            "on_pulse:",
            "  - [0.1, 0.2]",
            "  # - [0.26, 0.34]  # main pulse",
            "  - [0.56, 0.62]  # interpulse",
            "off_pulse: [0.76, 0.84]  # quiet",
            "# exclude: [0.9, 0.95]  # a spike",
            "scans:",
            "  # cloudy",
            '  "no #1.ar": {skip: true}  # see the log',
            '  "may.ar":',
            "    zap:",
            "      - 1",
            "      - 3  # lightning",
            "      - 45-46  # radar",
            "# to do: June",
        ]


@pytest.mark.parametrize(
    "text",
    [
        "on_pulse:\n  - 0.26\n  - 0.34\noff_pulse:\n- - 0.76\n  - 8.4e-1\nexclude:",
        '---\n{"on_pulse": [\n"0.26",\n"0.34"\n],\n"scans": {"a":\n{"zap": [1,\n2]}}\n}\n...',
        "on: &a [0.2, 0.3]\nexclude: *a\nscans:\n  a: &b\n    zap: 1\n  b: *b\n  c:",
        "on_pulse = 0.26-0.34\nscans:\n\ta:\n\t\tkeep: 4",
        "on_pulse: [0.2, 0.3\nnot: [valid",
        "on_pulse: [69, 90]\nunknown: key",
    ],
)
@pytest.mark.parametrize("scans", [{}, {"a": ScanSettings(zap=frozenset({2}))}])
def test_no_comment_is_lost_from_a_file_of_any_shape(tmp_path, text, scans):
    lines = text.splitlines()
    commented = "".join(f"# above {n}.\n{line} # beside {n}.\n" for n, line in enumerate(lines))
    (path := tmp_path / "w.yaml").write_text(commented)
    write_windows(path, windows := replace(WINDOWS, scans=scans))
    assert read_windows(path) == windows
    before, after = (sorted(re.findall(r"# \w+ \d+\.", t)) for t in (commented, path.read_text()))
    assert before == after


@pytest.mark.parametrize("version", ["1", "2"])
def test_saving_over_a_stored_file_adds_nothing_to_it(tmp_path, version):
    stored = (ROOT / "tests" / "stored" / version / "windows.yaml").read_text()
    windows = read(tmp_path, stored)
    write_windows(windows.path, windows)
    assert windows.path.read_text() == stored
