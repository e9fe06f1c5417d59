"""A nulling fraction in a tenth of the headline's time, for one part of the emission.

In place of a search there is one model that holds the simpler ones as special cases, and the
richer ones that are asked for. In place of a chain there is a profile: the share of nulls is
stepped away from its best value, and all else is fitted again at each step.
That follows the long tail that faint or skewed energies give to NF, which a Gaussian would miss.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from psrnull._common.arrays import Floats
from psrnull.model import guesses
from psrnull.model.data import Data
from psrnull.model.likelihood import Likelihood
from psrnull.model.optimise import Optimum, approximate, find_mode
from psrnull.model.posterior import draw_shares, null_probabilities
from psrnull.model.priors import GENERALISED, Model
from psrnull.model.search import WINDOW

# A step of the profile is so many standard deviations, and at most so long in the free coordinate.
# Each costs a fit, so they are few and long.
_STRIDE, _LONGEST_STRIDE = 2.8, 0.7
_MOST_STEPS = 4  # to each side of the best value
_NEGLIGIBLE = 3.0  # a fall in the log posterior, to a twentieth, at which the steps end
_DRAWS = 20_000  # enough that their own scatter is small beside the error of NF
_STEADY = {"variability": 0.1, "short_correlation": 0.0}  # a start with next to no memory
# No family has quite the true faint end. That leaves open this share of the pulses that the fit
# expects to have swapped between nulls and bursts.
_MISFIT = 0.15


@dataclass(frozen=True)
class QuickFit:
    draws: Floats  # of the share of nulls in these data, binomial scatter included
    map: float
    log_odds: float  # on nulls, against none
    doubt: float  # the standard deviation of the number of nulls among these very pulses
    p_null: Floats  # of the pulses that were fitted


class _Profile(NamedTuple):
    """Of one model, along the free coordinate of its share of nulls."""

    weight: Floats  # they sum to 1
    nulls: Floats  # the mean of their number
    variance: Floats


def quick_fit(data: Data, like: Model) -> QuickFit:
    """`like` is a model of related data. If it has spells or modes, they are tried here too."""
    optima = plausible_optima(data, like)
    best, evidences = optima[0], [optimum.log_evidence for optimum in optima]
    shares = softmax(evidences)
    steady = replace(best.model, nulls=False, clustered=False, spells=False)
    log_odds = logsumexp(evidences) - _refitted(steady, best).log_evidence

    weight, nulls, variance = np.hstack([_profile(optimum) for optimum in optima])
    weight *= np.repeat(shares, weight.size // shares.size)
    p_null = shares @ [null_probabilities(optimum) for optimum in optima]
    variance += (_MISFIT * p_null @ (1 - p_null)) ** 2
    return QuickFit(
        draws=_draws(weight, np.column_stack([nulls, variance]), data.on.size),
        map=best.null_fraction,
        log_odds=float(log_odds),
        doubt=float(np.sqrt(weight @ (variance + (nulls - weight @ nulls) ** 2))),
        p_null=p_null,
    )


def plausible_optima(data: Data, like: Model) -> list[Optimum]:
    """The models with nulls that are worth averaging, the best first."""
    timed = data.has_neighbours
    model = Model(GENERALISED, clustered=timed, short_memory=timed, long_memory=timed)
    starts = guesses.from_moments(model, data)
    if not like.remembers:
        starts[0] |= _STEADY
    found = [find_mode(Likelihood(model, data), starts)]
    for wanted, richer in (
        (like.spells and timed, {"spells": True}),
        (like.modes > 1, {"modes": 2, "lasting": like.lasting and timed}),
    ):
        if wanted:
            found.append(_refitted(replace(found[0].model, **richer), found[0]))
            found.sort(key=lambda optimum: -optimum.log_evidence)
    return [o for o in found if o.log_evidence > found[0].log_evidence - np.log(WINDOW)]


def _refitted(model: Model, relative: Optimum) -> Optimum:
    likelihood = Likelihood(model, relative.data)
    return find_mode(likelihood, guesses.from_relative(model, relative), relative.log_evidence)


def _profile(optimum: Optimum) -> _Profile:
    likelihood = optimum.likelihood
    mode, covariance = approximate(optimum)
    steps = [*reversed([*_walk(optimum, -1)]), (mode, 0.0), *_walk(optimum, +1)]
    points, heights = (np.array(column) for column in zip(*steps, strict=True))
    nulls, variance = _counts(likelihood, points)
    # What the other parameters leave open in the count, at a given share.
    others = np.linalg.cholesky(covariance)[:, 1:].T
    variance += (
        np.sum(np.subtract(*_counts(likelihood, [mode + others, mode - others])[0]) ** 2) / 4
    )

    along = points[:, 0]
    fine = np.linspace(along[0], along[-1], 200)
    # The root of the fall is linear for a Gaussian, and so is what to interpolate.
    root = np.sign(along - along[heights.argmax()]) * np.sqrt(heights.max() - heights)
    weight = softmax(-(np.interp(fine, along, root) ** 2))
    return _Profile(weight, np.interp(fine, along, nulls), np.interp(fine, along, variance))


def _walk(optimum: Optimum, side: int) -> Iterator[tuple[Floats, float]]:
    """Points along the posterior's ridge, and their log density beside that of its mode."""
    likelihood, space = optimum.likelihood, optimum.likelihood.space
    point, covariance = approximate(optimum)
    top = likelihood.log_posterior(point[None])[0]
    stride = min(_STRIDE * np.sqrt(covariance[0, 0]), _LONGEST_STRIDE)
    move = side * stride * covariance[0] / covariance[0, 0]
    for _ in range(_MOST_STEPS):
        guess = point + move
        pinned = likelihood.pinned(float(ndtr(guess[0])))
        found = np.append(guess[0], approximate(find_mode(pinned, [space.point(guess)])).mode)
        height = float(likelihood.log_posterior(found[None])[0] - top)
        yield found, height
        if height < -_NEGLIGIBLE:
            return
        point, move = found, found - point


def _counts(likelihood: Likelihood, free: Floats | list[Floats]) -> Floats:
    """The mean and the variance of the number of nulls, at points of any leading shape."""
    points = np.asarray(free)
    values = likelihood.space.from_free(points.reshape(-1, points.shape[-1]))
    return likelihood.null_count(values).sum(axis=1).T.reshape(2, *points.shape[:-1])


def _draws(weight: Floats, count: Floats, pulses: int) -> Floats:
    """From a mixture of beta distributions. The seed is fixed: these only stand for its shape."""
    rng = np.random.default_rng(0)
    return draw_shares(count[rng.choice(weight.size, _DRAWS, p=weight / weight.sum())], pulses, rng)
