"""Starting points for a model's optimisation. They may lack parameters, or have extra ones."""

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.model.data import Data, below_giants
from psrnull.model.estimators import tied_em
from psrnull.model.optimise import Optimum
from psrnull.model.parameters import Point
from psrnull.model.priors import Model

_CLEAR = 5.0  # an intensity above this is a burst
_FEW_NULLS = 0.02  # the share that a model with nulls starts from, if its relative has none
_LONG_NULLS = 0.04  # a rate of switching; below it, the nulls are first guessed to be spells
_SHAPES = ("modulation", "breadth", "skew", "width", "tail")


def for_gaussians(model: Model, data: Data) -> list[Point]:
    """The paper's components, from even slices of the bursts and from uneven ones."""
    on, modes = data.on, model.modes
    share = tied_em(on)[0] if model.nulls else 0.0
    bursts = np.sort(on)[min(int(share * on.size), on.size - 2 * modes) :]
    ranks = np.linspace(0, 1, modes + 1)[1:-1]
    guesses = []
    for cut in [ranks] if modes == 1 else [ranks, 1 - (1 - ranks) ** 4]:
        edges = np.minimum(cut * bursts.size, bursts.size - np.arange(modes - 1, 0, -1))
        parts = [part for part in np.split(bursts, edges.astype(int)) if part.size]
        moments = np.array([(part.size, part.mean(), part.std()) for part in parts])
        guesses.append(_with_share(_gaussian_components(*moments.T), share))
    return guesses


def from_em(weights: Floats, means: Floats, sigmas: Floats) -> Point:
    """The faintest of these components is the null."""
    return _with_share(_gaussian_components(weights[1:], means[1:], sigmas[1:]), weights[0])


def _gaussian_components(weights: Floats, means: Floats, sigmas: Floats) -> Point:
    """The parameters of these emitting components, which are in order of their means."""
    steps = np.maximum(np.diff(means, prepend=0.0), 0.1)
    splits = weights / np.cumsum(weights[::-1])[::-1]
    guess: Point = {}
    for mode, (step, sigma, split) in enumerate(zip(steps, sigmas, splits, strict=True), 1):
        guess |= {f"step_{mode}": step, f"sigma_{mode}": max(sigma, 1.0), f"split_{mode}": split}
    return guess


def from_moments(model: Model, data: Data) -> list[Point]:
    """For a family with no relative to start from."""
    share = min(tied_em(data.on)[0], 0.99) if model.nulls else 0.0
    guesses = [matching(data, w) for w in ((share, share / 4) if model.nulls else (0.0,))]
    clear = data.on[data.on > _CLEAR]
    if share > 0.9 and clear.size:
        guesses.append(_with_share({"mean": float(np.median(clear))}, share))
    return guesses


def from_relative(model: Model, relative: Optimum) -> list[Point]:
    """For a model that differs in one choice from one that has been fitted."""
    other, data = relative.model, relative.data
    share = relative.null_fraction
    if model.nulls != other.nulls:
        share = _FEW_NULLS * model.nulls
    point = _with_share(relative.point, share)
    if model.spells and other.spells:
        point["null_fraction"] = relative.point["null_fraction"]
    if model.modes < other.modes:
        point |= {name: point[key] for name in _SHAPES if (key := f"{name}_{other.modes}") in point}
    if model.nulls != other.nulls:
        point["mean"] *= (1 - relative.null_fraction) / (1 - share)
        point = _without_shapes(point) if relative.null_fraction > _FEW_NULLS else point
    if model.family != other.family:
        point = _without_shapes(point)
    point = matching(data, share) | point
    if model.spells and not other.spells:
        return _with_spells(point, data, share)
    if model.modes > other.modes:
        return _with_another_mode(point, model, share)
    if not (model.short_memory > other.short_memory or model.long_memory > other.long_memory):
        return [point]
    guesses = [_with_memory(point, data, other)]
    if share > 2 * _FEW_NULLS:
        # Faint pulses are nulls in one reading and dim emission in the other: try both.
        guesses.append(_with_memory(point | matching(data, share / 4), data, other))
    return guesses


def _with_share(point: Point, share: float) -> Point:
    return point | {"null_fraction": float(np.clip(share, 0.002, 0.998))}


def matching(data: Data, share: float) -> Point:
    """Bursts that have the data's first two moments, if this share of the pulses are nulls."""
    on = np.clip(data.on, -_CLEAR, below_giants(data.on))
    mean = max(data.typical_mean, _CLEAR * np.mean(on > _CLEAR), 0.1) / (1 - share)
    variance = (np.mean(on**2) - 1) / (1 - share) / mean**2 - 1
    modulation = float(np.sqrt(np.clip(variance, 0.01, 9.0)))
    shapes = {
        "modulation": min(modulation, 0.9),
        "breadth": min(np.sqrt(np.log1p(modulation**2)) / 1.5, 0.9),
        "width": min(modulation / 2, 0.3),
        "tail": min(0.85 * modulation, 0.8),
    }
    return _with_share({"mean": mean, **shapes}, share)


def _without_shapes(point: Point) -> Point:
    return {name: value for name, value in point.items() if not name.startswith(_SHAPES)}


def _with_memory(point: Point, data: Data, before: Model) -> Point:
    """Hand part of the bursts' scatter to the brightness."""
    values = np.arcsinh(data.on / 2) - np.arcsinh(data.on / 2).mean()
    point = {"short_correlation": np.copysign(0.5, values[1:] @ values[:-1])} | point
    if before.remembers:
        return point
    scatter = point.get(f"breadth_{before.modes}", point["breadth"])
    narrower = {name: 0.7 * point[name] for name in point if name.startswith(("breadth", "modu"))}
    return point | narrower | {"variability": 0.7 * scatter}


def _with_spells(point: Point, data: Data, share: float) -> list[Point]:
    """The relative may have seen all the nulls, only the short ones, or only the long ones."""
    most = min(2 * float(np.mean(data.on < 0)), 0.95)
    if point.get("null_switching", 1.0) < _LONG_NULLS:
        rest = max(most - share, _FEW_NULLS) / 2
        long = {
            "spell_share": share,
            "spell_depth": 0.997,
            "spell_switching": point["null_switching"],
            "null_switching": 0.5,
        }
        return [_with_share(point | matching(data, min(share + rest, 0.98)), rest) | long]
    shallow = _with_share(point, 0.6 * share) | {"spell_share": 0.3, "spell_depth": 0.9 * share}
    unseen = max(most - share, 0.0) / (1 - share)
    long = {"spell_share": min(most, unseen + 0.05), "spell_depth": 0.97}
    modes = {name: value for name, value in point.items() if name[-1].isdigit()}
    return [shallow, _with_share(matching(data, most), share) | modes | long]


def _with_another_mode(point: Point, model: Model, share: float) -> list[Point]:
    """A faint mode that takes in most of the nulls, an even split, and a rare bright mode."""
    shapes = {
        f"{name}_{mode + 1}": value
        for mode in range(model.modes)
        for name, value in (("modulation", 0.4), ("breadth", 0.3))
    }
    fewer = _with_share({"mean": point["mean"] * (1 - share) / (1 - share / 4)}, share / 4)
    last = model.modes - 1
    starts: tuple[tuple[float, float, Point], ...] = (
        (max(share, 0.2), 5.0, fewer),
        (0.5, 2.5, {}),
        (0.95, 4.0, {}),
    )
    return [
        point | shapes | nulls | {f"split_{last}": split, f"ratio_{last}": ratio}
        for split, ratio, nulls in starts
    ]
