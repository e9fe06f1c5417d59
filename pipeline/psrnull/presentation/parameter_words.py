"""What the models' parameters mean, for the report's tables and for a paper's appendix."""

from psrnull.model.densities import FAINT_INDEX, SKEW_SCALE, TAIL_INDEX, WIDEST_LOG

# What each parameter means, by its name without the number of its emitting component.
_MEANINGS = {
    "null_fraction": "the fraction of nulls in these data",
    "null_mean": "the mean intensity of the nulls",
    "null_sigma": "the standard deviation of the nulls' intensities",
    "mean": "the mean intensity of the bursts",
    "sigma": "the standard deviation of the bursts' intensities",
    "modulation": "the standard deviation of the intrinsic energies, divided by their mean",
    "width": "the width of the Gaussian part of the intrinsic energies, divided by their mean",
    "tail": "the scale of the exponential tail of the intrinsic energies, divided by their mean",
    "breadth": "β in the generalised gamma distribution of the intrinsic energies",
    "skew": "s in the generalised gamma distribution of the intrinsic energies",
    "variability": "β in the generalised gamma distribution of the brightness",
    "variability_skew": "s in the generalised gamma distribution of the brightness",
    "short_correlation": "the correlation of the fast changes in brightness, from one rotation to "
    "the next",
    "long_memory": "the correlation time of the slow changes in brightness, in rotations",
    "short_share": "the fraction of the variance in brightness that comes from the fast changes",
    "share": "the fraction of all pulses that belong to this distribution of energy",
    "split": "the fraction of the bursts that belong to one distribution of energy, not counting "
    "the bursts in fainter distributions",
    "ratio": "the mean of one distribution of energy, divided by the mean of the next fainter one",
    "mode_switching": "the probability per rotation that the distribution of energy is chosen "
    "again at random",
    "null_switching": "the probabilities per rotation that a run of nulls ends and that a run of "
    "bursts ends, added in quadrature. In a model with spells, it is the probability that the "
    "state is chosen again at random",
    "spell_switching": "the probability per rotation of a new random choice between being in a "
    "spell and being outside one",
    "spell_share": "the fraction of the time that is spent in spells",
    "spell_depth": "the fraction of the bursts that a spell turns into nulls",
    "burst_to_null": "the probability that a burst is followed by a null",
    "null_to_burst": "the probability that a null is followed by a burst",
}

GENERALISED_GAMMA = (
    "A generalised gamma variable of mean 1, with breadth β and skew s, is E = G^h Γ(k)/Γ(k + h). "
    f"Here G is a gamma variable of unit scale and shape k = (1 − s²)/({SKEW_SCALE:g} s)², and "
    f"h = sign(s) β min({WIDEST_LOG:g}/√ψ′(k), k/c), where ψ′ is the trigamma function, and c is "
    f"{FAINT_INDEX:g} for s > 0 and {TAIL_INDEX:g} for s < 0. E has a density proportional to "
    "E^(k/h − 1) exp(−(E/a)^(1/h)), with a = Γ(k)/Γ(k + h). The scatter of ln E is proportional "
    "to β. At s = 0 the distribution is lognormal, and for s < 0 it has a power-law tail."
)


def remove_component_number(name: str) -> str:
    """Give a parameter's name without the number of its emitting component: "skew" for "skew_2"."""
    return name.rstrip("_0123456789")


def explain_parameter(name: str) -> str:
    """Say in a phrase what a parameter means."""
    return _MEANINGS[remove_component_number(name)]
