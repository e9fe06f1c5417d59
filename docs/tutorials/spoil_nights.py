"""Turn six simulated scans into a campaign with good and bad nights.

Run `python spoil_nights.py` after `psrnull simulate -o simulated --scans 6`. It reads the archives
in the folder `simulated`, and writes changed copies into the folder `nights`.
"""

from pathlib import Path

import numpy as np
from astropy.io import fits

# The pulsar's brightness on each night, as a fraction of the brightness that was simulated.
BRIGHTNESS = (0.7, 0.45, 0.05, 1.0, 0.0, 0.6)
NIGHT_WITH_RFI = 6


def dim_pulsar(data: np.ndarray, brightness: float, rng: np.random.Generator) -> np.ndarray:
    """Scale the data down, and add noise until its variance is 1 again, as it was simulated."""
    return brightness * data + np.sqrt(1 - brightness**2) * rng.normal(size=data.shape)


def add_rfi(data: np.ndarray, rng: np.random.Generator) -> None:
    """Add short spikes of RFI to all channels, at random phases of pulses 60 to 139."""
    bins = np.arange(data.shape[-1])
    for pulse in rng.integers(60, 140, size=200):
        spike = np.exp(-0.5 * ((bins - rng.choice(bins)) / 1.5) ** 2)
        data[pulse] += rng.exponential(2.0) * spike


def main() -> None:
    """Write an archive for each night."""
    rng = np.random.default_rng(1)
    Path("nights").mkdir(exist_ok=True)
    scans = sorted(Path("simulated").glob("*.ar"))
    for night, (scan, brightness) in enumerate(zip(scans, BRIGHTNESS, strict=True), start=1):
        with fits.open(scan) as archive:
            # PSRFITS stores 16-bit integers, with a scale for each profile.
            table = archive["SUBINT"].data
            scales = table["DAT_SCL"][:, None, :, None]
            data = table["DATA"] * scales + table["DAT_OFFS"][:, None, :, None]
            data = dim_pulsar(data - data.mean(), brightness, rng)
            if night == NIGHT_WITH_RFI:
                add_rfi(data, rng)
            table["DATA"], table["DAT_SCL"], table["DAT_OFFS"] = np.rint(data / 0.01), 0.01, 100
            archive.writeto(f"nights/night{night}.ar", overwrite=True)
    print(f"Wrote {len(scans)} archives into the folder nights.")


if __name__ == "__main__":
    main()
