"""What a fit predicts for its galaxies, and where each of them lies."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxcluster._core.draws import Values, spread_rows, values_at
from jaxcluster._core.driver import require_likelihood
from jaxcluster._util import Key, numpy_rng, positive_int, require_memory
from jaxcluster.brightest.checks import quantiles, total_errors
from jaxcluster.brightest.likelihood import Likelihood
from jaxcluster.brightest.model import Model
from jaxcluster.brightest.problem import BrightestProblem
from jaxcluster.brightest.simulate import simulate
from jaxcluster.inference import Fit

if TYPE_CHECKING:
    import pandas as pd


def _models(fit: Fit | Model, count: int) -> list[tuple[Model, Values]]:
    """So many models from a fit, each with the values that hold its scatter and its outliers."""
    if isinstance(fit, Model):
        return [(fit, {})] * count
    problem = BrightestProblem.of(fit)
    each = [values_at(fit, row) for row in spread_rows(fit, count)]
    return [(problem.model(values), values) for values in each]


def predict(key: Key, like: Likelihood, fit: Fit | Model, *, draws: int = 100) -> Float[np.ndarray, "draws galaxies k"]:
    """The brightest clusters that a fit predicts for the sample's own galaxies.

    Each galaxy has its own rate and errors, with any scatter that was fitted. None is an outlier, and none is
    replaced by an upper limit.

    Args:
        key: A JAX random key, or a whole number.
        like: The galaxies.
        fit: From `fit`, new or loaded; or one `Model`.
        draws: How many samples to simulate, each from a draw of the fit.

    Returns:
        log10 of erg/s/Hz, (draws, galaxies, ranks), with as many ranks as the likelihood has. It is -inf where a
        galaxy has too few clusters.

    Example:
        ```python
        low, high = np.percentile(br.predict(0, like, fit)[..., 0], [5, 95], axis=0)
        ```
    """
    require_likelihood(like, Likelihood)
    rng = numpy_rng(key)
    draws = positive_int("draws", draws)
    require_memory(draws * (8 * like.log_l.size + 1000), f"{draws:,} samples", "Lower draws.")
    ranks = like.log_l.shape[1]
    samples = []
    for model, values in _models(fit, draws):
        errors: dict[str, Any] = total_errors(like, values)
        samples.append(simulate(int(rng.integers(2**32)), model, np.asarray(like.sfr), ranks, **errors))
    return np.array(samples)


def classify(like: Likelihood, fit: Fit | Model, *, draws: int = 20) -> "pd.DataFrame":
    """How usual each galaxy's brightest cluster is, averaged over some of a fit's draws.

    Args:
        like: The galaxies.
        fit: From `fit`, new or loaded; or one `Model`.
        draws: Of the fit, over which to average.

    Returns:
        A row for each galaxy: its `id`; its `quantile`, the chance of a fainter brightest cluster than its own or than
        its upper limit; and `p_outlier`, which is 0 unless the fit had an `outlier_fraction`.
    """
    import pandas as pd

    require_likelihood(like, Likelihood)
    models = _models(fit, 1 if isinstance(fit, Model) else positive_int("draws", draws))
    return pd.DataFrame(
        {
            "quantile": np.mean([quantiles(like, model, values) for model, values in models], axis=0),
            "p_outlier": np.mean([_outlier_chance(like, model, values) for model, values in models], axis=0),
            "id": like.ids,
        }
    )


def _outlier_chance(like: Likelihood, model: Model, values: Values) -> np.ndarray:
    fraction = float(values.get("outlier_fraction", 0.0))
    if not fraction:
        return np.zeros(len(like))
    scatters = {name: values[name] for name in ("scatter_l", "scatter_sfr") if name in values}
    log_either = np.asarray(like._padded().log_prob(model, outlier_fraction=fraction, **scatters))[: len(like)]
    return np.minimum(fraction * np.exp(np.asarray(like._log_outlier) - log_either), 1.0)
