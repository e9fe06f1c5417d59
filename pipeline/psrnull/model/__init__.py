"""From intensities to a nulling fraction. It knows arrays, and no files.

These five hold the model, in the symbols of docs/method.md:

    priors       the models, and what is believed of their parameters before the data
    densities    f₀ and f₁, the densities of a null's intensity and of a burst's
    markov       the hidden states, and the forward pass over the pulses
    likelihood   the three together
    verdict      whether the pulsar nulls

The rest put the data in units of their noise, compute, and sum up. `fitting` calls them in order.
"""
