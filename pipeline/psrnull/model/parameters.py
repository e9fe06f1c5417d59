"""Named, bounded parameters, and the coordinates in which they are optimised and sampled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from psrnull._common.arrays import Floats

Values = dict[str, Floats]  # many points at once: an array for each parameter
Point = dict[str, float]


@dataclass(frozen=True)
class Parameter:
    """A parameter whose prior between its bounds is value^(a-1) (1-value)^(b-1): flat by default.

    Only one of a and b may differ from 1. With an `offset`, value + offset stands for the value.
    """

    name: str
    low: float
    high: float
    start: float
    log: bool = True  # whether to move in its logarithm
    a: float = 1.0
    b: float = 1.0
    offset: float = 0.0

    @property
    def log_volume(self) -> float:
        """The log of the prior's integral, over that of the box coordinate."""
        low, high = self.low + self.offset, self.high + self.offset
        if self.b != 1:
            mass = ((1 - low) ** self.b - (1 - high) ** self.b) / self.b
        else:
            mass = (high**self.a - low**self.a) / self.a if self.a else np.log(high / low)
        return float(np.log(mass / (np.log(high / low) if self.log else high - low)))

    def quantile(self, share: Floats) -> Floats:
        """The value below which the prior has this share of its mass."""
        low, high = self.low + self.offset, self.high + self.offset
        if self.b != 1:
            return 1 - ((1 - share) * (1 - low) ** self.b + share * (1 - high) ** self.b) ** (
                1 / self.b
            )
        if self.a:
            return ((1 - share) * low**self.a + share * high**self.a) ** (1 / self.a) - self.offset
        return low * (high / low) ** share - self.offset


def unit_interval(name: str, b: float = 1.0) -> Parameter:
    return Parameter(name, 1e-9, 1 - 1e-9, 0.5, log=False, b=b)


def count_points(values: Values) -> int:
    return len(next(iter(values.values())))


def select(values: Values, rows: slice | np.ndarray) -> Values:
    return {name: column[rows] for name, column in values.items()}


def as_values(point: Point) -> Values:
    return {name: np.array([value]) for name, value in point.items()}


class Space:
    """The parameters' bounds make a box, and its probit makes free coordinates with no bounds.

    There a flat prior is a unit Gaussian, so a posterior has no tail that a proposal cannot cover.
    """

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.parameters = tuple(parameters)
        self._log = np.array([p.log for p in parameters])
        self.low = self._to_box([p.low for p in parameters])
        self.high = self._to_box([p.high for p in parameters])
        self._log_volume = sum(p.log_volume for p in parameters)

    def _to_box(self, values: Sequence[float]) -> Floats:
        box = np.array(values, dtype=float)
        box[self._log] = np.log(box[self._log])
        return box

    def start(self, guess: Mapping[str, float]) -> Floats:
        """The box coordinates of a guess, which may lack parameters or be out of bounds."""
        values = [min(max(guess.get(p.name, p.start), p.low), p.high) for p in self.parameters]
        return self._to_box(values)

    def values(self, box: Floats) -> Values:
        return {
            p.name: np.exp(column) if p.log else column
            for p, column in zip(self.parameters, box.T, strict=True)
        }

    def draws(self, size: int) -> Values:
        """From the parameters' priors: a Latin hypercube, which is the same every time."""
        rng = np.random.default_rng(0)
        return {p.name: p.quantile((rng.permutation(size) + 0.5) / size) for p in self.parameters}

    def to_free(self, box: Floats, margin: float) -> Floats:
        return ndtri(np.clip((box - self.low) / (self.high - self.low), margin, 1 - margin))

    def from_free(self, free: Floats) -> Values:
        return self.values(self.low + (self.high - self.low) * ndtr(free))

    def point(self, free: Floats) -> Point:
        return {name: float(value[0]) for name, value in self.from_free(free[None]).items()}

    def log_measure(self, free: Floats, values: Values) -> Floats:
        """The log density of the parameters' priors in the free coordinates."""
        total = -0.5 * (free**2 + np.log(2 * np.pi)).sum(axis=1) - self._log_volume
        for p in self.parameters:
            if power := p.a - (not p.log):
                total += power * np.log(values[p.name] + p.offset)
            if p.b != 1:
                total += (p.b - 1) * np.log1p(-values[p.name])
        return total


class Pinned(Space):
    """A space without its first parameter, the share of nulls, which is held at one value."""

    def __init__(self, space: Space, share: float) -> None:
        super().__init__(space.parameters[1:])
        self._share = share

    def values(self, box: Floats) -> Values:
        return {"null_fraction": np.full(len(box), self._share), **super().values(box)}
