"""Each figure is a function of the result, which returns None where it does not apply."""
