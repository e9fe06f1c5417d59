"""Simulated scans with known pulses, and writers for the formats that they come in."""

import struct
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from docs.tutorials.simulate_guppi import make_columns, make_search_file

DAY = 56400
START_S = 43200.0
PULSE_PHASE = 0.3


@dataclass(frozen=True)
class Sky:
    """A dispersed pulsar that is null in every third rotation. Phase 0 is the first sample."""

    period_s: float = 0.25131719
    dm: float = 30.0
    nchan: int = 32
    centre_mhz: float = 400.0
    bandwidth_mhz: float = -100.0
    sample_s: float = 1e-3
    nsamples: int = 8192
    height: float = 3.0

    @property
    def frequencies_mhz(self):
        places = (np.arange(self.nchan) + 0.5) / self.nchan - 0.5
        return self.centre_mhz + self.bandwidth_mhz * places

    def pulses(self, first=0, count=None):
        """The (sample, channel) signal, in units of the noise."""
        delays_s = self.dm / 2.41e-4 * (self.frequencies_mhz**-2 - self.centre_mhz**-2)
        times_s = (first + np.arange(count or self.nsamples)[:, None] + 0.5) * self.sample_s
        turn, phase = np.divmod((times_s - delays_s) / self.period_s, 1)
        return self.height * (turn % 3 != 0) * np.exp(-0.5 * ((phase - PULSE_PHASE) / 0.02) ** 2)

    def power(self, seed=0):
        return self.pulses() + np.random.default_rng(seed).normal(size=(self.nsamples, self.nchan))

    def turns(self, archive):
        """The number of each of an archive's rotations."""
        return np.rint(
            (archive.timing.compute_seconds_since(DAY) - START_S) / self.period_s
        ).astype(int)


def digitise(power, nbits=8):
    top = 2**nbits - 1
    return np.clip(np.rint(power * max(top / 32, 0.8) + top * 0.4), 0, top).astype(np.uint8)


def pack(values, nbits, high_bits_first):
    if nbits >= 8:
        return values
    shifts = np.arange(0, 8, nbits)[:: -1 if high_bits_first else 1]
    groups = (values.astype(int) % 2**nbits).reshape(-1, len(shifts))
    return (groups << shifts).sum(axis=1).astype(np.uint8)


def search_hdus(
    sky, values, *, nbits=8, row_samples=256, first_row=0, primary=(), header=(), **columns
):
    """Search-mode PSRFITS of (sample, [pol,] channel) values; keywords override the defaults."""
    nrows, npol = len(values) // row_samples, values[0].size // sky.nchan
    row_s = row_samples * sky.sample_s
    data = pack(values, nbits, True).reshape(nrows, -1)
    cells = make_columns(data, sky.frequencies_mhz, row_s) | {
        "OFFS_SUB": ("D", 1, (first_row + np.arange(nrows)[:, None] + 0.5) * row_s),
        "DAT_OFFS": ("E", npol * sky.nchan, 0),
        "DAT_SCL": ("E", npol * sky.nchan, 1),
        "DATA": ({16: "I", 32: "E"}.get(nbits, "B"), data.shape[1], data),
    }
    cells = {name: (form, n, columns.get(name, x)) for name, (form, n, x) in cells.items()}
    hdus = make_search_file(
        cells, nrows, row_samples, sky.sample_s, sky.centre_mhz, sky.bandwidth_mhz, sky.nchan, DAY
    )
    pol_type = {1: "AA+BB", 2: "AABB", 4: "AABBCRCI"}[npol]
    hdus[1].header.update(NPOL=npol, POL_TYPE=pol_type, NBITS=nbits, NSUBOFFS=first_row)
    hdus[1].header.update(header)
    hdus[0].header.update(FRONTEND="Rcvr_342", STT_SMJD=int(START_S))
    hdus[0].header.update(primary)
    return hdus


def write_search(path, sky, values=None, **options):
    search_hdus(sky, digitise(sky.power()) if values is None else values, **options).writeto(path)
    return path


def sigproc_header(sky, **keys):
    def string(text):
        return struct.pack("<i", len(text)) + text.encode()

    def field(key, value):
        if isinstance(value, str):
            return string(value)
        form = "<b" if key == "signed" else "<i" if isinstance(value, int) else "<d"
        return struct.pack(form, value)

    fields = {
        "source_name": "J0000+6700",
        "telescope_id": 6,
        "data_type": 1,
        "src_raj": 0.0,
        "src_dej": 670000.0,
        "fch1": float(sky.frequencies_mhz[0]),
        "foff": sky.bandwidth_mhz / sky.nchan,
        "nchans": sky.nchan,
        "nifs": 1,
        "nbits": 8,
        "tstart": DAY + START_S / 86400,
        "tsamp": sky.sample_s,
    } | keys
    body = b"".join(string(key) + field(key, value) for key, value in fields.items())
    return string("HEADER_START") + body + string("HEADER_END")


def write_sigproc(path, sky, values=None, **keys):
    values = digitise(sky.power()) if values is None else values
    data = pack(values, keys.get("nbits", 8), False)
    path.write_bytes(sigproc_header(sky, **keys) + data.tobytes())
    return path


