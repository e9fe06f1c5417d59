"""Find the plausible models, and weigh them by their evidence.

This is Occam's window (Madigan & Raftery 1994). A model is plausible unless another has `WINDOW`
times its evidence, or a simpler form of it has more and gives the same NF. Every neighbour of a
plausible model, which differs from it in one choice, is fitted too. Models with nulls and without
are searched alike.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import logsumexp, softmax

from psrnull._common.arrays import Floats
from psrnull.model import guesses
from psrnull.model.data import Data
from psrnull.model.estimators import free_em
from psrnull.model.likelihood import Likelihood
from psrnull.model.optimise import Approximation, Optimum, approximate, find_maximum, find_mode
from psrnull.model.parameters import Point
from psrnull.model.priors import FAMILIES, GENERALISED, MAX_COMPONENTS, PAPER, Model
from psrnull.model.sampler import Proposal

Components = int | Literal["auto"] | None

WINDOW = 20.0  # Madigan & Raftery's; a model with less of the best's evidence would weigh under 5%
_SAME_FRACTION = 0.015  # a richer model that moves NF by less is not worth the time to sample it
_USUAL_MODES = 2  # that are tried unless more are asked for; each makes the search longer
_BETTER = 1.0  # in log evidence; with less, a model's second fit has found the same maximum
_EVIDENCE_ERROR = 0.07  # of the log evidence of the models with nulls, and of those without
_LARGE_LOG_ODDS = 7.0  # about 1,000 to 1, above which a rough evidence will do
_TRAITS = ("clustered", "spells", "lasting", "short_memory", "long_memory")

_DRAWS, _MOST_ROUNDS = 256, 32  # in a round of importance sampling; the rounds bound its time
_HEAVIEST = 2  # draws for each coordinate, that are made equal when a proposal is refitted
# A proposal that is too narrow errs low unseen, so it has heavy tails and a larger covariance.
_DEGREES, _WIDER = 6.0, 1.5


@dataclass(frozen=True)
class Weighing:
    weights: dict[Model, float]  # of the models that are averaged, the best first; they sum to 1
    tried: dict[Model, Optimum]
    log_odds: float  # on nulls, against none

    @property
    def best(self) -> Optimum:
        return self.tried[next(iter(self.weights))]

    @property
    def lasting_share(self) -> float:
        """The part of all the evidence, with nulls or without, that is for modes that last."""
        shares = softmax([*map(_evidence, self.tried.values())])
        return float(shares @ [model.lasting for model in self.tried])


def weigh_paper(data: Data, components: Components) -> tuple[Weighing, float]:
    """The paper's model, started from expectation maximisation and chosen by BIC, as it is there.

    Also returns the NF that expectation maximisation gave.
    """
    tried, em = {}, {1: 0.0}
    for count in range(2, MAX_COMPONENTS + 1) if components == "auto" else [components or 2]:
        model, starts = with_components(Model(PAPER), count), []
        if model.nulls:
            weights, means, sigmas = free_em(data.on, count)
            starts, em[count] = [guesses.from_em(weights, means, sigmas)], float(weights[0])
        tried[model] = _fit_gaussians(model, data, *starts)
    best = max(tried.values(), key=_evidence)
    for modes in range(1, best.model.modes + 1):
        steady = Model(PAPER, modes, nulls=False)
        tried[steady] = tried.get(steady) or _fit_gaussians(steady, data)
    odds = best.log_evidence - tried[steady].log_evidence if best.model.nulls else -np.inf
    return Weighing({best.model: 1.0}, tried, odds), em[best.model.components]


def weigh_families(data: Data, family: str | None, components: Components) -> Weighing:
    """Without a `family`, all of them are tried."""
    search = _Search(data, family, components)
    search.run()
    nulling = components != 1
    plausible = search.plausible(nulling)
    shares = softmax([optimum.log_evidence for optimum in plausible])
    weights = {o.model: float(share) for o, share in zip(plausible, shares, strict=True)}
    tried = {model: o for model, o in search.found.items() if search.competes(model)}
    return Weighing(weights, tried, search.log_odds() if nulling else -np.inf)


def fit_relative(model: Model, relative: Optimum) -> Optimum:
    """A model that differs in one choice from one that has been fitted."""
    data = relative.data
    if model.family != PAPER:
        return find_mode(Likelihood(model, data), guesses.from_relative(model, relative))
    if model.clustered:
        return find_maximum(Likelihood(model, data), [relative.point])
    return _fit_gaussians(model, data)


def with_components(model: Model, count: int) -> Model:
    """One component is the hypothesis of no nulls; with more, the first is the null."""
    return _tidied(replace(model, modes=max(count - 1, 1), nulls=count > 1))


class _Search:
    def __init__(self, data: Data, family: str | None, components: Components) -> None:
        self.found: dict[Model, Optimum] = {}
        self._data, self._family, self._components = data, family, components
        self._most_modes = 1 if family else _USUAL_MODES
        if components:
            self._most_modes = max((MAX_COMPONENTS if components == "auto" else components) - 1, 1)

    def run(self) -> None:
        for nulls in (True, False) if self._components != 1 else (False,):
            model = Model(self._family or GENERALISED, nulls=nulls, named=bool(self._family))
            self._fit(model, guesses.from_moments(model, self._data))
            while not self.competes(model):
                fewer, model = self.found[model], replace(model, modes=model.modes + 1)
                self._fit(model, guesses.from_relative(model, fewer))
        expanded: dict[Model, Optimum] = {}
        while waiting := [o for o in self._leading() if expanded.get(o.model) is not o]:
            parent = max(waiting, key=_evidence)
            expanded[parent.model] = parent
            for model in dict.fromkeys(self._neighbours(parent.model)):
                # Modes can share out the bursts in several ways. The odds on nulls are fair only
                # if each side has tried the way that the other found.
                again = model.modes > 1 and model.nulls != parent.model.nulls
                if self.competes(model) and (again or model not in self.found):
                    self._fit(model, guesses.from_relative(model, parent))
        self._integrate()

    def competes(self, model: Model) -> bool:
        """Whether a model is among those that were asked for."""
        if isinstance(self._components, int):
            return model.modes == self._most_modes and model.nulls <= (self._components > 1)
        return model.modes <= self._most_modes

    def plausible(self, nulls: bool) -> list[Optimum]:
        """The best first."""
        ranked = sorted(self._side(nulls), key=_evidence, reverse=True)
        return [
            optimum
            for rank, optimum in enumerate(ranked)
            if optimum.log_evidence > ranked[0].log_evidence - np.log(WINDOW)
            and not any(_stands_for(better, optimum) for better in ranked[:rank])
        ]

    def log_odds(self) -> float:
        return self._total(True) - self._total(False)

    def _side(self, nulls: bool) -> list[Optimum]:
        return [o for m, o in self.found.items() if m.nulls == nulls and self.competes(m)]

    def _leading(self) -> list[Optimum]:
        """The models whose neighbours matter. Of a side far behind, that is its best alone."""
        near = self._top() - 2 * np.log(WINDOW)
        return [
            optimum
            for nulls in (True, False)
            for rank, optimum in enumerate(self.plausible(nulls))
            if rank == 0 or optimum.log_evidence > near
        ]

    def _top(self) -> float:
        return max(map(_evidence, self._side(True) + self._side(False)), default=-np.inf)

    def _fit(self, model: Model, starts: Sequence[Point]) -> None:
        likelihood = Likelihood(model, self._data)
        # Models with nulls give the limit even if they lose, so only they rival each other.
        rival = max(map(_evidence, self._side(True)), default=-np.inf)
        new = find_mode(likelihood, starts, rival if model.nulls else self._top())
        if model not in self.found or new.log_evidence > self.found[model].log_evidence + _BETTER:
            self.found[model] = new

    def _neighbours(self, model: Model) -> Iterator[Model]:
        changes = [
            replace(model, clustered=not model.clustered),
            replace(model, clustered=True, spells=not model.spells),
            replace(model, lasting=not model.lasting),
            replace(model, short_memory=not model.short_memory),
            replace(model, long_memory=not model.long_memory),
        ]
        changes += [replace(model, modes=model.modes + 1, lasting=v) for v in (False, True)]
        changes.append(replace(model, modes=max(model.modes - 1, 1)))
        changes += [replace(model, nulls=not model.nulls, clustered=v) for v in (False, True)]
        changes += [replace(model, family=name) for name in FAMILIES if not self._family]
        for change in map(_tidied, changes):
            if not (self._family or change.is_simple):
                change = replace(change, family=GENERALISED)
            if change != model and (change.exchangeable or self._data.has_neighbours):
                yield change

    def _integrate(self) -> None:
        """Where it could matter, replace Laplace's evidence with that of importance sampling."""
        done: set[Model] = set()
        while pending := [o for o in self._significant() if o.model not in done]:
            optimum = max(pending, key=_evidence)
            done.add(optimum.model)
            share = np.exp(optimum.log_evidence - self._total(optimum.model.nulls))
            error = _EVIDENCE_ERROR if self.log_odds() < _LARGE_LOG_ODDS else 3 * _EVIDENCE_ERROR
            self.found[optimum.model] = integrated(optimum, error / max(share, 0.25) ** 0.5)

    def _significant(self) -> list[Optimum]:
        """The models that count in their side's evidence."""
        sides = (True, False) if self.log_odds() < _LARGE_LOG_ODDS else (True,)
        least = {nulls: self._total(nulls) - np.log(WINDOW) for nulls in sides}
        return [o for nulls in sides for o in self._side(nulls) if o.log_evidence > least[nulls]]

    def _total(self, nulls: bool) -> float:
        return float(logsumexp([*map(_evidence, self._side(nulls)), -np.inf]))


