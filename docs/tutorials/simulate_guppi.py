"""Simulate two scans of a nulling pulsar, as GUPPI would record them in search mode.

Run `python simulate_guppi.py`. It writes two PSRFITS files into the current folder.
"""

from typing import Any

import numpy as np
from astropy.io import fits

PERIOD_S = 0.714
DM = 26.0
NULL_FRACTION = 0.3
NULL_LENGTH = 4  # the mean length of a run of nulls, in rotations

CENTRE_MHZ = 800.0
BANDWIDTH_MHZ = -200.0  # negative, because channel 0 has the highest frequency
CHANNELS = 16
SAMPLE_S = 0.002048
ROW_SAMPLES = 1024  # the samples in one row of the FITS table
ROWS = 86  # three minutes

# For each column of a FITS table: its FITS type, its number of values in a row, and its values.
Columns = dict[str, tuple[str, int, Any]]


def draw_energies(count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the energies of successive pulses. A null has an energy of zero."""
    chance_to_return = 1 / NULL_LENGTH
    chance_to_null = chance_to_return * NULL_FRACTION / (1 - NULL_FRACTION)
    is_null = [False]
    for draw in rng.random(count - 1):
        is_null.append(draw > chance_to_return if is_null[-1] else draw < chance_to_null)
    return np.where(is_null, 0, rng.lognormal(0, 0.25, count))


def record_power(
    energies: np.ndarray, phase: float, frequencies_mhz: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return dispersed pulses in noise of unit variance, as (sample, channel)."""
    times_s = (np.arange(ROWS * ROW_SAMPLES) + 0.5) * SAMPLE_S
    delays_s = DM / 2.41e-4 * (frequencies_mhz**-2 - CENTRE_MHZ**-2)
    rotations, phases = np.divmod((times_s[:, None] - delays_s) / PERIOD_S, 1)
    profile = 0.8 * np.exp(-0.5 * ((phases - phase) / 0.012) ** 2)
    return energies[rotations.astype(int)] * profile + rng.normal(size=phases.shape)


def add_rfi(power: np.ndarray, rng: np.random.Generator) -> None:
    """Add RFI to channel 5 throughout the scan, and to all channels for about three seconds."""
    power[:, 5] += np.repeat(rng.normal(0, 1.2, len(power) // 16), 16)
    first, last = int(100.1 * PERIOD_S / SAMPLE_S), int(103.9 * PERIOD_S / SAMPLE_S)
    power[first:last] += rng.exponential(1, (last - first, 1)) ** 2 / 2


def make_columns(data: np.ndarray, frequencies_mhz: np.ndarray, row_s: float) -> Columns:
    """Describe the table of a search-mode file, whose rows have the bytes in `data`."""
    channels = len(frequencies_mhz)
    return {
        "TSUBINT": ("D", 1, row_s),
        "OFFS_SUB": ("D", 1, (np.arange(len(data))[:, None] + 0.5) * row_s),
        "DAT_FREQ": ("D", channels, frequencies_mhz),
        "DAT_WTS": ("E", channels, 1),
        "DAT_OFFS": ("E", channels, 0),
        "DAT_SCL": ("E", channels, 1),
        "DATA": ("B", data.shape[1], data),
    }


def make_search_file(
    columns: Columns,
    rows: int,
    row_samples: int,
    sample_s: float,
    centre_mhz: float,
    bandwidth_mhz: float,
    channels: int,
    day: int,
) -> fits.HDUList:
    """Make a search-mode PSRFITS file of 8-bit total intensity, which starts at noon of an MJD."""
    primary = fits.PrimaryHDU()
    primary.header.update(
        HDRVER="3.4",
        FITSTYPE="PSRFITS",
        TELESCOP="GBT",
        FRONTEND="Rcvr_800",
        FD_POLN="LIN",
        BACKEND="GUPPI",
        OBS_MODE="SEARCH",
        OBSFREQ=centre_mhz,
        OBSBW=bandwidth_mhz,
        OBSNCHAN=channels,
        SRC_NAME="J0000+6700",
        COORD_MD="J2000",
        RA="00:00:00.0",
        DEC="+67:00:00.0",
        STT_IMJD=day,
        STT_SMJD=43200,
        STT_OFFS=0.0,
    )
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column(name, f"{count}{form}", array=np.broadcast_to(values, (rows, count)))
            for name, (form, count, values) in columns.items()
        ],
        name="SUBINT",
    )
    table.header.update(
        INT_TYPE="TIME",
        NPOL=1,
        POL_TYPE="AA+BB",
        TBIN=sample_s,
        NBIN=1,
        NBITS=8,
        NSUBOFFS=0,
        NCHAN=channels,
        CHAN_BW=bandwidth_mhz / channels,
        NSBLK=row_samples,
    )
    return fits.HDUList([primary, table])


def main() -> None:
    """Write the two scans, and print the true nulling fraction."""
    rng = np.random.default_rng(4)
    frequencies_mhz = CENTRE_MHZ + BANDWIDTH_MHZ * ((np.arange(CHANNELS) + 0.5) / CHANNELS - 0.5)
    row_s = ROW_SAMPLES * SAMPLE_S
    is_null = []
    for day, phase, has_rfi in ((56400, 0.3, True), (56430, 0.55, False)):
        energies = draw_energies(int(ROWS * row_s / PERIOD_S) + 1, rng)
        is_null.extend(energies == 0)
        power = record_power(energies, phase, frequencies_mhz, rng)
        if has_rfi:
            add_rfi(power, rng)
        data = np.clip(np.rint(64 + 8 * power), 0, 255).astype(np.uint8).reshape(ROWS, -1)
        columns = make_columns(data, frequencies_mhz, row_s)
        name = f"guppi_{day}.fits"
        make_search_file(
            columns, ROWS, ROW_SAMPLES, SAMPLE_S, CENTRE_MHZ, BANDWIDTH_MHZ, CHANNELS, day
        ).writeto(name, overwrite=True)
        print(f"Wrote {name}.")
    print(f"The true nulling fraction is {np.mean(is_null):.1%}.")


if __name__ == "__main__":
    main()
