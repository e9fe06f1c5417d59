"""Fit the candidate models at their maxima, and choose among them by BIC."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from psrnull.mixture.brightness import BLOCK, block_starts
from psrnull.mixture.data import Data
from psrnull.mixture.estimators import free_em
from psrnull.mixture.families import Exponential, Gamma, Lognormal
from psrnull.mixture.gaussians import mixture_guess
from psrnull.mixture.likelihood import Likelihood
from psrnull.mixture.model import MAX_COMPONENTS, PAPER, Model, Variability
from psrnull.mixture.optimise import Optimum, find_optimum
from psrnull.mixture.parameters import Point, as_values
from psrnull.mixture.results import ModelScore

Components = int | Literal["auto"] | None

# Nulling is detected when it lowers BIC by this much against every model without it.
DETECTION = 2.0
# Models within this much AIC or BIC of the best, which is odds of 10 to 1, fit equally well.
RIVALRY = 4.6
_NARROWER = 0.8  # a modulation index; the exponential has 1
_MIN_BLOCKS = 5
# With fewer pulses, BIC too readily gives a stray one a mode of its own.
_PULSES_FOR_MODES = 200


@dataclass(frozen=True)
class Selection:
    headline: Optimum
    tried: tuple[Optimum, ...]
    em: float

    @property
    def detected(self) -> bool:
        model = self.headline.model
        steady = [o.bic for o in self.tried if not o.model.nulls and o.model.modes == model.modes]
        return model.nulls and self.headline.bic + DETECTION < min(steady)

    @property
    def rivals(self) -> list[Optimum]:
        """The other models with nulls that fit as well as the headline."""
        return [
            optimum
            for optimum in self.tried
            if optimum is not self.headline
            and optimum.model.nulls
            and self.headline.model.nulls
            and min(optimum.bic - self.headline.bic, optimum.aic - self.headline.aic) < RIVALRY
        ]


class Search:
    """The models fitted so far to some data. Each new fit starts from its nearest relatives."""

    def __init__(self, data: Data, known: Iterable[Optimum] = ()) -> None:
        self.data = data
        self.found = {optimum.model: optimum for optimum in known}

    def fit(self, model: Model, *guesses: Point) -> Optimum:
        if model not in self.found:
            likelihood = Likelihood(model, self.data)
            starts = [*guesses, *self._guesses(likelihood)]
            self.found[model] = find_optimum(likelihood, [_adapted(s) for s in starts])
        return self.found[model]

    def best(self, models: Iterable[Model]) -> Model:
        return min((self.fit(model) for model in models), key=lambda optimum: optimum.bic).model

    def _guesses(self, likelihood: Likelihood) -> list[Point]:
        model = likelihood.model
        fresh = likelihood.emission.guesses
        relatives = [o for o in self.found.values() if o.model.modes <= model.modes]
        if not relatives:
            return fresh()
        nearest = min(relatives, key=lambda o: (_distance(o.model, model), o.bic))
        point = _with_null_fraction(nearest)
        if model.family == PAPER:
            return [point] if replace(model, clustered=False) == nearest.model else fresh()
        if nearest.model.modes < model.modes:
            return _split_modes(point, nearest.model.modes, model.modes)
        if not model.nulls:
            return [point | {"mean": point["mean"] * (1 - point["null_fraction"])}]
        if nearest.model.variability != model.variability or nearest.model.family != model.family:
            # Faint pulses are nulls in one reading and weak emission in the other: try both.
            fewer = point["null_fraction"] / 4
            mean = point["mean"] * (1 - point["null_fraction"]) / (1 - fewer)
            shared = {k: v for k, v in point.items() if k in ("scintillation", "drift")}
            return [point, shared | {"null_fraction": fewer, "mean": mean}]
        return [point]


def select_paper(data: Data, components: Components) -> Selection:
    """The paper's model, started from expectation maximisation as the paper does."""
    counts = range(2, MAX_COMPONENTS + 1) if components == "auto" else [components or 2]
    search, em = Search(data), {1: 0.0}
    for count in counts:
        if count > 1:
            weights, means, sigmas = free_em(data.on, count)
            guess = mixture_guess(weights[1:], means[1:], sigmas[1:])
            search.fit(Model(PAPER, count - 1), guess | {"null_fraction": weights[0]})
            em[count] = float(weights[0])
    headline = search.best(with_components(Model(PAPER), count) for count in counts)
    for modes in range(1, headline.modes + 1):
        search.fit(Model(PAPER, modes, nulls=False))
    return Selection(search.fit(headline), tuple(search.found.values()), em[headline.components])


