"""For a paper's appendix: the rules, the likelihood, the priors, the evidence and the sampling.

Every number comes from the code that applies it, and the priors from the models that were fitted.
NF is the nulling fraction. A *level* is one emitting component of the mixture.
"""

from collections.abc import Iterable, Iterator

from psrnull.analysis import Analysis
from psrnull.analysis.overview import list_used_stacks
from psrnull.model import densities, priors, sampler, search
from psrnull.model.noise import TAIL_WIDTHS
from psrnull.model.parameters import Parameter
from psrnull.model.priors import FAMILIES, GENERALISED, PAPER
from psrnull.model.results import Fit
from psrnull.prepare.measurement import Measurement
from psrnull.presentation.fit_words import describe_sampling, join_phrases
from psrnull.presentation.outline import join_sentences
from psrnull.presentation.parameter_words import (
    GENERALISED_GAMMA,
    explain_parameter,
    remove_component_number,
)
from psrnull.presentation.verdicts import Shows
from psrnull.windows.definition import format_ranges
from psrnull.windows.suggest import FLUX_SHARES, MIN_EFFICIENCY

# The parameters whose priors are given in sentences, since a range does not describe them.
_DESCRIBED_IN_WORDS = ("null_fraction", "null_mean", "null_sigma")


def compose_appendix(analysis: Analysis) -> str:
    """Write what is too long for the methods, as paragraphs with a blank line between them."""
    fit = analysis.fit
    paragraphs = {}
    if analysis.measurement:
        paragraphs["Windows"] = _describe_windows(analysis.measurement)
        if fit.details.weighted:
            paragraphs["Intensities"] = _describe_weighted_sums()
    if analysis.allows(Shows.MODEL):
        if fit.model == PAPER:
            paragraphs["Likelihood and priors"] = _describe_gaussians(fit)
        else:
            paragraphs["Likelihood"] = _describe_likelihood(fit)
            paragraphs["Priors"] = _describe_priors(fit)
            paragraphs["Models"] = _describe_model_search(fit)
        paragraphs["Sampling"] = _describe_sampler(analysis)
        if fit.model != PAPER and analysis.allows(Shows.FRACTION):
            paragraphs["Samples of NF"] = _describe_samples_of_fraction()
        paragraphs["Ritchings' method"] = _describe_ritchings_method()
    return "\n\n".join(f"{title}. {join_sentences(*text)}" for title, text in paragraphs.items())


def _describe_windows(measurement: Measurement) -> Iterator[str]:
    """Give the rules for the alignment, the windows, and the phases that the baseline skips."""
    windows = measurement.windows
    stacks = list_used_stacks(measurement)
    if any(windows.get_shift(stack.name) for stack in stacks):
        yield (
            "We aligned the scans in order of decreasing brightness, by correlating each mean "
            "profile with the sum of those already aligned. Any shift that we set ourselves was "
            "kept."
        )
    if measurement.automatic:
        least, most = FLUX_SHARES[0][1], FLUX_SHARES[-1][1]
        yield (
            "The automatic on-pulse window is the shortest range of phase that contains "
            f"{100 * least:g} to {100 * most:g} per cent of the main pulse's flux. The percentage "
            "is higher for brighter bursts. The window is then narrowed until it keeps "
            f"{100 * MIN_EFFICIENCY[0]:g} per cent of the highest S/N that any width gives. For "
            f"faint bursts this requirement rises to as much as {100 * MIN_EFFICIENCY[1]:g} per "
            "cent. Other components of the profile are added if they may emit while that range of "
            "phase does not. If the pulsar is seen in only a few pulses, the window covers the "
            "phases of those pulses."
        )
    yield (
        "Unless we set it ourselves, the off-pulse window is as wide as the on-pulse window if "
        "there is room. It is placed clear of the emission, where the baseline adds the least "
        "noise. The baseline was estimated from the phases outside both windows."
    )
    if windows.auto_exclude:
        yield (
            f"The baseline also omits phases {format_ranges(windows.auto_exclude)}, where an "
            "automatic search found emission, or a rise in the baseline that resembles emission."
        )
    if chosen := tuple(each for each in windows.exclude if each not in windows.auto_exclude):
        yield f"We chose to keep phases {format_ranges(chosen)} out of the baseline."


def _describe_weighted_sums() -> Iterator[str]:
    """Give the estimator of the baseline, and the weights of the bins."""
    yield (
        "In each scan, we measured the variogram of the baseline's phase bins (half the mean "
        "squared difference of two bins as a function of their separation, which is half the "
        "structure function). We fitted it as white noise plus exponential and Gaussian terms of "
        "all scales. This gives the covariance C of the noise along the rotation. A pulse's "
        "intensity is tᵀ(d − C_wq C_qq⁻¹ d_q), where d are its bins in the window w, and d_q are "
        "its bins in the baseline's phases q. Each pulse also has a free offset (kriging). The "
        "weights are t = (P² + V + e²)^(1/4), where P is the smoothed mean profile, e is its "
        "error, and V is the pulse-to-pulse variance in excess of the noise. The off-pulse window "
        "is weighted by the mirror image of t, scaled to give the same noise."
    )


