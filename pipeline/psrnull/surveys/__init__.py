"""Many pulsars, on one machine or a cluster.

Deciding what to do imports none of the analysis, so a rerun with nothing to do ends at once.
"""
