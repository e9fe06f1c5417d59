"""Simulated stacks, and the programs that put a real screen and mouse before the editor."""

import contextlib
import json
import os
import shutil
import subprocess
import time

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from psrnull.cli import main
from psrnull.editor import style
from psrnull.editor.session import Session
from psrnull.editor.view import View
from psrnull.formats.registry import open_archive
from psrnull.pulses.dedisperse import stack_of
from psrnull.pulses.scans import arrange
from psrnull.windows.file import read_windows

WIDTH, HEIGHT = (round(100 * inches) for inches in style.SIZE_INCHES)
NULL_FRACTION = 0.3


def write_pulses(path, *, npulse=200, nbin=128, phase=0.3, seed=0):
    """A bright pulsar, 0.05 turns wide, that nulls in three of every ten rotations."""
    rng = np.random.default_rng(seed)
    offset = ((np.arange(nbin) + 0.5) / nbin - phase + 0.5) % 1 - 0.5
    energy = rng.normal(1, 0.15, npulse) * (np.arange(npulse) % 10 >= 10 * NULL_FRACTION)
    profile = 200 / nbin**0.5 * np.exp(-0.5 * (offset / 0.012) ** 2)
    np.save(path, (rng.normal(size=(npulse, nbin)) + energy[:, None] * profile).astype("f4"))
    return path


def stacks_in(*paths):
    return [stack_of(scan) for scan in arrange([open_archive(path) for path in paths])[0]]


class Screen:
    """Where things are in an editor of the usual size, in pixels from the top left."""

    def __init__(self, stacks, windows, path):
        figure = Figure(figsize=style.SIZE_INCHES, dpi=100)
        FigureCanvasAgg(figure)
        view = View(figure, Session(stacks, windows, path))
        view.plots.show_scan(view.viewport)
        self._plots = view.plots

    def profile(self, phase):
        return self._pixel(self._plots.profile, phase, 0.5)

    def pulse(self, row, phase=0.9):
        return self._pixel(self._plots.stack, phase, row)

    def _pixel(self, axes, *point):
        x, y = axes.transData.transform(point)
        return round(x), round(HEIGHT - y)


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


@contextlib.contextmanager
def running(*command, **options):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextlib.contextmanager
def virtual_display():
    """Yields an environment in which windows open on a new X server."""
    with running(
        "Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", stderr=subprocess.DEVNULL
    ) as server:
        display = f":{server.stdout.readline().strip()}"
        yield {**os.environ, "DISPLAY": display, "MPLBACKEND": "tkagg"}


def chromium_path():
    return (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path())
        yield browser
        browser.close()


def open_page(browser, url):
    page = browser.new_context(viewport={"width": WIDTH, "height": HEIGHT}).new_page()
    page.goto(url)
    page.wait_for_selector(f"canvas[width='{WIDTH}']")
    return page


def check_run(pulses, path, zapped):
    """The saved windows lie on the pulse, and `psrnull run` takes them and their zaps."""
    from astropy.table import Table

    assert read_windows(path).on_pulse[0] == pytest.approx((0.27, 0.33), abs=0.01)
    output = path.parent / "results"
    arguments = ["run", pulses, "--windows", path, "-o", output, "--model", "gaussian"]
    with pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    assert ending.value.code == 0
    result = json.loads((output / "result.json").read_text())
    assert result["null_fraction"]["value"] == pytest.approx(NULL_FRACTION, abs=0.03)
    assert np.flatnonzero(Table.read(output / "pulses.ecsv")["zapped"]).tolist() == zapped
