"""Independent proposals from a mixture of Student-t distributions shaped like the posterior."""

from dataclasses import dataclass
from functools import cached_property
from math import lgamma

import numpy as np

from psrnull._common.arrays import Floats

_DEGREES, _CURVED_DEGREES = 10.0, 4.0
# One part is this much wider than the posterior, and this likely, to reach its tails.
_WIDE, _WIDE_WEIGHT = 1.8, 0.06
_POINTS_PER_PARAMETER = 50
_MAX_PARTS = 8
_MAX_POINTS = 4000


@dataclass(frozen=True)
class Proposal:
    weights: Floats
    means: Floats  # (part, coordinate)
    factors: Floats  # (part, coordinate, coordinate): Cholesky factors of the scale matrices
    degrees: float = _DEGREES

    @classmethod
    def around(cls, mean: Floats, covariance: Floats) -> "Proposal":
        return cls(np.ones(1), mean[None], _cholesky(covariance[None]))._with_tails(
            mean, covariance
        )

    @classmethod
    def fitted(cls, points: Floats, curved: bool) -> "Proposal":
        """Fit the points; if `curved`, with several parts along the first coordinate."""
        points = points[:: len(points) // _MAX_POINTS + 1]
        mean, covariance = points.mean(axis=0), np.cov(points.T)
        distinct = np.unique(points[:, 0]).size
        parts = min(distinct // (_POINTS_PER_PARAMETER * points.shape[1]), _MAX_PARTS)
        if not curved or parts < 2:
            return cls.around(mean, 0.9 * covariance)
        # The parts start as slices, which are thinner in the tails.
        rank = np.argsort(np.argsort(points[:, 0])) / len(points)
        slices = np.floor(np.arccos(1 - 2 * rank) / np.pi * parts)
        member = (slices == np.arange(parts)[:, None]).astype(float)
        for _ in range(4):
            counts = member.sum(axis=1) + 1e-9
            means = member @ points / counts[:, None]
            offsets = points - means[:, None]
            scatter = (offsets * member[:, :, None]).transpose(0, 2, 1) @ offsets
            # A few points' worth of the whole keeps a small part from collapsing.
            scales = (scatter + 2 * covariance) / (counts + 2)[:, None, None]
            mixture = cls(counts / counts.sum(), means, _cholesky(0.9 * scales), _CURVED_DEGREES)
            member = mixture._parts(points)
            member /= member.sum(axis=0)
        return mixture._with_tails(mean, covariance)

    def __call__(self, current: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        """New points and the log of Hastings' ratio, as emcee's MHMove wants them."""
        new = self.draw(len(current), random)
        old_density, new_density = self.log_density(np.vstack([current, new])).reshape(2, -1)
        return new, old_density - new_density

    def draw(self, size: int, random: np.random.RandomState) -> Floats:
        part = np.searchsorted(np.cumsum(self.weights[:-1]), random.rand(size))
        offsets = random.standard_normal((size, self.means.shape[1]))
        offsets *= np.sqrt(self.degrees / random.chisquare(self.degrees, (size, 1)))
        return self.means[part] + np.einsum("nij,nj->ni", self.factors[part], offsets)

    def log_density(self, points: Floats) -> Floats:
        return np.log(self._parts(points).sum(axis=0)) + self._log_constant

    def _parts(self, points: Floats) -> Floats:
        whiten, heights = self._inverses
        white = whiten @ (points.T - self.means[:, :, None])
        distance = np.einsum("kin,kin->kn", white, white)
        power = -(self.degrees + points.shape[1]) / 2
        return heights[:, None] * np.exp(power * np.log(1 + distance / self.degrees)) + 1e-300

    @cached_property
    def _inverses(self) -> tuple[Floats, Floats]:
        log_volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return np.linalg.inv(self.factors), self.weights * np.exp(log_volumes.min() - log_volumes)

    @cached_property
    def _log_constant(self) -> float:
        """What `_parts` leaves out."""
        size = self.means.shape[1]
        smallest = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1).min()
        gammas = lgamma((self.degrees + size) / 2) - lgamma(self.degrees / 2)
        return float(gammas - size / 2 * np.log(np.pi * self.degrees) - smallest)

    def blended(self, other: "Proposal", weight: float) -> "Proposal":
        return Proposal(
            np.append(self.weights * (1 - weight), other.weights * weight),
            np.vstack([self.means, other.means]),
            np.concatenate([self.factors, other.factors]),
            self.degrees,
        )

    def _with_tails(self, mean: Floats, covariance: Floats) -> "Proposal":
        wide = Proposal(np.ones(1), mean[None], _WIDE * _cholesky(covariance[None]))
        return self.blended(wide, _WIDE_WEIGHT)


def _cholesky(matrices: Floats) -> Floats:
    identity = np.eye(matrices.shape[-1])
    return np.linalg.cholesky(matrices * (1 + 1e-6 * identity) + 1e-20 * identity)
