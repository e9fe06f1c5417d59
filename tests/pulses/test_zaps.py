import os
import shlex

import numpy as np
import pytest

from psrnull import InputError
from psrnull.formats.registry import open_archive
from psrnull.formats.zapfile import make_mask_script, read_zaps
from psrnull.pulses.scans import arrange_scans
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
        ('paz -X "2 8" -l 4', mask([0, 1, 6, 9])),
        ("paz -Z 3:5 -W 1-2 -u out", mask([1, 2], [3, 4, 5])),
        ('paz -f "712,765" -F 880-890', mask([], [0, 5, 7])),
        ("zap chan 0-7+4 5:6\nzap subint +9", mask([0, 9], [0, 4, 5, 6])),
        ("zap freq 712.5:762.5 887.5", mask([], [0, 6])),
        ("zap subint set 1\nzap subint set 3\nzap chan 2", mask(cells=[(1, 2), (3, 2)])),
        ("1\n1\n0\n1\n1\n0\n1\n1\n", mask([], [2, 5])),
        ("mask\n1.0,1.0,1.0,1.0,1.0,1.0,1.0,0.0", mask([], [7])),
        ("# Chan Weight\n" + "".join(f"{c} {int(c != 3)}\n" for c in range(8)), mask([], [3])),
        ("0\n1\n", mask([], [0, 1])),
        ("0:1,3:7:2", mask([], [0, 1, 3, 5, 7])),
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
    ours = zapped(tmp_path, text, arrange_scans([open_archive(path)])[0])[0]
    np.testing.assert_array_equal(ours, open_archive(tmp_path / "a.z").weights == 0)


def generated(rng):
    """A paz command and a psrsh script, in any of the spellings that the programs take."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def ends(count, separators):
        return pick(*separators).join(map(str, np.sort(rng.integers(count, size=2))))

    def listed(count):
        return pick(" ", ",", ", ").join(map(str, rng.choice(count, 2, replace=False)))

    def mhz():  # often a channel's centre or edge
        return f"{720 + 6.25 * rng.integers(33):g}"

    def indices(count):
        stride, one = pick("", "", "+2", "+3"), rng.integers(count)
        return pick(ends(count, "-:") + stride, f"{one}{pick('-', ':', '')}{stride}", "+5", "0,2")

    flags = {
        **{"-z": listed(8), "-Z": ends(8, " ,:-"), "-w": listed(12), "-W": ends(12, " ,:-")},
        **{"-f": mhz() + pick(" ", ",") + mhz(), "-F": mhz() + pick(*" ,:-") + mhz()},
        **{"-E": pick("5", "12.5", "26"), "-s": listed(10), "-X": f"{rng.integers(3)} 8"},
    }
    paz = [word for flag in rng.permutation(list(flags))[:4] for word in (flag, flags[flag])]
    paz += ["-I"] * int({"-z", "-w"} <= set(paz))
    band = pick(mhz() + pick(":", "-") + mhz(), f">{mhz()}", f"<{mhz()}", mhz())
    commands = [
        *(f"zap chan {indices(6)}", f"zap subint {indices(8)}", f"zap freq {band}"),
        *(f"zap subint set {indices(8)}", f"zap subint set {indices(8)}", "zap subint set"),
        *(f"zap such {ends(6, ',')}", "zap edge 0.2"),
    ]
    deletion = pick([], [f"delete subint {rng.integers(8)}"], [f"delete chan {rng.integers(8)}"])
    lines = [*deletion, *rng.permutation(commands)[:5], commands[0]]
    return paz, "".join(f"{line}\n" for line in lines)


@pytest.mark.parametrize("program", ["paz", "psrsh"])
def test_generated_commands_give_the_masks_of_the_real_programs(tmp_path, program):
    path, rng = saved(tmp_path / "a.ar", noise(10, 8, 16)), np.random.default_rng(0)
    scan = arrange_scans([open_archive(path)])[0][0]
    for _ in range(int(os.environ.get("PSRNULL_FUZZ_EXAMPLES", 25))):
        paz, text = generated(rng)
        if program == "paz":
            tool("paz", *paz, "-e", "z", path)
            text = shlex.join(["paz", *paz])
        else:
            (tmp_path / "s.psh").write_text(text)
            tool("psrsh", tmp_path / "s.psh", "-e", "z", path)
        left, theirs = open_archive(tmp_path / "a.z"), np.ones((10, 8), bool)
        rows = np.abs(left.timing.mjd[:, None] - scan.timing.mjd).argmin(axis=1)
        channels = np.searchsorted(-scan.frequencies_mhz[0], -left.frequencies_mhz[0] - 1)
        theirs[np.ix_(rows, channels)] = left.weights == 0
        np.testing.assert_array_equal(zapped(tmp_path, text, [scan])[0], theirs, text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("0 0 0 0 0 1 1 0", "If 1 marks the bad channels"),
        ("0:3", "PRESTO counts from the lowest"),
        ('paz -z "1-3"', "paz would zap only its first number"),
        ('paz -Z "6 3" -w 1', "6 3 in zaps runs backwards"),
        ("zap freq 850:750", "850:750 in zaps runs backwards"),
    ],
)
@pytest.mark.notice("zap_channel_order", case="0:3-PRESTO counts from the")
@pytest.mark.notice("zap_mask_reading", case="0 0 0 0")
@pytest.mark.notice("zap_range_backwards", case='paz -Z "6 3"')
@pytest.mark.notice("zap_range_for_paz", case='paz -z "1-3"-paz would')
def test_a_zap_with_two_readings_says_which_was_taken(tmp_path, text, warning):
    (path := tmp_path / "zaps").write_text(text)
    (said,) = apply_zaps([SCAN], read_zaps(path))[1]
    assert warning in said.text


def test_paz_is_not_given_a_mask_for_a_list(tmp_path):
    (tmp_path / "mask").write_text("1\n1\n0\n1\n")
    with pytest.raises(InputError, match="Give the mask itself"):
        zapped(tmp_path, "paz -k mask")


def test_a_saved_mask_reads_back_the_same(tmp_path):
    expected = mask([0, 4, 5], [7], [(1, 1), (9, 3)])
    script = make_mask_script(expected, "title", "scan.ar")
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
        ("zap median", "not a plain list"),
        ("paz -r -e z scan.ar", "not a plain list"),
        ("fscrunch 4\nzap chan 1", "not a zap"),
        ("zpa chan 1\nzap chan 2", "not a zap"),
        ("zpa subint 0-5\nzap chan 2", "line 1: `zpa subint 0-5` is not a zap"),
        ("zpa median\nzap chan 2", "line 1"),
        ("Bad channels: 3 4\n5", "line 1"),
        ("l2\n5", "line 1"),
        ("subint\n3\n5", "bare numbers are read as channels"),
        ("1 1 0 1", "a mask of 4 channels, and there are 8"),
        ("zap chan 1 ,2", "as every index"),
        ("zap chan 0-7+0", "not an index"),
        ("zap chan 5-3", "runs backwards"),
        ("812.5", "not an index"),
        ('paz -z "$(touch ran)"', "not an index"),
        ("# nothing", "holds no zaps"),
    ],
)
def test_zaps_that_cannot_be_honoured_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        zapped(tmp_path, text)
