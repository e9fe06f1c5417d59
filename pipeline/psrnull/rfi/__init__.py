"""Interference: in channels, in whole pulses, and as a ripple. Each is told where the pulse is."""
