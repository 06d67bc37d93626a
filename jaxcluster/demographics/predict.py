"""The catalogues that a population predicts."""

from numpyro.distributions import Distribution

from jaxcluster._core.driver import require_likelihood
from jaxcluster._util import Key, as_key, numpy_rng, positive_int, require_memory
from jaxcluster.demographics._kernels.observe import observe_fields
from jaxcluster.demographics.likelihood import Further, Likelihood
from jaxcluster.demographics.model import Population
from jaxcluster.demographics.problem import draws
from jaxcluster.demographics.survey.galaxy import Galaxy
from jaxcluster.demographics.survey.predict import predict_survey
from jaxcluster.demographics.survey.problem import galaxies
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.inference import Fit
from jaxcluster.photometry import Photometry

_GALAXIES = 8  # of a survey's fit
_BYTES_PER_CLUSTER = 500


def predict(
    key: Key,
    like: Survey | Likelihood,
    population: Fit | Galaxy | Population,
    size: int = 50_000,
    *,
    completeness: Further = None,
    extinction: Distribution | None = None,
) -> list[Photometry]:
    """For each field, clusters drawn from a model and observed as its catalogue was.

    They are library clusters, scattered by errors. Each borrows its errors and its missing bands from a real cluster
    that is like it.

    Args:
        key: A JAX random key, or a whole number.
        like: The `Survey` or the `Likelihood` that was fitted.
        population: Its fit, new or loaded; of a `Likelihood`'s, the best draw is used. Or one model: a `Galaxy` for a
            `Survey`, and a population for a `Likelihood`.
        size: How many clusters for each field.
        completeness: For a `Likelihood` with `fit_completeness`: the further function, if it is not the fit's.
        extinction: Needed only for a loaded fit that held a distribution of a class of your own fixed.

    Returns:
        A catalogue for each field, in that field's own magnitudes.

    Example:
        ```python
        (predicted,) = dg.predict(0, like, fit)
        plt.hist([phot.mag[:, 0], predicted.mag[:, 0]], density=True)
        ```
    """
    require_likelihood(like, Survey, Likelihood)
    size = positive_int("size", size)
    require_memory(size * _BYTES_PER_CLUSTER, f"Predicting {size:,} clusters", "Lower size.")
    if isinstance(like, Survey):
        if completeness is not None:
            raise ValueError("A Survey's fitted completeness is part of its Galaxy. Leave completeness out.")
        return predict_survey(as_key(key), like, galaxies(like, population, _GALAXIES), size)  # type: ignore[arg-type]
    (best,) = draws(like, population, 1, extinction)
    return observe_fields(numpy_rng(key), like, best._replace(completeness=completeness or best.completeness), size)
