"""The stages that work on a whole data set, the checks between them, and the result."""
