"""Read the zaps that are given in Python, as numbers or masks of pulses or of channels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from psrnull._common.arguments import is_collection, make_value_error, suggest_name
from psrnull._common.arrays import Bools
from psrnull.errors import InputError

_AXES = ("pulses", "channels")  # the keys that a dict of zaps may have
_CURE = (
    "Give zap files, or else pulse numbers such as [3, 4] or range(40, 46), a boolean mask that is "
    "True for each pulse to zap, or a dict such as {'pulses': [3, 4], 'channels': [0, 17]}."
)


@dataclass(frozen=True)
class Selection:
    """The pulses to zap, or the channels to zap."""

    axis: str  # one of _AXES
    numbers: tuple[int, ...] = ()  # counted from 0, in rising order
    size: int | None = None  # the length of the mask, if they were given as one

    @classmethod
    def from_argument(cls, axis: str, given: Any) -> "Selection":
        """Read what the user gave for one axis: numbers from 0, or a mask that is True to zap.

        Raises:
            InputError: If a number is negative or not whole, or if more than two numbers are all 0
                or 1, since those may be meant as a mask or as weights.
        """
        values = _convert_to_vector(given)
        if values.dtype.kind == "b":
            return cls(axis, tuple(np.flatnonzero(values).tolist()), values.size)
        if not np.all((values >= 0) & (values < 2**53) & (values == np.round(values))):
            raise InputError(
                f"`zap` has {axis} that are negative or not whole numbers.", "Count them from 0."
            )
        if values.size > 2 and values.max() <= 1:
            raise InputError(
                f"`zap` has {values.size} zeros and ones, which may be a mask or weights.",
                "Give booleans that are True for each pulse or channel to zap, such as `mask == "
                "1` or `weights == 0`.",
            )
        return cls(axis, tuple(np.unique(values).astype(int).tolist()))

    def mask(self, count: int, where: str) -> Bools:
        """Make a mask that is True for each pulse or channel to zap.

        Args:
            count: How many pulses or channels the data have, and so the length of the mask.
            where: What an error message calls those data.

        Raises:
            InputError: If a number is too large, or the user's own mask has another length.
        """
        cure = (
            "Count from 0, as the rows of `psrnull.measure` do."
            if self.axis == "pulses"
            else (
                "Count from 0. An array or a loaded stack has no channels left, so give the file "
                "if you want to zap channels."
            )
        )
        if self.size not in (None, count):
            raise InputError(
                f"`zap` is a mask of {self.size} {self.axis}, and there are {count} in {where}.",
                f"Give a value for each. {cure}",
            )
        if (last := max(self.numbers, default=0)) >= count:
            raise InputError(
                f"`zap` names {self.axis[:-1]} {last}, and the last in {where} is {count - 1}.",
                cure,
            )
        return np.isin(np.arange(count), self.numbers)

    def __repr__(self) -> str:
        """Give Python code that, as a value in `zap`, selects the same again."""
        numbers = list(self.numbers)
        return str(numbers) if self.size is None else f"numpy.isin(range({self.size}), {numbers})"


@dataclass(frozen=True)
class InlineZaps:
    """The pulses and the channels that the Python argument `zap` selects without a zap file."""

    pulses: Selection
    channels: Selection

    @classmethod
    def from_argument(cls, given: Any) -> "InlineZaps":
        """Read the argument `zap`.

        Args:
            given: Pulse numbers, a mask of pulses, or a dict that has numbers or a mask under
                "pulses" or "channels".

        Raises:
            InputError: If it has any other form.
        """
        by_axis = given if isinstance(given, Mapping) else {"pulses": given}
        if unknown := [str(key) for key in by_axis if key not in _AXES]:
            raise InputError(
                f"`zap` has no key `{unknown[0]}`.",
                f"{suggest_name(unknown[0], _AXES)}Its keys are `pulses` and `channels`.",
            )
        return cls(
            pulses=Selection.from_argument("pulses", by_axis.get("pulses", ())),
            channels=Selection.from_argument("channels", by_axis.get("channels", ())),
        )

    def __repr__(self) -> str:
        """Give Python code that, as the argument `zap`, selects the same again."""
        return str({part.axis: part for part in (self.pulses, self.channels) if part.numbers})


def _convert_to_vector(given: Any) -> np.ndarray[Any, Any]:
    """Convert the user's numbers or booleans to a one-dimensional array, or refuse them.

    Masked items of a masked array zap nothing. They arise from comparisons with zapped pulses.
    """
    items = given
    if isinstance(given, tuple) and len(given) == 1:  # as from `numpy.where`
        items = given[0]
    if not hasattr(items, "shape"):
        items = list(items) if is_collection(items) else [items]
    try:
        values = np.ma.atleast_1d(items)
    except (TypeError, ValueError):
        raise make_value_error("zap", given, _CURE) from None
    lone_boolean = values.dtype.kind == "b" and not is_collection(given)
    if values.ndim != 1 or values.dtype.kind not in "biuf" or lone_boolean:
        raise make_value_error("zap", given, _CURE)
    return np.asarray(values.filled(False) if values.dtype.kind == "b" else values.compressed())
