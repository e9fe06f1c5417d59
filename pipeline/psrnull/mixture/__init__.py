"""From intensities to the posterior of a mixture of nulls and emission. Arrays only."""
