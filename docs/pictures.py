"""Draw the manual's pictures of results: `python -m docs.pictures`.

The pictures are psrnull's own figures, for simulated pulsars. Those of web pages need Chromium.
The tutorials' pictures are drawn here too, but by `python -m docs.run_tutorials`.
"""

import io
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import psrnull
from psrnull.presentation.style import use_journal_style
from psrnull.windows.file import read_windows
from tests.editor.support import Screen, User, previewer_of

DOCS = Path(__file__).parent
PULSES, BINS = 400, 256
PHASE = (np.arange(BINS) + 0.5) / BINS


def pulse(phase, width=0.012):
    """With a sum of about unit S/N."""
    shape = np.exp(-0.5 * ((PHASE - phase) / width) ** 2)
    return shape / shape.sum() * np.sqrt(5 * width * BINS)


def pulsar(seed):
    """Noise, and energies with 30% of nulls in runs."""
    rng = np.random.default_rng(seed)
    on = np.repeat(rng.random(PULSES // 5) > 0.3, 5)
    energy = on * rng.lognormal(-0.05, 0.3, PULSES)
    return rng, rng.normal(size=(PULSES, BINS)), energy[:, None]


def narrow_window():
    rng, noise, energy = pulsar(1)
    leading = rng.random((PULSES, 1)) < 0.55
    rows = noise + 12 * energy * np.where(leading, pulse(0.28), pulse(0.34))
    return psrnull.run(rows, (0.25, 0.31), source="The window misses a component")


def faint():
    _, noise, energy = pulsar(2)
    rows = noise + 0.8 * energy * pulse(0.3)
    return psrnull.run(rows, (0.27, 0.33), source="Too faint")


def interference():
    rng, noise, energy = pulsar(3)
    rows = noise + 8 * energy * pulse(0.3)
    for row in rng.choice(np.arange(100, 340), 600):
        rows[row] += rng.exponential(14) * pulse(rng.random(), 0.006)
    return psrnull.run(rows, (0.27, 0.33), source="Interference")


def scintillating(model):
    rng, noise, _ = pulsar(4)
    brightness = np.exp(1.2 * np.sin(np.arange(PULSES) / 22)) * rng.lognormal(0, 0.3, PULSES)
    rows = noise + 4 * brightness[:, None] * pulse(0.3)
    return psrnull.run(rows, (0.27, 0.33), source="Fading, with no nulls", model=model)


def campaign():
    """Six nights: one is too faint, and one has no pulsar."""
    scans = []
    for night, snr in enumerate((14, 6, 0.6, 25, 0, 9)):
        _, noise, energy = pulsar(10 + night)
        rows = (noise + snr * energy * pulse(0.3))[:200]
        name, mjd = f"night{night + 1}", 60000.2 + 30 * night
        scans.append({"data": rows, "mjd": mjd, "period": 1.0, "turns": 1, "name": name})
    return psrnull.run(scans, source="A campaign")


def save_images(name: str, *files: Path | io.BytesIO) -> None:
    """Put images side by side, and save them in few colours, which keeps the file small."""
    images = [Image.open(file).convert("RGB") for file in files]
    size = sum(image.width for image in images), max(image.height for image in images)
    sheet, left = Image.new("RGB", size, "white"), 0
    for image in images:
        sheet.paste(image, (left, (sheet.height - image.height) // 2))
        left += image.width
    sheet = sheet.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    sheet.save(DOCS / "images" / f"{name}.png", optimize=True)


def save(name: str, *figures: Figure) -> None:
    """Save matplotlib figures side by side."""
    files = [io.BytesIO() for _ in figures]
    with use_journal_style():
        for figure, file in zip(figures, files, strict=True):
            figure.savefig(file, dpi=110)
    save_images(name, *files)


def show(name, result, **zoom):
    print(name, result, *result.warnings, sep="\n  ")
    save(name, result.plot("stack", **zoom), result.plot("histogram"))


def capture_page(name: str, address: str, keys: str = "", height: int = 860) -> None:
    """Save a picture of a web page, after each of the keys has been pressed."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": height})
        page.goto(address)
        for key in keys:
            page.keyboard.press(key)
        page.screenshot(path=DOCS / "images" / f"{name}.png")


def screenshot(name, result, file, key=""):
    """One of the result's pages, perhaps after a key is pressed."""
    with TemporaryDirectory() as folder:
        result.write(folder)
        capture_page(name, (Path(folder) / file).as_uri(), key)


def draw_editor():
    """The editor on the sample, after a fit and with the mouse over one pulse."""
    previewer = previewer_of(DOCS.parent / "data_samples")
    path = DOCS.parent / "windows" / "J1234+5678.yaml"
    user = User(previewer, read_windows(path), path)
    user.press("f", at=Screen(previewer, read_windows(path), path).row(103, phase=0.31))
    user.reads()
    Image.fromarray(np.asarray(user.canvas.buffer_rgba())).save(png := io.BytesIO(), "png")
    save_images("editor", png)


def draw_paper_tutorial(folder: Path) -> None:
    """Draw the pictures of tutorials/paper.md, from the folder in which it was run."""
    # PSRCHIVE's psrplot draws the same two plots as pazi, and needs no display.
    for plot, averaging in (("time", "DF"), ("freq", "DT")):
        options = ["-p", plot, "-j", averaging, "-c", "above:c=", "-g", "560x440"]
        command = ["psrplot", *options, "-D", f"{plot}.png/PNG", "folded/56400.ar"]
        subprocess.run(command, cwd=folder, check=True)
    save_images("tutorial-paper-rfi", folder / "time.png", folder / "freq.png")
    result = psrnull.read_result(folder / "paper")
    save("tutorial-paper-stack", result.plot("stack"))
    save("tutorial-paper-histogram", result.plot("histogram"))
    save("tutorial-paper-default", psrnull.read_result(folder / "default").plot("histogram"))


def draw_campaign_tutorial(folder: Path) -> None:
    """Draw the pictures of tutorials/campaign.md, from the folder in which it was run."""
    save("tutorial-campaign-sheet", psrnull.read_result(folder / "first").plot("contact_sheet"))
    first, final = ((folder / run / "pulses.html").as_uri() for run in ("first", "final"))
    # In the explorer, Z shows the zapped pulses, a comma zooms out, and L finds the longest null.
    capture_page("tutorial-campaign-rfi", f"{first}#scan=6", "z,,,,,,", height=720)
    capture_page("tutorial-campaign-null", final, "l", height=720)


if __name__ == "__main__":
    sample = psrnull.run(DOCS.parent / "data_samples", DOCS.parent / "windows")
    show("good", sample)
    screenshot("report", sample, "report.html")
    draw_editor()
    nights = campaign()
    save("contact_sheet", nights.plot("contact_sheet"))
    screenshot("explorer", nights, "pulses.html", key="l")
    show("narrow-window", narrow_window(), phases=(0.22, 0.4))
    show("faint", faint())
    show("interference", interference(), phases=(0.1, 0.5))
    show("fading", scintillating("gaussian"))
    print(scintillating("auto"))