def _fit_gaussians(model: Model, data: Data, *starts: Point) -> Optimum:
    return find_maximum(Likelihood(model, data), [*starts, *guesses.for_gaussians(model, data)])


def _stands_for(simple: Optimum, optimum: Optimum) -> bool:
    same = abs(simple.null_fraction - optimum.null_fraction) < _SAME_FRACTION
    return same and _within(simple.model, optimum.model)


def _within(simple: Model, model: Model) -> bool:
    """Whether `simple` is a special case of `model`."""
    choices = ("modes", "nulls", *_TRAITS)
    fewer = all(getattr(simple, choice) <= getattr(model, choice) for choice in choices)
    return fewer and simple.family == model.family


def _tidied(model: Model) -> Model:
    """Without the choices that have nothing to act on."""
    clustered, lasting = model.clustered and model.nulls, model.lasting and model.modes > 1
    return replace(model, clustered=clustered, spells=model.spells and clustered, lasting=lasting)


def _evidence(optimum: Optimum) -> float:
    return optimum.log_evidence


def integrated(optimum: Optimum, error: float, seed: int = 0) -> Optimum:
    """With its log evidence to a standard `error` if the rounds allow, and the draws' Gaussian.

    This is adaptive importance sampling. Each round draws from a proposal that was fitted to the
    weighted draws before it. All draws are weighted against the mixture of all proposals (Cornuet
    et al. 2012), so that one in a tail which an early proposal missed cannot outweigh the rest.

    Runs keep the default seed, so that a verdict does not depend on the caller's.
    """
    likelihood, random = optimum.likelihood, np.random.RandomState(seed)
    mean, covariance = approximate(optimum)
    proposals: list[Proposal] = []
    points, heights = np.empty((0, mean.size)), np.empty(0)
    while len(proposals) < _MOST_ROUNDS:
        proposals.append(replace(Proposal.around(mean, _WIDER * covariance), degrees=_DEGREES))
        new = proposals[-1].draw(_DRAWS, random)
        points = np.vstack([points, new])
        heights = np.append(heights, np.nan_to_num(likelihood.log_posterior(new), nan=-np.inf))
        ratios = heights - logsumexp([each.log_density(points) for each in proposals], axis=0)
        weights = softmax(ratios)
        mean, covariance = _refitted(points, weights, mean, covariance)
        if weights @ weights < error**2:
            break
    total = logsumexp(ratios) - np.log(_DRAWS) - likelihood.prior.log_mass
    evidence = float(total + optimum.model.log_chance)
    return replace(optimum, log_evidence=evidence, approximation=Approximation(mean, covariance))


def _refitted(
    points: Floats, weights: Floats, mean: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """The draws' weighted moments, with the last ones counted as a draw for each coordinate.

    The heaviest draws are made equal (Koblents & Míguez 2015), or one alone would decide.
    """
    weights = np.minimum(weights, np.sort(weights)[-_HEAVIEST * mean.size]) + 1e-300
    weights /= weights.sum()
    trust = 1 / (1 + mean.size * (weights @ weights))
    mean = mean + trust * (weights @ points - mean)
    offsets = points - mean
    return mean, covariance + trust * ((weights * offsets.T) @ offsets - covariance)
