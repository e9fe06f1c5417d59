"""From intensities to the posterior of a mixture of nulls and emission. Arrays only."""

from psrnull.mixture.estimators import quick_null_fraction

__all__ = ["quick_null_fraction"]
