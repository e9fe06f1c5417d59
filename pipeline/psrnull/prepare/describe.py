"""Describe what a data file is, and whether nulling can be measured in it."""

from pathlib import Path

import numpy as np

from psrnull.errors import InputError
from psrnull.folding.recordings import open_raw_scans
from psrnull.formats.archive import SECONDS_PER_DAY, Archive, Observation
from psrnull.formats.registry import identify_format, open_archive
from psrnull.pulses import rotations


def describe_file(path: Path, backend: str) -> dict[str, str]:
    """Describe a folded or a raw data file from its headers, without measuring any pulse.

    Args:
        path: The file.
        backend: Which reader to use for an archive, as for `--backend`.

    Returns:
        Facts in words, by their labels, in the order in which to show them. The last, "usable",
        says whether nulling can be measured.
    """
    file_format = identify_format(path)
    if file_format and file_format.raw:
        return _describe_raw_file(path)
    archive = open_archive(path, backend)
    timing = archive.timing
    period_s = float(np.median(timing.period_s))
    zapped = ~archive.weights.any(axis=1)
    partial = rotations.mark_incomplete_rows(timing, archive.nbin) & ~zapped
    return {
        "format": archive.format,
        **_describe_observation(archive.observation, archive.nchan),
        "dispersion": archive.dispersion.value,
        "polarisation": archive.polarisation,
        "start": f"MJD {timing.mjd[0]:.6f}" if timing.has_epochs else "unknown",
        "period": f"{period_s:.9g} s" if np.isfinite(period_s) else "unknown",
        "subintegrations": f"{archive.nsub} of {archive.nbin} bins; "
        f"{zapped.sum()} zapped, {partial.sum()} partial",
        "zapped channels": str(np.sum(~archive.weights.any(axis=0))),
        "usable": _describe_usability(archive, int(np.sum(~zapped & ~partial))),
    }


def _describe_raw_file(path: Path) -> dict[str, str]:
    """Describe a search-mode or baseband file, as facts in words by their labels."""
    scan = open_raw_scans([path])[0]
    spectra = scan.search_files[0].packing if scan.search_files else None
    return {
        "format": f"search mode, {spectra.nbits} bits" if spectra else "baseband; needs DSPSR",
        **_describe_observation(scan.observation, spectra.nchan if spectra else None),
        "start": f"MJD {scan.day + scan.start_s / SECONDS_PER_DAY:.6f}",
        "length": f"{scan.stop_s - scan.start_s:.4g} s, sampled every {scan.sample_s * 1e6:g} us",
        "usable": (
            "once folded: give `psrnull run` or `psrnull fold` one of --polyco, --par and --period"
        ),
    }


def _describe_observation(observation: Observation, nchan: int | None) -> dict[str, str]:
    """Describe the source, telescope, band, channels and DM, as facts in words by their labels."""
    band = f"{observation.centre_mhz:g} MHz, {observation.bandwidth_mhz:g} MHz wide"
    facts = {
        "source": observation.source or "unknown",
        "telescope": f"{observation.telescope} {observation.backend}".strip() or "unknown",
        "band": band if observation.centre_mhz else "unknown",
    }
    if nchan:
        facts["channels"] = str(nchan)
    facts["DM"] = f"{observation.dm:g}"
    return facts


def _describe_usability(archive: Archive, whole_pulses: int) -> str:
    """Say "yes" or "no" to whether nulling can be measured in an archive, and why.

    `whole_pulses` counts its subintegrations that are neither zapped nor partial.
    """
    try:
        rotations.require_single_pulses(archive.timing, Path(archive.path.name))
    except InputError as error:
        return f"no: {error.problem} {error.cure}"
    if whole_pulses == 0:
        return "no: every subintegration is zapped or partial"
    untimed = "" if rotations.is_timed(archive.timing) else ", taken to be consecutive rotations"
    plural = "s" if whole_pulses > 1 else ""
    return f"yes: {whole_pulses} single pulse{plural}{untimed}"
