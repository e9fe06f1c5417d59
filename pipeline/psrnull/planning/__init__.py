"""How many pulses a measurement needs. `forecast` holds the statistics."""
