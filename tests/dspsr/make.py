"""Fold simulated scans with the real DSPSR, into the folder `folds` beside this file.

Run as `python -m tests.dspsr.make`, with dspsr on the PATH.
"""

import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.folding.synthetic import (
    PULSE_PHASE,
    Sky,
    digitise,
    polyco_text,
    write_search,
    write_sigproc,
)

FOLDS = Path(__file__).with_name("folds")
SKY = Sky(nchan=8, nsamples=12288, height=1.5)
NBIN = 64

_ALIGNED = "-K -A -a psrfits"
COMMANDS = {
    "aligned": f"-P polyco {_ALIGNED} -O aligned one.fits",
    "swept": "-P polyco -A -O swept one.fil",
    "coherence": f"-P polyco {_ALIGNED} -d 4 -O coherence four.fits",
    "phase_zero": f"-P zero.polyco {_ALIGNED} -O phase_zero one.fits",
    "per_pulse": "-P polyco -K -T 8 one.fil",
    "constant_period": f"-c {SKY.period_s} {_ALIGNED} -O constant_period one.fits",
}


def write_inputs(folder):
    """The search-mode scans and their polycos. In four.fits the pulsar is in the second feed."""
    write_search(folder / "one.fits", SKY)
    write_sigproc(folder / "one.fil", SKY)
    noise = np.random.default_rng(1).normal(size=(3, SKY.nsamples, SKY.nchan))
    products = noise[0], SKY.power() + SKY.pulses(), noise[1], noise[2]
    write_search(folder / "four.fits", SKY, digitise(np.stack(products, axis=1)))
    (folder / "polyco").write_text(polyco := polyco_text(SKY))
    (folder / "zero.polyco").write_text(polyco.replace("5000.000000", f"{5000 - PULSE_PHASE:.6f}"))


def main():
    with TemporaryDirectory() as scratch:
        write_inputs(Path(scratch))
        for name, arguments in COMMANDS.items():
            command = f"dspsr -q -s -b {NBIN} -D {SKY.dm} {arguments}"
            subprocess.run(command.split(), cwd=scratch, check=True)
            folder = FOLDS / name if name == "per_pulse" else FOLDS
            folder.mkdir(parents=True, exist_ok=True)
            for path in Path(scratch).glob("*.ar"):
                shutil.move(path, folder / path.name)


if __name__ == "__main__":
    main()
