"""From intensities to a nulling fraction, and on to the sequence of nulls."""

from typing import Literal

from numpy.typing import ArrayLike

from psrnull.mixture.results import Fit, ModelScore
from psrnull.sequence.results import NullSequence

MODELS = ("auto", "gaussian", "normal", "lognormal", "gamma", "exponential", "exgaussian")


def fit(
    on: ArrayLike,
    off: ArrayLike,
    model: str = "auto",
    components: int | Literal["auto"] | None = None,
    effective_samples: int = 1000,
    seed: int = 0,
    *,
    scan: ArrayLike | None = None,
    rotation: ArrayLike | None = None,
    walkers: int | None = None,
    burn_in: int | None = None,
    steps: int | None = None,
) -> Fit:
    """Fit a mixture of nulls and emission to on-pulse intensities."""
    raise NotImplementedError


def describe_sequence(fit: Fit, seed: int = 0) -> NullSequence | None:
    """The sequence of nulls under the fit's emission model; None if there are no nulls to order."""
    raise NotImplementedError


def compare_components(fit: Fit) -> tuple[ModelScore, ...]:
    """The fit's model with each number of components from 1 to 5, in that order."""
    raise NotImplementedError


def refit_null_fraction(fit: Fit, on: ArrayLike, off: ArrayLike) -> float:
    """The best-fit NF of the fit's model on other intensities of the same pulses."""
    raise NotImplementedError
