"""emcee, run until the quantity of interest has enough effective samples.

Most moves are independent draws from a fit to the burn-in, so the chain forgets in a few steps.
The rest are differential evolution, which follows tails and ridges that such a fit misses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import lgamma

import numpy as np
from scipy import fft

from psrnull._common.arrays import Floats
from psrnull.errors import InputError
from psrnull.model.optimise import Approximation, LogDensity, laplace_covariance

_WALKERS = 64  # enough that a short trial has the points to fit a proposal
_SMALL_BUDGET = 10_000  # evaluations; with less, half as many walkers leave room for more steps
_ENSEMBLE_MOVES = 0.15  # of all moves; they mix slowly, but reach what the proposal misses
# A first trial with a longer autocorrelation time, or more skew, shows a posterior far from
# Gaussian. Its tails are then explored at a higher temperature, if the budget allows.
_BENT, _SKEWED = 2.8, 0.3
_BUDGET_TO_EXPLORE = 100_000  # evaluations, of which exploring takes a twentieth
_HEAT = 2.5  # widens a Gaussian by 1.6, so that its 3σ tails are visited often
_TAIL_MOVES = 0.3  # of the draws; the rest keep the bulk mixing quickly
_SHORT_STRIDE = 0.12  # of the distance between two walkers, which keeps a step on a bent ridge
_SLOW = 8.0  # an autocorrelation time; a proposal that fits gives 2 to 3, so this one is refitted
_STALLED = 0.15  # an acceptance rate, below which ensemble moves do better than the proposal
_FIRST_BURN_IN = 8  # steps; few, since the walkers start near the posterior
_FIRST_TRIAL = 24  # steps, which can measure an autocorrelation time of up to 4
# A chain shorter than this many autocorrelation times cannot measure that time.
_TRUSTED = 6.0
_LONGEST = 150  # an autocorrelation time; a slower chain is stuck, so sampling is given up
_MAX_SAMPLES = 4_000_000  # which bounds the memory, at 32 MB for each parameter

Statistic = Callable[[Floats], Floats]

# Of the proposal's Student-t parts. An independent proposal needs heavier tails than its target.
_DEGREES, _CURVED_DEGREES = 10.0, 4.0
# One part is this much wider than the posterior, and this likely, to reach its tails.
_WIDE, _WIDE_WEIGHT = 1.8, 0.06
_POINTS_PER_PARAMETER = 50  # in each part of the proposal, so that its covariance is well known
_MAX_PARTS = 8  # each adds to the cost of every step
_MAX_POINTS = 4000  # to which a chain is thinned, so that a refit stays quick


@dataclass(frozen=True)
class Settings:
    """What the caller asks of the sampler; None leaves the choice to it."""

    effective_samples: int = 1000
    seed: int = 0
    walkers: int | None = None
    burn_in: int | None = None
    steps: int | None = None

    def __post_init__(self) -> None:
        least = {"effective_samples": 1, "seed": 0, "walkers": 4, "burn_in": 0, "steps": 2}
        for name, value in vars(self).items():
            if value is None and name in ("walkers", "burn_in", "steps"):
                continue
            if not isinstance(value, int | np.integer) or value < least[name]:
                raise InputError(
                    f"{name} cannot be {value!r}.",
                    f"Give a whole number of {least[name]} or more.",
                )


@dataclass(frozen=True)
class Sampling:
    """How emcee ran."""

    walkers: int
    burn_in: int
    steps: int
    converged: bool
    steps_given: bool = False  # by the caller, so that the sampler could not go on


@dataclass(frozen=True)
class Samples:
    points: Floats  # (sample, coordinate)
    statistic: Floats
    effective: float
    sampling: Sampling


def sample(
    log_density: LogDensity,
    start: Approximation,
    statistic: Statistic,
    settings: Settings,
    budget: int,
) -> Samples:
    """Sample an unbounded density, spending about `budget` evaluations at most on burn-in."""
    mode = start.mode
    fewest = max(_WALKERS // (1 + (budget < _SMALL_BUDGET)), 2 * mode.size + 2)
    walkers = settings.walkers or int(np.clip(settings.effective_samples // 35, fewest, 400))
    if walkers < 2 * mode.size:
        raise InputError(
            f"{walkers} walkers are too few for a model of {mode.size} parameters.",
            f"Use at least {2 * mode.size}.",
        )
    ensemble = _Ensemble(log_density, start, walkers, settings.seed)
    if settings.burn_in is None:
        burn_in, chain = _burn_in(ensemble, budget)
    else:
        burn_in, chain = settings.burn_in, np.empty((0, walkers, mode.size))
        ensemble.adapt(ensemble.run(burn_in)[0][burn_in // 2 :], curved=True)

    def measure(points: Floats) -> Floats:
        return statistic(points.reshape(-1, mode.size)).reshape(-1, walkers)

    wanted = settings.steps or max(len(chain), _FIRST_TRIAL)
    chain = np.concatenate([chain, ensemble.run(max(wanted - len(chain), 0))[0]])[:wanted]
    tracked = measure(chain)
    limit = min(max(2 * budget, _LONGEST * settings.effective_samples), _MAX_SAMPLES) // walkers
    while True:
        time = autocorrelation_time(tracked)
        needed = time * max(settings.effective_samples / walkers, _TRUSTED)
        if settings.steps or len(chain) >= min(needed, limit):
            break
        if time > _SLOW:
            # The chain has found tails that burn-in missed. Refits grow rare as it lengthens.
            ensemble.adapt(chain, curved=True)
            needed = min(needed, 2 * len(chain))
        more = ensemble.run(int(min(1.03 * needed, limit)) + 1 - len(chain))[0]
        chain, tracked = np.concatenate([chain, more]), np.concatenate([tracked, measure(more)])

    converged = len(chain) >= needed
    sampling = Sampling(walkers, burn_in, len(chain), converged, steps_given=bool(settings.steps))
    return Samples(chain.reshape(-1, mode.size), tracked.ravel(), tracked.size / time, sampling)


def autocorrelation_time(chain: Floats) -> float:
    """The integrated autocorrelation time of (step, walker) values.

    Deviations are taken from the mean of all walkers, so that a stuck one lengthens the time.
    The sum stops at the first pair of lags that is negative (Geyer's rule).
    """
    steps = len(chain)
    spectrum = fft.rfft(chain - chain.mean(), fft.next_fast_len(2 * steps), axis=0)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
    covariance = fft.irfft(power, fft.next_fast_len(2 * steps))[:steps] / np.arange(steps, 0, -1)
    if covariance[0] == 0:
        return float(steps)
    correlation = covariance / covariance[0]
    pairs = correlation[: steps // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = pairs[np.minimum.accumulate(pairs) > 0]
    return max(2 * float(np.minimum.accumulate(kept).sum()) - 1, 1.0)


class _Ensemble:
    """The walkers, and the proposal that they use for now."""

    def __init__(
        self, log_density: LogDensity, start: Approximation, walkers: int, seed: int
    ) -> None:
        import emcee  # slow to import

        self._log_density, self._mode, self._seed = log_density, start.mode, seed
        self._tails: Proposal | None = None
        self._ensemble_share = _ENSEMBLE_MOVES
        self._proposal = Proposal.around(*start)
        random = np.random.RandomState(np.random.MT19937(seed))
        # Importance resampling, without replacement, starts the walkers near the posterior.
        points = self._proposal.draw(4 * walkers, random)
        heights = log_density(points)
        keys = heights - self._proposal.log_density(points) + random.gumbel(size=len(points))
        chosen = np.argsort(-keys)[:walkers]
        random_state = np.random.RandomState(random.randint(2**31)).get_state()
        self._state = emcee.State(points[chosen], heights[chosen], random_state=random_state)

    def run(self, steps: int) -> tuple[Floats, Floats]:
        """The points as (step, walker, coordinate), and their log densities."""
        import emcee

        moves = [
            (emcee.moves.MHMove(self._proposal), 1 - self._ensemble_share),
            (emcee.moves.DEMove(sigma=0.3), self._ensemble_share / 2),
            (emcee.moves.DEMove(sigma=0.3, gamma0=_SHORT_STRIDE), self._ensemble_share / 2),
        ]
        shape = self._state.coords.shape
        sampler = emcee.EnsembleSampler(*shape, self._log_density, moves=moves)
        # Even when vectorised, emcee inspects each walker's result, at more cost than making it.
        sampler.compute_log_prob = lambda coords: (self._log_density(coords), None)
        points, heights = np.empty((steps, *shape)), np.empty((steps, shape[0]))
        states = sampler.sample(
            self._state, iterations=steps, store=False, skip_initial_state_check=True
        )
        for step, self._state in enumerate(states):
            points[step], heights[step] = self._state.coords, self._state.log_prob
        return points, heights

    def explore(self) -> None:
        """Map the tails with a hotter ensemble, which follows a bent ridge much further."""

        def heated(points: Floats) -> Floats:
            return self._log_density(points) / _HEAT

        start = Approximation(self._mode, laplace_covariance(heated, self._mode))
        hot = _Ensemble(heated, start, _WALKERS, self._seed + 1)
        for _ in range(3):
            hot.adapt(hot.run(_FIRST_TRIAL)[0], curved=True)
        self._tails = hot._proposal

    def adapt(self, chain: Floats, curved: bool) -> None:
        points = chain.reshape(-1, chain.shape[2])
        if np.unique(points[:, 0]).size > 10 * points.shape[1]:
            self._proposal = Proposal.fitted(points, curved)
            if self._tails:
                self._proposal = self._proposal.blended(self._tails, _TAIL_MOVES)
        if curved and len(chain) > 1 and _acceptance(chain) < _STALLED:
            # No smooth fit suits this posterior, as when there are components to spare.
            self._ensemble_share = 0.6


def _acceptance(chain: Floats) -> float:
    return float(np.mean(chain[1:, :, 0] != chain[:-1, :, 0]))


def _burn_in(ensemble: _Ensemble, budget: int) -> tuple[int, Floats]:
    """Refit the proposal until a trial run mixes; return the steps spent, and that run."""
    chain, _ = ensemble.run(_FIRST_BURN_IN)
    spent, steps = 0, _FIRST_TRIAL
    while True:
        ensemble.adapt(chain[len(chain) // 4 :], curved=spent > 0)
        spent += len(chain)
        chain, heights = ensemble.run(steps)
        time = max(autocorrelation_time(heights), autocorrelation_time(chain[:, :, 0]))
        first = chain[:, :, 0] - chain[:, :, 0].mean()
        bent = time > _BENT or abs(np.mean(first**3)) > _SKEWED * first.std() ** 3
        if bent and steps == _FIRST_TRIAL and budget >= _BUDGET_TO_EXPLORE:
            ensemble.explore()
        elif steps >= _TRUSTED * time or 2 * (spent + 3 * steps) * chain.shape[1] > budget:
            return spent, chain
        steps *= 2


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