def write_presto(path, sky, pairs=()):
    """A series, padded with its mean outside the inclusive `pairs` of samples."""
    values, last = 100 + sky.power()[:, 0], sky.nsamples - 1
    recorded = np.full(sky.nsamples, not pairs)
    for first, final in pairs:
        recorded[first : final + 1] = True
    np.where(recorded, values, values.mean()).astype("<f4").tofile(path)
    marks = [*pairs, (last, last)] if pairs else []
    lines = {
        "Data file name without suffix": path.stem,
        "Telescope used": "GBT",
        "Object being observed": "B0000+67",
        "Epoch of observation (MJD)": f"{DAY}.500000000000000",
        "Barycentered?           (1=yes, 0=no)": 0,
        "Number of bins in the time series": sky.nsamples,
        "Width of each time series bin (sec)": sky.sample_s,
        "Any breaks in the data? (1 yes, 0 no)": int(bool(pairs)),
        **{f"On/Off bin pair #{n:3d}": f"{a} , {b}" for n, (a, b) in enumerate(marks, 1)},
        "Dispersion measure (cm-3 pc)": 30,
        "Central freq of low channel (MHz)": 351,
        "Total bandwidth (MHz)": 100,
        "Number of channels": 50,
        "Channel bandwidth (MHz)": 2,
    }
    text = "".join(f" {label:<39}=  {value}\n" for label, value in lines.items())
    path.with_suffix(".inf").write_text(
        f"{text} Any additional notes:\n    On/Off bin pair = none\n"
    )
    return path


def polyco_text(sky, middle_mjd=DAY + START_S / 86400, name="0000+6700"):
    return (
        f"{name}  18-Apr-13  120000.00   {middle_mjd:.11f}   {sky.dm:.6f}  0.000 -6.000\n"
        f"  5000.000000  {1 / sky.period_s:.12f}    1   60    3  {sky.centre_mhz:9.3f}\n"
        "  0.0E+00  0.0E+00  0.0E+00\n"
    )


def tempo2_text(sky):
    """Half a day either side of the scan's start."""
    dispersion = -sky.dm / 2.41e-4 / sky.period_s
    constant = 4 * (10**11 - dispersion / sky.centre_mhz**2 % 1 // 2**-16 * 2**-16)
    return (
        "ChebyModelSet 1 segments\nChebyModel BEGIN\nPSRNAME J0000+6700\nSITENAME gbt\n"
        f"TIME_RANGE {DAY} {DAY + 1}\nFREQ_RANGE 350 450\nDISPERSION_CONSTANT {dispersion!r}\n"
        "NCOEFF_TIME 2\nNCOEFF_FREQ 4\n"
        f"COEFFS {constant:.8f} 0 0\n 0\nCOEFFS {2 * 43200 / sky.period_s!r} 0 0\n 0\n"
        "ChebyModel END\n"
    )


def voltages(sky, seed=0):
    """Undispersed (sample, channel, pol, part) voltages, whose power pulses."""
    noise = np.random.default_rng(seed).normal(size=(sky.nsamples, sky.nchan, 2, 2))
    return np.rint(12 * noise * np.sqrt(1 + sky.pulses())[:, :, None, None]).astype(np.int8)


def write_guppi_raw(path, sky, values, first_block=0, block_samples=4096):
    block_bytes = block_samples * values[0].size
    cards = {
        "SRC_NAME": "J0000+6700",
        "TELESCOP": "GBT",
        "FRONTEND": "Rcvr_342",
        "BACKEND": "GUPPI",
        "RA_STR": "00:00:00.0",
        "DEC_STR": "+67:00:00.0",
        "FD_POLN": "LIN",
        "OBS_MODE": "RAW",
        "PKTFMT": "1SFA",
        "PKTSIZE": 1024,
        "OBSFREQ": sky.centre_mhz,
        "OBSBW": sky.bandwidth_mhz,
        "OBSNCHAN": sky.nchan,
        "NPOL": 4,
        "NBITS": 8,
        "TBIN": sky.sample_s,
        "OVERLAP": 0,
        "BLOCSIZE": block_bytes,
        "STT_IMJD": DAY,
        "STT_SMJD": int(START_S),
        "STT_OFFS": 0,
    }
    with path.open("wb") as file:
        blocks = values.reshape(-1, block_samples, *values.shape[1:])
        for index, block in enumerate(blocks, first_block):
            header = fits.Header(cards | {"PKTIDX": index * block_bytes // 1024})
            file.write(header.tostring(padding=False).encode() + block.swapaxes(0, 1).tobytes())
    return path


def dada_header(sky, offset_bytes=0):
    return (
        (
            "HDR_VERSION 1.0\nHDR_SIZE 4096\nINSTRUMENT GENERIC\nTELESCOPE GBT\nSOURCE J0000+6700\n"
            f"RA 00:00:00.0\nDEC +67:00:00.0\nFREQ {sky.centre_mhz}\nBW {sky.bandwidth_mhz}\n"
            f"NCHAN {sky.nchan}\nNPOL 2\nNDIM 2\nNBIT 8\nTSAMP {sky.sample_s * 1e6} # us\n"
            f"UTC_START 2013-04-18-12:00:00\nOBS_OFFSET {offset_bytes}\n"
        )
        .encode()
        .ljust(4096, b"\0")
    )