def _describe_gaussians(fit: Fit) -> Iterator[str]:
    """Give the likelihood and the priors of the model of Kaplan et al. (2018)."""
    yield (
        "The scans were joined without scaling. Each intensity was modelled as an independent draw "
        "from a weighted sum of Gaussians, whose weights had a flat Dirichlet prior. The Gaussians "
        "with emission had uniform priors on their widths and on the steps between their means. "
        f"Both priors extended to {priors.REACH:g} times the largest intensity, and the smallest "
        f"width was {priors.NARROWEST_GAUSSIAN:g}σ. Here σ is the width of the N off-pulse "
        "intensities, estimated from their interquartile range."
    )
    if fit.best.model.nulls:
        yield (
            "The nulls' mean and width had Gaussian priors about the off-pulse values, with "
            f"standard deviations of σ/√N and {priors.IQR_ERROR:g} σ/√N."
        )


def _describe_likelihood(fit: Fit) -> Iterator[str]:
    """Give the likelihood of the models that have a family of energies."""
    noise = "Gaussian"
    if fit.data.noise.widths.size > 1:
        widths = join_phrases([f"{width:g}" for width in TAIL_WIDTHS])
        noise = f"fitted to the off-pulse values as a sum of Gaussians of relative widths {widths}"
    yield (
        "Let x be a pulse's intensity, minus the off-pulse mean of its scan and divided by that "
        "scan's noise. A null has the density of the noise, f₀(x), with a free mean and width. "
        f"This density was {noise}. A burst has the density f₁(x | b) = ∫ g(E) f₀(x − m b E) dE. "
        "Here m is the mean of the bursts, and b is a brightness of mean 1. E is an intrinsic "
        "energy, which is drawn independently for each pulse from a distribution g of mean 1. One "
        f"burst in {1 / densities.OUTLIERS:,.0f} is an outlier from a wide Cauchy distribution. "
        "The likelihood is the product over the pulses of q f₀(x) + (1 − q) ∫ π(b) f₁(x | b) db. "
        "Here q is the probability of a null and π is the distribution of b, both conditioned on "
        "the earlier pulses of the scan."
    )
    yield (
        "For independent nulls, q is constant. For Markov nulls, q comes from the forward "
        "algorithm (Rabiner 1989), with missing pulses as gaps. A model may also have spells, "
        "which are episodes of more frequent nulling. It may have several distributions of energy, "
        "and each pulse then picks one of them, either independently or by a Markov chain. If the "
        "brightness varies, b is a Gaussian variable that has been mapped, quantile by quantile, "
        "to a generalised gamma distribution. That variable is a fast first-order autoregressive "
        "process, a slow one, or the sum of both. We tracked its mean and variance from pulse to "
        "pulse with the approximate filter of Blom & Bar-Shalom (1988)."
    )
    yield GENERALISED_GAMMA


def _describe_priors(fit: Fit) -> Iterator[str]:
    """Give the priors on the parameters of all the models that were fitted, apart from NF's."""
    yield (
        "The nulls' mean and the logarithm of their width had Student-t priors with "
        f"{priors.NULL_DEGREES:g} degrees of freedom about the off-pulse values. Their scales were "
        f"the errors of those values, with {100 * priors.SPILL:g} per cent of the mean pulse added "
        "in quadrature."
    )
    models = fit.details.posterior.weighing.tried
    if any(model.modes > 1 for model in models):
        yield (
            "In a model with several distributions of energy, the prior suppresses the faintest "
            "distribution if the data cannot tell it from zero, or if it has under "
            f"{100 * priors.MOST_SPILL:g} per cent of the bursts' mean."
        )
    lines = set()
    for model, optimum in models.items():
        for parameter in optimum.likelihood.space.parameters:
            if parameter.name not in _DESCRIBED_IN_WORDS:
                lines.add(_describe_parameter(parameter, model))
    yield "\n".join(
        ["The other priors were as follows, where v is the parameter's value:", *sorted(lines)]
    )


def _describe_parameter(parameter: Parameter, model: priors.Model) -> str:
    """Give one line of the list of priors: a parameter's name, its meaning, and its prior."""
    name = remove_component_number(parameter.name)
    label = name.replace("_", " ")
    meaning = explain_parameter(name)
    if name == "modulation":  # several families have it, each with its own range
        label += f", if {FAMILIES[model.family].label}"
    elif name == "variability":
        label += f", {'with' if model.short_memory else 'without'} fast changes"
    elif name == "mean":
        meaning = "m, in units of the nulls' width"
    return f"• {label} ({meaning}): {format_prior(parameter)}."


