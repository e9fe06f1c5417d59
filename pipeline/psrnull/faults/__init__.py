"""Faults of the telescope that imitate nulls or hide them, a module for each; arrays only."""
