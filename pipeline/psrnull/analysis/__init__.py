"""From input files to a result: the stages, put in order and checked against each other."""
