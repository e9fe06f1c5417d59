"""The pulse table: a row for each rotation of all scans, and all that a fit needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from psrnull._common.arrays import Floats, Ints, Texts
from psrnull.notices import Notice

if TYPE_CHECKING:
    from astropy.table import MaskedColumn, Table


@dataclass(frozen=True)
class PulseTable:
    """A row for each rotation. `on` is NaN where it is zapped, and `mjd` where it is unknown."""

    on: Floats
    off: Floats
    scan: Ints
    rotation: Ints
    file: Texts
    pulse: Ints
    mjd: Floats
    source: str
    notices: tuple[Notice, ...]
    reason: Texts | None = None  # why each pulse is missing, if it was measured here
    on_weighted: Floats | None = None  # NaN wherever `on` is
    off_weighted: Floats | None = None
    stated_period_s: float | None = None  # by the user, for data that have none of their own


def masked(values: Floats, description: str) -> "MaskedColumn":
    from astropy.table import MaskedColumn  # slow to import

    return MaskedColumn(
        values, mask=~np.isfinite(values), description=description, fill_value=np.nan, copy=False
    )


def pulse_columns(table: PulseTable, fitted: Mapping[str, "MaskedColumn"] | None = None) -> "Table":
    """A row for each rotation. The columns of a fit, if `fitted` has any, go in their place."""
    from astropy.table import Table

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


def users_copy(table: "Table") -> "Table":
    """With columns of str for any `Texts`, as astropy needs to write and to join them."""
    copy = table.copy()
    for column in list(copy.itercols()):
        if column.dtype == object:
            copy[column.name] = column.astype(str)
    return copy