def format_prior(parameter: Parameter) -> str:
    """Write a parameter's prior and its range, such as "log-uniform from 1.2 to 50"."""
    powers = {"v": parameter.a - 1, "(1 − v)": parameter.b - 1}
    factors = [
        base if power == 1 else f"{base}^{power:g}" for base, power in powers.items() if power
    ]
    shape = f"proportional to {' '.join(factors)}," if factors else "uniform"
    if parameter.a == 0 and parameter.b == 1:
        shape = "log-uniform"
    # Rounding shows a share's range as 0 to 1, which it misses only to keep logarithms finite.
    low, high = (float(f"{round(end, 8):.3g}") for end in (parameter.low, parameter.high))
    return f"{shape} from {low:,.10g} to {high:,.10g}".replace(" -", " −").replace("^-", "^−")


def _describe_model_search(fit: Fit) -> Iterator[str]:
    """Give the models' prior probabilities, the rule of the search, and the evidence's method."""
    kinds = priors.NULL_KINDS
    yield (
        "The prior probability of nulling was one half. Nulls were independent, Markov, or Markov "
        f"with spells, with prior probabilities of {_join_numbers(kinds.values())} respectively. "
        f"Fast and slow changes of brightness each had a prior probability of {priors.MEMORY:g}. "
        f"Each further distribution of energy had a prior probability of {priors.ANOTHER_LEVEL:g}. "
        f"Several distributions formed a Markov chain with probability {priors.LASTING:g}."
    )
    if fit.best.model.named:
        yield f"We chose g to be {FAMILIES[fit.model].label}."
    else:
        odds = join_phrases([f"{each.label} ({each.odds:g})" for each in FAMILIES.values()])
        yield (
            f"The choices for g, with their relative prior weights, were {odds}. With varying "
            f"brightness, spells or several distributions, g was {FAMILIES[GENERALISED].label}."
        )
    yield (
        "We searched the models with nulls, and those without, by Occam's window (Madigan & "
        "Raftery 1994). We started from the simplest model, and fitted each model that differs "
        "from a leading model in one choice. The list of models therefore depends on the data. A "
        f"model was dropped from the average if another was {search.WINDOW:g} times as probable. "
        "It was also dropped if a simpler form of it was more probable and gave the same nulling "
        f"fraction to within {search.SAME_FRACTION:g}. Marginal likelihoods came from Laplace's "
        f"approximation. For the models with over 1/{search.WINDOW:g} of the probability, we then "
        "measured the marginal likelihood by adaptive importance sampling (Cornuet et al. 2012). A "
        "Bayes factor on nulling of over about 1,000 is only a rough estimate."
    )


def _join_numbers(numbers: Iterable[float]) -> str:
    """List numbers as a sentence does."""
    return join_phrases([f"{number:g}" for number in numbers])


def _describe_sampler(analysis: Analysis) -> Iterator[str]:
    """Say where the walkers start, how they move, and when they stop."""
    fit = analysis.fit
    yield (
        "The walkers started from a Gaussian approximation to the posterior, by importance "
        f"resampling. As a rule, {100 * (1 - sampler.ENSEMBLE_MOVES):g} per cent of the moves were "
        "independent Metropolis–Hastings draws from Student-t distributions that were fitted to "
        "the burn-in, and the rest were differential evolution. Such a chain usually forgets "
        "its past within a few steps, so it can be short."
    )
    if not fit.details.posterior.sampling.steps_given:
        yield (
            f"Each model was sampled until its chain was at least {sampler.TRUSTED:g} "
            "autocorrelation times long, and contained that model's share of "
            f"{analysis.options.effective_samples:,} effective samples. Sampling stopped earlier "
            "if it reached a fixed limit on the computation."
        )
    yield describe_sampling(fit)
    yield f"The random seed was {analysis.options.seed}."


def _describe_samples_of_fraction() -> Iterator[str]:
    """Say how `model.posterior` gets the headline's samples, with their binomial error."""
    yield (
        "For independent nulls, the samples of NF are those of q, whose posterior already includes "
        "the binomial error. For Markov nulls, each sample of the parameters gives the mean n and "
        "the variance of the number of nulls among the N pulses. We drew one NF for each from a "
        "beta distribution of mean (n + 1)/(N + 2). Its variance is that of the fraction of "
        "nulls, plus the binomial variance of N independent pulses. So NF can be known more "
        "precisely than the long-term fraction of nulls in the Markov chain."
    )


def _describe_ritchings_method() -> Iterator[str]:
    """Say how the estimate of Ritchings (1976) and its error are computed."""
    yield (
        "The estimate of Ritchings (1976) is a ratio of two fractions. The numerator is the "
        "fraction of the fitted on-pulse intensities that are below the off-pulse mean. The "
        "denominator is the same fraction for the off-pulse intensities. The error combines the "
        "counting errors of both fractions with the error of that mean, and assumes independent "
        "pulses."
    )
