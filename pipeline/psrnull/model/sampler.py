"""Run emcee until the quantity of interest has enough effective samples.

Most moves are independent draws from a proposal that is fitted to the burn-in, so the chain forgets
in a few steps. The rest are differential evolution, which follows tails and ridges that such a fit
misses. In a model of many parameters few such draws are accepted, so some moves draw only the first
coordinate afresh, which is NF. Only emcee's public interface is used.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import lgamma

import numpy as np
from scipy import fft

from psrnull._common.arrays import Floats
from psrnull.errors import InputError
from psrnull.model.optimise import Approximation, LogDensity, estimate_laplace_covariance

_WALKERS = 64  # enough that a short trial has the points to fit a proposal
_SMALL_BUDGET = 10_000  # evaluations; with less, half as many walkers leave room for more steps
ENSEMBLE_MOVES = 0.15  # of all moves; they mix slowly, but reach what the proposal misses
# In a model with at least this many parameters, most draws of all coordinates at once are rejected.
_MANY_PARAMETERS = 9
# In such a model, this fraction of the moves redraws only the first coordinate, which is NF.
_FIRST_COORDINATE_MOVES = 0.4
_BENT = 2.8  # a longer autocorrelation time in the first trial shows a posterior far from Gaussian
_SKEWED = 0.3  # a larger skewness of the first coordinate in that trial shows the same
# Such a posterior's tails are explored at a higher temperature, if the budget has this many
# evaluations. Exploring takes a twentieth of them.
_BUDGET_TO_EXPLORE = 100_000
_HEAT = 2.5  # widens a Gaussian by 1.6, so that its 3σ tails are visited often
_TAIL_MOVES = 0.3  # of the draws; the rest keep the bulk mixing quickly
_SHORT_STRIDE = 0.12  # of the distance between two walkers, which keeps a step on a bent ridge
_SLOW = 8.0  # an autocorrelation time; a proposal that fits gives 2 to 3, so this one is refitted
# If NF's autocorrelation time is longer than this, redrawing NF alone has not helped. The sampler
# then stops doing so, and spends those moves on draws of all coordinates instead.
_TIED = 15.0
_STALLED = 0.15  # an acceptance rate, below which ensemble moves do better than the proposal
_FIRST_BURN_IN = 8  # steps; few, since the walkers start near the posterior
_FIRST_TRIAL = 24  # steps, which can measure an autocorrelation time of up to 4
# A chain shorter than this many autocorrelation times cannot measure that time.
TRUSTED = 6.0
_LONGEST = 150  # an autocorrelation time; a slower chain is stuck, so sampling is given up
_MAX_SAMPLES = 4_000_000  # which bounds the memory, at 32 MB for each parameter

Statistic = Callable[[Floats], Floats]  # from (point, coordinate) to (point,)

# Of the proposal's Student-t parts. An independent proposal needs heavier tails than its target.
_DEGREES = 10.0
_CURVED_DEGREES = 4.0  # in their place, where several parts follow a curved posterior
_WIDE = 1.8  # one part is this many times as wide as the posterior, to reach its tails
_WIDE_WEIGHT = 0.06  # the share of the draws that come from that wide part
_POINTS_PER_PARAMETER = 50  # in each part of the proposal, so that its covariance is well known
_MAX_PARTS = 8  # each adds to the cost of every step
_MAX_POINTS = 4000  # to which a chain is thinned, so that a refit stays quick


@dataclass(frozen=True)
class Settings:
    """What the caller asks of the sampler. None leaves the choice to the sampler.

    Raises:
        InputError: If a setting is no whole number, or is too small.
    """

    effective_samples: int = 1000
    seed: int = 0
    walkers: int | None = None
    burn_in: int | None = None  # steps
    steps: int | None = None  # after burn-in; if given, `effective_samples` does not end the run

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
    """A chain after its burn-in, with all walkers together."""

    points: Floats  # (sample, coordinate)
    statistic: Floats  # the quantity of interest, at each sample
    effective: float  # the number of independent samples of it that the chain is worth
    sampling: Sampling


def sample_density(
    log_density: LogDensity,
    start: Approximation,
    statistic: Statistic,
    settings: Settings,
    budget: int,
) -> Samples:
    """Sample a density until one statistic of the samples is well known.

    Args:
        log_density: In coordinates that have no bounds.
        start: A Gaussian near that density, from which the walkers start.
        statistic: The quantity whose effective samples are counted.
        settings: The caller's choices.
        budget: About the most evaluations of the density to spend on burn-in.

    Raises:
        InputError: If the caller asks for too few walkers.
    """
    n_parameters = start.mode.size
    walkers = _choose_walker_count(settings, n_parameters, budget)
    ensemble = _Ensemble(log_density, start, walkers, settings.seed)
    if settings.burn_in is None:
        burn_in, chain = _run_burn_in(ensemble, budget)
    else:
        burn_in = settings.burn_in
        chain = np.empty((0, walkers, n_parameters))
        ensemble.refit_proposal(ensemble.run_steps(burn_in)[0][burn_in // 2 :], curved=True)

    def compute_statistic(points: Floats) -> Floats:
        """Compute the statistic of (step, walker, coordinate) points, as (step, walker)."""
        return statistic(points.reshape(-1, n_parameters)).reshape(-1, walkers)

    first_steps = settings.steps or max(len(chain), _FIRST_TRIAL)
    missing_steps = max(first_steps - len(chain), 0)
    chain = np.concatenate([chain, ensemble.run_steps(missing_steps)[0]])[:first_steps]
    tracked = compute_statistic(chain)
    most_samples = min(max(2 * budget, _LONGEST * settings.effective_samples), _MAX_SAMPLES)
    most_steps = most_samples // walkers
    while True:
        time = measure_autocorrelation_time(tracked)
        needed_steps = time * max(settings.effective_samples / walkers, TRUSTED)
        if settings.steps or len(chain) >= min(needed_steps, most_steps):
            break
        if time > _TIED:
            ensemble.may_redraw_first = False
        if time > _SLOW:
            # The chain has found tails that burn-in missed. Refits grow rare as it lengthens.
            ensemble.refit_proposal(chain, curved=True)
            needed_steps = min(needed_steps, 2 * len(chain))
        more = ensemble.run_steps(int(min(1.03 * needed_steps, most_steps)) + 1 - len(chain))[0]
        chain = np.concatenate([chain, more])
        tracked = np.concatenate([tracked, compute_statistic(more)])

    sampling = Sampling(
        walkers=walkers,
        burn_in=burn_in,
        steps=len(chain),
        converged=len(chain) >= needed_steps,
        steps_given=bool(settings.steps),
    )
    return Samples(chain.reshape(-1, n_parameters), tracked.ravel(), tracked.size / time, sampling)


def _choose_walker_count(settings: Settings, n_parameters: int, budget: int) -> int:
    """Take the caller's number of walkers if it is enough, or suit one to the samples wanted."""
    usual = _WALKERS // 2 if budget < _SMALL_BUDGET else _WALKERS
    fewest = max(usual, 2 * n_parameters + 2)
    walkers = settings.walkers or int(np.clip(settings.effective_samples // 35, fewest, 400))
    if walkers < 2 * n_parameters:
        raise InputError(
            f"{walkers} walkers are too few for a model of {n_parameters} parameters.",
            f"Use at least {2 * n_parameters}.",
        )
    return walkers


def measure_autocorrelation_time(chain: Floats) -> float:
    """Measure the integrated autocorrelation time, in steps, of values of shape (step, walker).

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
    leading_pairs = pairs[np.minimum.accumulate(pairs) > 0]
    return max(2 * float(np.minimum.accumulate(leading_pairs).sum()) - 1, 1.0)


class _GuardedDensity:
    """A log density in the form that emcee can take, which gives no NaN and raises nothing.

    emcee stops at a NaN, where the move should only be rejected. And it prints a traceback for
    anything that the density raises, even Ctrl-C. So that is held until `raise_held_error`.
    """

    def __init__(self, log_density: LogDensity) -> None:
        self._log_density = log_density
        self._error: BaseException | None = None

    def __call__(self, points: Floats) -> Floats:
        if self._error is None:
            try:
                heights = self._log_density(points)
                return np.where(np.isnan(heights), -np.inf, heights)
            except BaseException as error:
                self._error = error
        return np.full(len(points), -np.inf)

    def raise_held_error(self) -> None:
        """Raise what the density raised while emcee was calling it, if anything."""
        if self._error is not None:
            raise self._error


class _Ensemble:
    """The walkers, and the proposal that they use for now.

    Attributes:
        may_redraw_first: Whether some moves may redraw the first coordinate alone.
    """

    def __init__(
        self, log_density: LogDensity, start: Approximation, walkers: int, seed: int
    ) -> None:
        import emcee  # slow to import

        self.may_redraw_first = True
        self._log_density = log_density
        self._maximum = start.mode
        self._seed = seed
        self._tails: Proposal | None = None
        self._first_coordinate_proposal: _FirstCoordinateProposal | None = None
        self._ensemble_share = ENSEMBLE_MOVES
        self._proposal = Proposal.from_gaussian(start.mode, start.covariance)
        random = np.random.RandomState(np.random.MT19937(seed))
        # Importance resampling, without replacement, starts the walkers near the posterior.
        points = self._proposal.draw_points(4 * walkers, random)
        heights = log_density(points)
        log_weights = heights - self._proposal.compute_log_density(points)
        chosen = np.argsort(-(log_weights + random.gumbel(size=len(points))))[:walkers]
        random_state = np.random.RandomState(random.randint(2**31)).get_state()
        self._state = emcee.State(points[chosen], heights[chosen], random_state=random_state)

    def run_steps(self, steps: int) -> tuple[Floats, Floats]:
        """Move the walkers on by so many steps.

        Returns:
            Their points as (step, walker, coordinate), and the log densities as (step, walker).
        """
        import emcee

        moves = [
            (emcee.moves.MHMove(self._proposal), 1 - self._ensemble_share),
            (emcee.moves.DEMove(sigma=0.3), self._ensemble_share / 2),
            (emcee.moves.DEMove(sigma=0.3, gamma0=_SHORT_STRIDE), self._ensemble_share / 2),
        ]
        if self.may_redraw_first and self._first_coordinate_proposal:
            moves = [(move, share * (1 - _FIRST_COORDINATE_MOVES)) for move, share in moves]
            redraw_first = emcee.moves.MHMove(self._first_coordinate_proposal)
            moves.append((redraw_first, _FIRST_COORDINATE_MOVES))
        walkers, n_parameters = self._state.coords.shape
        density = _GuardedDensity(self._log_density)
        sampler = emcee.EnsembleSampler(walkers, n_parameters, density, moves=moves, vectorize=True)
        points, heights = np.empty((steps, walkers, n_parameters)), np.empty((steps, walkers))
        states = sampler.sample(
            self._state, iterations=steps, store=False, skip_initial_state_check=True
        )
        for step, state in enumerate(states):
            density.raise_held_error()
            self._state = state
            points[step], heights[step] = state.coords, state.log_prob
        return points, heights

    def explore_tails(self) -> None:
        """Map the tails with a hotter ensemble, which follows a bent ridge much further.

        Each later `refit_proposal` mixes that map into the proposal.
        """

        def compute_heated_density(points: Floats) -> Floats:
            return self._log_density(points) / _HEAT

        covariance = estimate_laplace_covariance(compute_heated_density, self._maximum)
        start = Approximation(self._maximum, covariance)
        hot = _Ensemble(compute_heated_density, start, _WALKERS, self._seed + 1)
        for _ in range(3):
            hot.refit_proposal(hot.run_steps(_FIRST_TRIAL)[0], curved=True)
        self._tails = hot._proposal

    def refit_proposal(self, chain: Floats, curved: bool) -> None:
        """Fit the proposal to a (step, walker, coordinate) chain, if it has enough distinct points.

        If `curved`, the proposal may have several parts, and a chain that seldom moved gets more
        moves of differential evolution from now on.
        """
        points = chain.reshape(-1, chain.shape[2])
        if np.unique(points[:, 0]).size > 10 * points.shape[1]:
            self._proposal = Proposal.from_points(points, curved)
            if self._tails:
                self._proposal = self._proposal.mix_with(self._tails, _TAIL_MOVES)
            if points.shape[1] >= _MANY_PARAMETERS:
                self._first_coordinate_proposal = _FirstCoordinateProposal(points)
        if curved and len(chain) > 1 and _measure_acceptance_rate(chain) < _STALLED:
            # No smooth fit suits this posterior, as when the mixture has components to spare.
            self._ensemble_share = 0.6


def _measure_acceptance_rate(chain: Floats) -> float:
    """Measure how often the walkers moved, in a chain of shape (step, walker, coordinate)."""
    return float(np.mean(chain[1:, :, 0] != chain[:-1, :, 0]))


def _run_burn_in(ensemble: _Ensemble, budget: int) -> tuple[int, Floats]:
    """Refit the proposal until a trial run mixes well, or the `budget` of evaluations runs out.

    Returns:
        The steps spent before the last trial, and that trial as (step, walker, coordinate).
    """
    chain, _ = ensemble.run_steps(_FIRST_BURN_IN)
    spent = 0
    steps = _FIRST_TRIAL
    while True:
        ensemble.refit_proposal(chain[len(chain) // 4 :], curved=spent > 0)
        spent += len(chain)
        chain, heights = ensemble.run_steps(steps)
        first_coordinate = chain[:, :, 0]
        time = max(
            measure_autocorrelation_time(heights), measure_autocorrelation_time(first_coordinate)
        )
        offsets = first_coordinate - first_coordinate.mean()
        is_bent = time > _BENT or abs(np.mean(offsets**3)) > _SKEWED * offsets.std() ** 3
        if is_bent and steps == _FIRST_TRIAL and budget >= _BUDGET_TO_EXPLORE:
            ensemble.explore_tails()
        elif steps >= TRUSTED * time or 2 * (spent + 3 * steps) * chain.shape[1] > budget:
            return spent, chain
        steps *= 2


@dataclass(frozen=True)
class Proposal:
    """A weighted sum of multivariate Student-t distributions, its *parts*, to draw points from."""

    weights: Floats
    means: Floats  # (part, coordinate)
    factors: Floats  # (part, coordinate, coordinate): Cholesky factors of the scale matrices
    degrees: float = _DEGREES

    @classmethod
    def from_gaussian(cls, mean: Floats, covariance: Floats) -> "Proposal":
        """Make a proposal with one part like this Gaussian, and a wider one for the tails."""
        core = cls(np.ones(1), mean[None], _compute_cholesky_factors(covariance[None]))
        return core._add_wide_part(mean, covariance)

    @classmethod
    def from_points(cls, points: Floats, curved: bool) -> "Proposal":
        """Fit a proposal to points of shape (point, coordinate).

        If `curved`, and the points are enough, it has several parts along the first coordinate.
        They are fitted by a few rounds of expectation maximisation.
        """
        points = points[:: len(points) // _MAX_POINTS + 1]
        mean, covariance = points.mean(axis=0), np.cov(points.T)
        n_distinct = np.unique(points[:, 0]).size
        n_parts = min(n_distinct // (_POINTS_PER_PARAMETER * points.shape[1]), _MAX_PARTS)
        if not curved or n_parts < 2:
            return cls.from_gaussian(mean, 0.9 * covariance)
        # The parts start as slices, which are thinner in the tails.
        rank = np.argsort(np.argsort(points[:, 0])) / len(points)
        slices = np.floor(np.arccos(1 - 2 * rank) / np.pi * n_parts)
        membership = (slices == np.arange(n_parts)[:, None]).astype(float)
        for _ in range(4):
            counts = membership.sum(axis=1) + 1e-9
            means = membership @ points / counts[:, None]
            offsets = points - means[:, None]
            scatter = (offsets * membership[:, :, None]).transpose(0, 2, 1) @ offsets
            # A few points' worth of the whole keeps a small part from collapsing.
            scales = (scatter + 2 * covariance) / (counts + 2)[:, None, None]
            factors = _compute_cholesky_factors(0.9 * scales)
            mixture = cls(counts / counts.sum(), means, factors, _CURVED_DEGREES)
            membership = mixture._compute_part_densities(points)
            membership /= membership.sum(axis=0)
        return mixture._add_wide_part(mean, covariance)

    def __call__(self, current: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        """Propose a new point for each walker, with the log of Hastings' ratio, for `MHMove`."""
        new = self.draw_points(len(current), random)
        log_densities = self.compute_log_density(np.vstack([current, new]))
        at_current, at_new = log_densities.reshape(2, -1)
        return new, at_current - at_new

    def draw_points(self, size: int, random: np.random.RandomState) -> Floats:
        """Draw independent points, as (point, coordinate)."""
        part = np.searchsorted(np.cumsum(self.weights[:-1]), random.rand(size))
        offsets = random.standard_normal((size, self.means.shape[1]))
        offsets *= np.sqrt(self.degrees / random.chisquare(self.degrees, (size, 1)))
        return self.means[part] + np.einsum("nij,nj->ni", self.factors[part], offsets)

    def compute_log_density(self, points: Floats) -> Floats:
        """Compute the proposal's normalised log density at points of shape (point, coordinate)."""
        return np.log(self._compute_part_densities(points).sum(axis=0)) + self._log_constant

    def _compute_part_densities(self, points: Floats) -> Floats:
        """Compute each part's weighted density as (part, point), up to one constant factor."""
        inverse_factors, heights = self._inverse_factors_and_heights
        whitened = inverse_factors @ (points.T - self.means[:, :, None])
        distance = np.einsum("kin,kin->kn", whitened, whitened)
        power = -(self.degrees + points.shape[1]) / 2
        return heights[:, None] * np.exp(power * np.log(1 + distance / self.degrees)) + 1e-300

    @cached_property
    def _inverse_factors_and_heights(self) -> tuple[Floats, Floats]:
        """For each part, the inverse of its Cholesky factor, and its peak's relative height."""
        log_volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return np.linalg.inv(self.factors), self.weights * np.exp(log_volumes.min() - log_volumes)

    @cached_property
    def _log_constant(self) -> float:
        """The log of the factor that `_compute_part_densities` leaves out."""
        size = self.means.shape[1]
        smallest = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1).min()
        gammas = lgamma((self.degrees + size) / 2) - lgamma(self.degrees / 2)
        return float(gammas - size / 2 * np.log(np.pi * self.degrees) - smallest)

    def mix_with(self, other: "Proposal", weight: float) -> "Proposal":
        """Make a proposal with the parts of both, in which the `other`'s have this total weight.

        All parts take the degrees of freedom of this one.
        """
        return Proposal(
            weights=np.append(self.weights * (1 - weight), other.weights * weight),
            means=np.vstack([self.means, other.means]),
            factors=np.concatenate([self.factors, other.factors]),
            degrees=self.degrees,
        )

    def _add_wide_part(self, mean: Floats, covariance: Floats) -> "Proposal":
        """Make a proposal that also has a small part, wider than this Gaussian, for the tails."""
        factors = _WIDE * _compute_cholesky_factors(covariance[None])
        return self.mix_with(Proposal(np.ones(1), mean[None], factors), _WIDE_WEIGHT)


class _FirstCoordinateProposal:
    """Draws the first coordinate afresh, and moves the others only as far as they go with it.

    Each other coordinate follows its straight-line fit against the first, and keeps its distance
    from that line. Such a move is nearly always accepted, however many coordinates there are.
    """

    def __init__(self, points: Floats) -> None:
        """Fit the proposal to points of shape (point, coordinate)."""
        covariance = np.cov(points.T)
        self._slopes = covariance[0] / covariance[0, 0]
        self._first = Proposal.from_gaussian(points.mean(axis=0)[:1], covariance[:1, :1])

    def __call__(self, current: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        """Propose a new point for each walker, with the log of Hastings' ratio, for `MHMove`."""
        first = current[:, :1]
        new_first, log_ratio = self._first(first, random)
        return current + (new_first - first) * self._slopes, log_ratio


def _compute_cholesky_factors(matrices: Floats) -> Floats:
    """Factorise covariance matrices, with the diagonal raised a little in case one is singular."""
    identity = np.eye(matrices.shape[-1])
    return np.linalg.cholesky(matrices * (1 + 1e-6 * identity) + 1e-20 * identity)
