"""Pareto smoothing of importance weights (Vehtari et al. 2024), and its diagnostic."""

import numpy as np
from jaxtyping import Float

GREATEST_SHAPE = 0.7  # of the weights' tail, above which their averages can't be trusted
_FEWEST_IN_TAIL = 5
_PRIOR_POINTS = 10  # that draw the estimate of the shape towards 0.5


def smoothed(log_weight: Float[np.ndarray, " points"]) -> tuple[Float[np.ndarray, " points"], float]:
    """Weights that sum to 1, and the shape k of their tail. The greatest are replaced by a fitted tail's quantiles."""
    weight = np.exp(log_weight - log_weight.max())
    count = int(np.ceil(min(len(weight) / 5, 3 * np.sqrt(len(weight)))))
    threshold, *tail = np.argsort(weight)[-count - 1 :]
    excess = weight[tail] - weight[threshold]
    if count < _FEWEST_IN_TAIL or excess[int(count / 4 + 0.5) - 1] <= 1e-100:
        return weight / weight.sum(), -np.inf if weight[threshold] > 0.5 else np.inf

    shape, scale = _generalised_pareto(excess)
    ranks = (np.arange(count) + 0.5) / count
    quantiles = scale * np.expm1(-shape * np.log1p(-ranks)) / shape
    weight[tail] = np.minimum(weight[threshold] + quantiles, 1.0)
    return weight / weight.sum(), shape


def _generalised_pareto(excess: Float[np.ndarray, " points"]) -> tuple[float, float]:
    """The shape and scale of increasing values, by Zhang & Stephens' (2009) mean over a grid of their ratio."""
    count = len(excess)
    nodes = 30 + int(np.sqrt(count))
    quartile = excess[int(count / 4 + 0.5) - 1]
    ratios = 1 / excess[-1] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-ratios[:, None] * excess).mean(axis=1)
    log_likelihood = count * (np.log(-ratios / shapes) - shapes - 1)
    ratio = np.average(ratios, weights=np.exp(log_likelihood - log_likelihood.max()))
    shape = np.log1p(-ratio * excess).mean()
    return float((count * shape + _PRIOR_POINTS * 0.5) / (count + _PRIOR_POINTS)), float(-shape / ratio)


def effective_size(weight: Float[np.ndarray, " points"]) -> float:
    """Kish's: the number of equal weights that would average as well."""
    return float(weight.sum() ** 2 / (weight @ weight))
