"""A module for each question that follows the fit, with its computation and its record.

`analysis` asks them all. `spectra` and `cycles` serve both `periodicity` and `fluctuations`. None
of them changes the nulling fraction.
"""