def select_family(
    search: Search, families: Sequence[str], components: Components, em: float
) -> Selection:
    """Choose the structure, then the family, then the modes, and the structure once more."""
    structures = _structures(search.data, nulls=components != 1)
    pilot = Model(Gamma.name if Gamma.name in families else families[0], nulls=components != 1)

    def best_structure(model: Model) -> Model:
        return search.best(replace(model, variability=v, clustered=c) for v, c in structures)

    def best_family(model: Model) -> Model:
        return search.best(replace(model, family=family) for family in families)

    model = best_structure(best_family(best_structure(pilot)))
    if isinstance(components, int):
        for count in range(3, components + 1):
            model = best_family(with_components(model, count))
    else:
        second_mode = len(families) > 1 and search.data.on.size >= _PULSES_FOR_MODES
        most = MAX_COMPONENTS if components == "auto" else 2 + second_mode
        for count in range(3, most + 1):
            more = search.best(
                replace(model, modes=count - 1, family=family)
                for family in families
                if family == model.family or (len(families) > 1 and family == Lognormal.name)
            )
            if search.best([model, more]) == model:
                break
            model = best_family(more)
    model = best_family(best_structure(model))
    if len(families) > 1 and not _shape_is_earned(search, model):
        return select_family(search, [f for f in families if f != model.family], components, em)

    for modes in range(1, model.modes + 1):
        steady = best_family(replace(model, modes=modes, nulls=False, clustered=False))
        search.best(replace(steady, variability=variability) for variability, _ in structures)
    tried = [
        optimum
        for other, optimum in search.found.items()
        if other.family in families and _competes(other, model, components)
    ]
    return Selection(search.fit(model), tuple(tried), em)


def with_components(model: Model, count: int) -> Model:
    """One component is the hypothesis of no nulls; with more, the first is the null."""
    nulls = count > 1
    return replace(model, modes=count - nulls, nulls=nulls, clustered=model.clustered and nulls)


def scores(optima: Sequence[Optimum], headline: Optimum) -> tuple[ModelScore, ...]:
    best_aic, best_bic = min(o.aic for o in optima), min(o.bic for o in optima)
    return tuple(
        ModelScore(
            name=o.model.family,
            description=o.model.description,
            components=o.model.components,
            nulling=o.model.nulls,
            parameters=o.n_parameters,
            log_likelihood=o.log_likelihood,
            aic=o.aic,
            bic=o.bic,
            bayes_ratio_aic=_odds(o.aic - best_aic),
            bayes_ratio_bic=_odds(o.bic - best_bic),
            null_fraction=o.null_fraction,
            chosen=o is headline,
        )
        for o in optima
    )


def _odds(difference: float) -> float:
    return float(np.exp(min(difference / 2, 690.0)))


def _shape_is_earned(search: Search, model: Model) -> bool:
    """Whether an exponential model also wins on AIC, and the data rule out narrower gammas.

    Having no shape to fit, it would win on BIC whenever the data hardly show their shape, and
    claim a precision that they lack.
    """
    if model.family != Exponential.name:
        return True
    peers = [o for m, o in search.found.items() if replace(m, family=model.family) == model]
    if min(peers, key=lambda optimum: optimum.aic).model != model:
        return False
    gamma = search.fit(replace(model, family=Gamma.name))
    caps = {name: _NARROWER for name in gamma.point if name.startswith("modulation")}
    narrower = find_optimum(gamma.likelihood, [gamma.point], caps)
    return 2 * (search.fit(model).log_likelihood - narrower.log_likelihood) > RIVALRY


def _competes(model: Model, headline: Model, components: Components) -> bool:
    """Whether a model is more than a stepping stone to the number of components asked for."""
    return not (isinstance(components, int) and model.nulls) or model.modes == headline.modes


def _structures(data: Data, nulls: bool) -> list[tuple[Variability, bool]]:
    kinds: list[Variability] = ["steady"]
    if data.series.labels.size > 1:
        kinds.append("scan")
    if _varies_slowly(data):
        kinds.append("drift")
    return [(kind, clustered) for kind in kinds for clustered in (False, True)[: 1 + nulls]]


def _varies_slowly(data: Data) -> bool:
    """Whether blocks of a scan differ by more than chance: if not, no drift could be found."""
    if np.diff(data.starts).max() < _MIN_BLOCKS * BLOCK:
        return False
    values, scan = np.arcsinh(data.on / 2), data.series.scan
    values = values - (np.bincount(scan, values) / np.bincount(scan))[scan]
    starts = block_starts(data)
    sums = np.add.reduceat(values, starts[:-1])
    freedom = sums.size - data.series.labels.size
    chi_squared = np.sum(sums**2 / np.diff(starts)) / values.var()
    return bool(chi_squared > freedom + 2 * np.sqrt(2 * freedom))


def _distance(a: Model, b: Model) -> float:
    return (
        8 * abs(a.modes - b.modes)
        + 4 * (a.variability != b.variability)
        + 2 * (a.family != b.family)
        + (a.clustered != b.clustered)
        + (a.nulls != b.nulls) * (16 if b.nulls else 0.5)
    )


def _with_null_fraction(optimum: Optimum) -> Point:
    share = optimum.likelihood.switching(as_values(optimum.point))[0][0]
    return optimum.point | {"null_fraction": float(share)}


def _adapted(guess: Point) -> Point:
    """Move a guess off the walls, and give it the parameters of a Markov chain."""
    share = float(np.clip(guess.get("null_fraction", 0.0), 0.002, 0.998))
    chain = {"burst_to_null": 0.3 * max(share, 0.02), "null_to_burst": 0.3 * (1 - share)}
    return chain | guess | {"null_fraction": share}


def _split_modes(point: Point, modes: int, wanted: int) -> list[Point]:
    """Guesses with one more mode: a faint one, an even split, and a rare bright one."""
    shapes = {f"modulation_{mode + 1}": 0.4 for mode in range(wanted)}
    return [
        point | shapes | {f"split_{modes}": split, f"ratio_{modes}": ratio}
        for split, ratio in ((0.2, 5.0), (0.5, 2.5), (0.95, 4.0))
    ]
