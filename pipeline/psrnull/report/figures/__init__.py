"""Each figure is drawn from a small record of plain data, which is saved with the result."""
