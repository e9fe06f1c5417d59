"""From intensities to a nulling fraction (NF). This package knows arrays, and no files.

These five modules hold the model, in the symbols of docs/statistics.md:

    priors       the models, and what is believed of their parameters before the data
    densities    f₀ and f₁, the densities of a null's intensity and of a burst's
    markov       the hidden states, and the forward pass over the pulses
    likelihood   the three together
    verdict      whether the pulsar nulls

The others put the data in units of their noise, compute, and sum up. `fitting` calls them in order.

These words have one meaning throughout:

    the paper    Kaplan, Swiggum, Fichtenbauer & Vallisneri (2018). Its model is a sum of Gaussians.
    burst        a pulse that is not a null
    level        one emitting component of the mixture. Fields, parameters and outputs call it a
                 "mode", as in `Model.modes`.
    memory       the bursts' brightness wanders, so that each pulse's follows the one before
    node         one of the brightnesses at which a model with memory tabulates its densities
    spell        a stretch of time with more nulls than usual
    point        one value for each parameter of a model
"""
