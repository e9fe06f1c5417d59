"""The columns of pulses.ecsv that need no fit."""

from collections.abc import Mapping

import numpy as np
from astropy.table import MaskedColumn, Table

from psrnull._common.arrays import Floats
from psrnull.formats.intensities import PulseTable


def masked(values: Floats, description: str) -> MaskedColumn:
    return MaskedColumn(
        values, mask=~np.isfinite(values), description=description, fill_value=np.nan
    )


def pulse_columns(table: PulseTable, fitted: Mapping[str, MaskedColumn] | None = None) -> Table:
    """A row for each rotation. The columns of a fit, if `fitted` has any, go in their place."""
    columns = {
        "file": table.file,
        "pulse": table.pulse,
        "mjd": masked(table.mjd, "topocentric UTC of the on-pulse window's middle"),
        "on": masked(table.on, "plain sum over the on-pulse window"),
        "off": masked(table.off, "plain sum over the off-pulse window"),
        "zapped": ~np.isfinite(table.on),
        **(fitted or {}),
    }
    if table.on_weighted is not None and table.off_weighted is not None:
        columns["on_weighted"] = masked(table.on_weighted, "on-pulse, weighted by the profile")
        columns["off_weighted"] = masked(table.off_weighted, "off-pulse, weighted alike")
    columns |= {"scan": table.scan, "rotation": table.rotation}
    if table.reason is not None:
        columns["reason"] = table.reason
    return Table(columns, meta={"format": 1, "source": table.source}, copy=False)
