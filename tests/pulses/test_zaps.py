import numpy as np
import pytest

from psrnull import InputError
from psrnull.formats.registry import open_archive
from psrnull.formats.zapfile import mask_script, read_zaps
from psrnull.pulses.scans import arrange
from psrnull.pulses.zaps import apply_zaps
from tests.support import noise, saved, scan_from, tool

SCAN = scan_from(noise(10, 8, 16))  # channels from 887.5 down to 712.5 MHz


def zapped(tmp_path, text, scans=(SCAN,), encoding="utf-8"):
    (path := tmp_path / "zaps").write_bytes(text.encode(encoding))
    return [scan.weights == 0 for scan in apply_zaps(scans, read_zaps(path))[0]]


def mask(subints=(), channels=(), cells=()):
    expected = np.zeros((10, 8), bool)
    expected[list(subints)] = expected[:, list(channels)] = True
    for cell in cells:
        expected[cell] = True
    return expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('paz -z "1 2 5" -w "3 99" -e pazi scan.ar', mask([3], [1, 2, 5])),
        ('paz -Z "1 2" \\\n  -W "7 9" -m', mask([7, 8, 9], [1, 2])),
        ("paz -z “1 2” -I -w 4", mask(cells=[(4, 1), (4, 2)])),
        ('paz -s "0 1" -w 0', mask([0, 1, 2])),
        ('paz -X "2 8" -l 4', mask([0, 1, 4, 9])),
        (
            "#!/usr/bin/env psrsh\r\nZAP CHAN 1-2 7-\r\n\r\nzap subint 3 # burst",
            mask([3], [1, 2, 7]),
        ),
        ("delete subint 0\nzap subint 0\ndelete chan 0\nzap chan 0", mask([0, 1], [0, 1])),
        ("zap freq 700:740,5 >880", mask([], [0, 6, 7])),
        ("Bad channels in May\n1;2\n\n4-5,7 # radar", mask([], [1, 2, 4, 5, 7])),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_kind_of_zap_file_gives_its_mask(tmp_path, text, expected, encoding):
    np.testing.assert_array_equal(zapped(tmp_path, text, encoding=encoding)[0], expected)


@pytest.mark.parametrize(
    "command",
    [
        ["paz", "-z", "1 2", "-W", "3 4", "-E", "13"],
        ["paz", "-F", "790 845", "-f", "730"],
        ["paz", "-Z", "2 3", "-w", "1 6", "-I"],
        ["psrsh", "zap subint set 3-5\nzap chan 2\nzap freq >880\nzap subint set\nzap chan 7-"],
        ["psrsh", "zap such 1,2 3,4\nzap edge 0.2\nzap freq 790:845\nzap subint 8-"],
    ],
)
def test_masks_are_those_that_psrchive_makes(tmp_path, command):
    path = saved(tmp_path / "a.ar", noise(10, 8, 16))
    if command[0] == "paz":
        text = " ".join(f'"{word}"' if " " in word else word for word in command)
        tool(*command, "-e", "z", path)
    else:
        (tmp_path / "s.psh").write_text(text := command[1] + "\n")
        tool("psrsh", tmp_path / "s.psh", "-e", "z", path)
    ours = zapped(tmp_path, text, arrange([open_archive(path)])[0])[0]
    np.testing.assert_array_equal(ours, open_archive(tmp_path / "a.z").weights == 0)


def test_a_saved_mask_reads_back_the_same(tmp_path):
    expected = mask([0, 4, 5], [7], [(1, 1), (9, 3)])
    script = mask_script(expected, "title", "scan.ar")
    np.testing.assert_array_equal(zapped(tmp_path, script)[0], expected)


def test_a_command_that_names_an_archive_zaps_only_that_one(tmp_path):
    scans = [SCAN, scan_from(noise(10, 8, 16), name="other.ar")]
    first, second = zapped(tmp_path, "paz -w 3 -e pazi /data/other.ar", scans)
    assert not first.any()
    np.testing.assert_array_equal(second, mask([3]))
    with pytest.raises(InputError, match="not among the scans"):
        zapped(tmp_path, "paz -w 3 third.ar", scans)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("zap chan 8", "channel 8, and there are 8"),
        ("zap median", "not a plain mask"),
        ("paz -r -e z scan.ar", "not a plain mask"),
        ("fscrunch 4\nzap chan 1", "not a zap"),
        ("zpa chan 1\nzap chan 2", "not a zap"),
        ("zap chan 5-3", "runs backwards"),
        ("812.5", "not an index"),
        ('paz -z "$(touch ran)"', "not an index"),
        ("# nothing", "holds no zaps"),
    ],
)
def test_zaps_that_cannot_be_honoured_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        zapped(tmp_path, text)
