"""The clusters that a fit of the mass function predicts."""

from typing import Any

from jaxcluster._util import Key, numpy_rng, positive_int, require_memory
from jaxcluster.imf._kernels.batches import Model
from jaxcluster.imf.effects import Effects
from jaxcluster.imf.prediction import Prediction
from jaxcluster.imf.problem import MassFunctionProblem
from jaxcluster.inference import Fit


def predict(
    key: Key,
    fit: Any,
    result: Fit | None = None,
    *,
    model: Model | None = None,
    effects: Effects = (),
    draws: int = 1000,
) -> Prediction:
    """The initial and the observed masses of clusters that are drawn from a posterior.

    A fit knows all that this needs, so the call is `predict(key, fit)`. `predict(key, like, fit)`, the call of every
    other method, gives the same.

    Args:
        key: A JAX random key, or a whole number.
        fit: From `fit`, new or loaded. In the second call, the masses or the `Likelihood` that were fitted.
        result: In the second call, the fit.
        model: Needed only for a loaded fit whose model was your own.
        effects: Needed only for a loaded fit that had an effect or a `Completeness` of your own.
        draws: The number of clusters.

    Returns:
        Each cluster's masses, with the bands that they span.

    Example:
        ```python
        imf.plot_mass_function(imf.predict(0, like, fit), masses)
        ```
    """
    data, fit = (None, fit) if result is None else (fit, result)
    problem = MassFunctionProblem.of(fit, model=model, effects=effects)
    if data is not None and len(data) != problem.n_observed:
        raise ValueError(f"This fit is of {problem.n_observed} stars, not of these {len(data)}.")
    draws = positive_int("draws", draws)
    require_memory(8.0 * draws * int(problem.n_observed), f"Keeping {draws:,} clusters", "Lower draws.")
    return problem.predict(numpy_rng(key), fit, draws)
