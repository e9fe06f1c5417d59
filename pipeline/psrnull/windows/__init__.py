"""The on- and off-pulse windows: their type, their file, their choice, and the sums in them."""
