"""The size of pulses.html for a long run, the time that it takes to open, and how smoothly it pans.

python -m tests.benchmarks.explorer [PULSES]

It needs Chromium.
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import psrnull
from psrnull.report.explorer import render_explorer
from tests.editor.support import chromium

SCANS, NBIN, FRAMES = 10, 256, 120

# Presses Page Up and Page Down in turn, or + and -, once in each frame. Gives the frames' lengths.
ANIMATE = """async ([keys, frames]) => {
    const lengths = [];
    let before = await new Promise(requestAnimationFrame);
    for (let frame = 0; frame < frames; frame++) {
        const key = keys[Math.floor(frame / 6) % 2];
        document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
        const now = await new Promise(requestAnimationFrame);
        lengths.push(now - before);
        before = now;
    }
    return lengths;
}"""


def make_scan(pulses, seed):
    rng = np.random.default_rng(seed)
    profile = np.exp(-0.5 * (((np.arange(NBIN) + 0.5) / NBIN - 0.3) / 0.015) ** 2)
    energy = np.repeat(rng.random(pulses // 5) > 0.3, 5) * rng.lognormal(1, 0.3, pulses)
    return rng.standard_normal((pulses, NBIN), "f4") + np.outer(energy, profile).astype("f4")


def time_frames(page, label, keys):
    lengths = page.evaluate(ANIMATE, [keys, FRAMES])
    median, slow = np.quantile(lengths, [0.5, 0.95])
    print(f"{label}: a frame takes {median:.0f} ms, and 95% take at most {slow:.0f} ms")


def main(pulses=200_000):
    scans = [make_scan(pulses // SCANS, seed) for seed in range(SCANS)]
    result = psrnull.run(scans, on=(0.26, 0.34), rfi=False, model="gaussian", effective_samples=100)
    with TemporaryDirectory() as folder, chromium() as browser:
        path, start = Path(folder) / "pulses.html", time.perf_counter()
        path.write_text("".join(render_explorer(result)))
        print(f"made in {time.perf_counter() - start:.1f} s: {path.stat().st_size / 2**20:.1f} MB")

        page = browser.new_page(viewport={"width": 1280, "height": 800})
        start = time.perf_counter()
        page.goto(path.as_uri())
        page.wait_for_selector("#pulse-facts dd")
        print(f"opens in {time.perf_counter() - start:.1f} s")

        time_frames(page, "zooming from all pulses", ["+", "-"])
        for presses in (3, 6):
            for _ in range(presses):
                page.keyboard.press("+")
            shown = page.evaluate("async () => (await import('explorer/view.js')).view.pulses.size")
            time_frames(page, f"panning {shown:,.0f} pulses by whole pages", ["PageUp", "PageDown"])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
