"""One sitting at the editor that uses every tool, for any real mouse, keyboard and screen.

What a tool shows is read off the screen's pixels, and what it edits off the file and a run.
"""

import json
import re
import shlex

import numpy as np
import pytest
from astropy.table import Table
from matplotlib.colors import to_rgb

from psrnull.editor import style
from psrnull.editor.edits import RowKind
from psrnull.windows.definition import ScanSettings, Windows
from psrnull.windows.file import read_windows, write_windows
from tests.editor import support
from tests.editor.support import wait_for

SMALL = 800, 500


class Tour:
    """The windows miss the pulse, and the second scan is wrongly listed as in phase."""

    def __init__(self, folder):
        scans = [
            support.write_band(folder / "a.ar"),
            support.write_band(folder / "b.ar", phase=0.55, day=60001, seed=1),
        ]
        listed = {scan.name: ScanSettings(shift=0.0) for scan in scans}
        self.path = folder / "windows.yaml"
        write_windows(self.path, Windows(((0.0625, 0.125),), ((0.6875, 0.75),), scans=listed))
        self.command = support.command(*scans, "-o", self.path)
        opened = support.previewer_of(*scans), read_windows(self.path), self.path
        self._pulses = support.Screen(*opened)
        self._channels = support.Screen(*opened, RowKind.CHANNELS)
        self._small = support.Screen(*opened, inches=np.divide(SMALL, 100))

    def take(self, hands):
        self._hands, screen = hands, self._pulses
        wait_for(lambda: self._tabs(style.AUTOMATIC) == [44])
        self._look_closer()  # while the windows are refused, so that no fit tints the stack
        self._change_the_file()
        self._drag(screen.profile(0.094), screen.profile(0.3))
        self._rule_on_channels()
        self._point_at_pulses()

        self._click(screen.row(44), "right")
        self._click(screen.row(9), "right")
        hands.key("Right")
        hands.key("u")  # which returns to the first scan
        self._click(screen.row(7), "right")
        wait_for(lambda: self._tabs(style.GOOD) == [44] and self._tabs(style.ALARM) == [7])
        self._drag(screen.row(20), screen.row(24), "right")
        wait_for(lambda: 22 in self._tabs(style.ALARM))
        hands.hold("Control", True)
        self._drag(screen.row(15), screen.row(30), "right")
        hands.hold("Control", False)
        wait_for(lambda: self._tabs(style.ALARM) == [7])

        hands.key("Right")
        hands.hold("Shift", True)
        self._drag(screen.row(100, 0.55), screen.row(100, 0.3))
        hands.hold("Shift", False)
        self._click(screen.label("Channels"))
        self._click(self._channels.row(9), "right")
        hands.key("v")

        marked = wait_for(lambda: self._tabs(style.NULL, phase=0.99))  # a pause starts the fit
        assert set(range(1, 200, 10)) <= set(marked) <= {r for r in range(200) if r % 10 < 3}
        hands.move(screen.profile(0.3))
        hands.type("e0.27 0.33")
        hands.key("Enter")

        hands.resize(*SMALL)
        wait_for(lambda: 44 in self._tabs(style.AUTOMATIC, self._small))
        self._click(self._small.label("off "))
        hands.type("0.7 0.76")  # without Enter: saving or quitting must set them

    def check(self, said, cli):
        """The file holds the edits, and the command that was printed runs with them."""
        windows, nine = read_windows(self.path), frozenset({9})
        assert (windows.on_pulse, windows.off_pulse) == (((0.27, 0.33),), ((0.7, 0.76),))
        assert windows.scans == {
            "a.ar": ScanSettings(0, {7}, False, {44}, nine, {3}, 16),
            "b.ar": ScanSettings(0.25, zap_channels=nine, nchan=16),
        }
        assert self.path.read_text().endswith("# by eye\n")
        assert f"Saved in {self.path}: on-pulse 0.270–0.330" in said
        *arguments, _ = shlex.split(re.search("Next: psrnull (.*)", said)[1])
        output = self.path.parent / "results"
        assert cli(*arguments, output, "--model", "gaussian", "--no-figures")[0] == 0
        result = json.loads((output / "result.json").read_text())
        assert result["null_fraction"]["value"] == pytest.approx(support.NULL_FRACTION, abs=0.03)
        reasons = Table.read(output / "pulses.ecsv")["reason"].filled("")
        dropped = np.flatnonzero(np.isin(reasons, ["user", "interference"]))
        assert dropped.tolist() == [7, 244]
        assert read_windows(output / "windows.yaml").scans == windows.scans

    def _look_closer(self):
        hands = self._hands

        def noise():
            return self._grey("stack")[:200, -150:-10]

        plain = noise()
        hands.key("Up")
        self._click(self._pulses.label("+"))
        wait_for(lambda: noise().mean() < plain.mean() - 5)
        for key, axis in (("b", 1), ("p", 0)):
            steps = np.count_nonzero(np.diff(plain, axis=axis))
            hands.with_caps_lock(key * 2)
            wait_for(lambda a=axis, s=steps: np.count_nonzero(np.diff(noise(), axis=a)) < s / 2)
        self._click(self._pulses.label("Reset view"))
        wait_for(lambda: np.array_equal(noise(), plain))

    def _change_the_file(self):
        """The editor notices by itself, while the user does nothing."""
        x, y = self._pulses.label("windows.yaml")

        def is_alarmed():
            corner = self._hands.look().convert("RGB").crop((x - 40, y - 8, x + 40, y + 8))
            return (np.abs(np.asarray(corner) / 255 - to_rgb(style.ALARM)).max(axis=2) < 0.1).any()

        before = self.path.read_text()
        self.path.write_text(before.replace("0.125", "0.2"))
        wait_for(is_alarmed)
        self.path.write_text(f"{before}# by eye\n")
        wait_for(lambda: not is_alarmed())

    def _point_at_pulses(self):
        """Without the channel that mimicked it, a null has no peak."""
        peak = self._pulses.profile(0.3)[0] - self._pulses.box("single")[0]

        def has_peak():
            return self._grey("single")[:8, peak - 20 : peak + 20].min() < 150

        self._hands.move(self._pulses.row(105))
        wait_for(has_peak)
        self._hands.move(self._pulses.row(101))
        wait_for(lambda: not has_peak())

    def _rule_on_channels(self):
        hands, screen = self._hands, self._channels
        hands.key("v")
        wait_for(lambda: self._tabs(style.AUTOMATIC, screen) == [3])
        x, y = screen.row(12, 0.3)
        wait_for(lambda: max(hands.look().convert("RGB").getpixel((x, y))) < 150)
        self._click(screen.row(9), "right")
        hands.move(screen.row(3))
        hands.key("z")
        wait_for(lambda: self._tabs(style.GOOD, screen) == [3])
        assert self._tabs(style.ALARM, screen) == [9]
        hands.key("v")

    def _click(self, point, button="left"):
        self._drag(point, point, button)

    def _drag(self, start, stop, button="left"):
        self._hands.move(start)
        self._hands.button(button, True)
        self._hands.move((np.add(start, stop) // 2).tolist())
        self._hands.move(stop)
        self._hands.button(button, False)

    def _grey(self, plot):
        return np.asarray(self._hands.look().crop(self._pulses.box(plot)).convert("L"), int)[2:-2]

    def _tabs(self, colour, screen=None, phase=0.01):
        """The rows that are marked in this colour at the stack's edge."""
        pixels = np.asarray(self._hands.look().convert("RGB")) / 255
        y, x = (screen or self._pulses).pixels_of_rows(phase)
        if y.max() >= len(pixels):
            return []
        near = np.abs(pixels[y, x] - to_rgb(colour)).max(axis=1) < 0.04
        return np.flatnonzero(near).tolist()
