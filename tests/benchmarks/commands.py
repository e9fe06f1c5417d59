"""Whole commands, beside those of version 1.1.0.

python -m tests.benchmarks.commands REFERENCE [campaign] [20000] [200000] [1000000]

It needs Linux, git, the package `corner` for 1.1.0, and 6 GB in the temporary folder for each
million pulses.
"""

import os
import subprocess
import sys
import tarfile
from collections import defaultdict
from io import BytesIO
from itertools import product
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from psrnull.simulation import Pulsar, simulate
from tests.benchmarks.folding import measure

BASELINE = "84d235d"
ROOT = Path(__file__).resolve().parents[2]
SCAN_PULSES = 20_000
TURNS = 5


def unpack_baseline(folder):
    archive = subprocess.check_output(["git", "archive", BASELINE, "pipeline"], cwd=ROOT)
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder / "pipeline"


def psrnull_in(source):
    start = f"import sys; sys.path.insert(0, {str(source)!r}); from psrnull.cli import main; main()"
    return [sys.executable, "-c", start]


def compare(label, arguments, folder, turns=TURNS, baseline=True):
    versions = [("now", ROOT, []), *[("1.1.0", folder, [])] * baseline]
    if turns > 1:
        versions.append(("no figures", ROOT, ["--no-figures"]))
    seconds = defaultdict(list)
    # The versions take turns, so that a slow spell of the machine falls on all of them.
    for turn, (name, source, flags) in product(range(turns), versions):
        output = folder / f"{label}, {name}, {turn}".replace(" ", "_")
        command = [*psrnull_in(source / "pipeline"), *arguments, *flags, "-o", output]
        seconds[name].append(measure(f"{label}: {name}", command, folder)[1])
    print("  CPU medians: " + "; ".join(f"{k} {median(v):.1f} s" for k, v in seconds.items()))


def main(reference, parts):
    os.environ["OMP_NUM_THREADS"] = "1"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        unpack_baseline(folder)
        for index, source in enumerate((ROOT, folder)):  # which compiles their loops
            warm = ["run", ROOT / "data_samples", "-o", folder / f"warm{index}"]
            subprocess.run(
                [*psrnull_in(source / "pipeline"), *warm], check=True, capture_output=True
            )
        if "campaign" in parts:
            campaign = reference / "dspsr" / "campaign"
            compare(
                "run campaign", ["run", campaign, "--windows", campaign / "windows.yaml"], folder
            )
        for pulses in (int(part) for part in parts if part.isdigit()):
            data = folder / str(pulses)
            scans = [*simulate(data, Pulsar(pulses=SCAN_PULSES), pulses // SCAN_PULSES, seed=0)]
            turns = TURNS if len(scans) == 1 else 1
            compare(f"run {pulses}", ["run", *scans], folder, turns, baseline=pulses < 10**6)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or ["campaign", "20000", "200000"])
