"""What each star is: member or not, of which population, of what mass, single or binary."""

from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from numpyro.distributions import Distribution

from jaxcluster._core.driver import require_likelihood
from jaxcluster._util import is_spread, positive_int, threaded_map
from jaxcluster.inference import Fit
from jaxcluster.populations._kernels.stars import BINARY, MASS, POPULATIONS, RATIO, Judge
from jaxcluster.populations.likelihood import Likelihood
from jaxcluster.populations.model import Cluster
from jaxcluster.populations.problem import clusters
from jaxcluster.populations.survey.classify import survey_columns
from jaxcluster.populations.survey.likelihood import Survey

if TYPE_CHECKING:
    import pandas as pd

_SURELY_FIELD = 1e-3  # a probability of membership below which a star's mass is not worked out


def classify(
    like: Likelihood | Survey, fit: Fit | Cluster, *, draws: int = 50, imf: Distribution | None = None
) -> "pd.DataFrame":
    """What each star is, averaged over some of a fit's draws.

    Args:
        like: The stars.
        fit: From `fit`, new or loaded; or one `Cluster`.
        draws: Of the fit, over which to average.
        imf: Needed only for a loaded fit whose mass function was of a class of your own.

    Returns:
        A row for each star, with its `id` and its probability of membership, `p_member`. The other columns hold if
        it is a member, and are NaN where `p_member` is below 0.001: `p_population_0` and so on; the primary's initial
        `mass` and `mass_sd`, in solar masses; and with binaries `p_binary`, `mass_ratio` and `mass_ratio_sd`, in
        which a single star counts as 0. A `Survey` adds `p_straggler`, the chance that a member is a blue straggler;
        `p_prior`, that of membership before the photometry is seen; and whether the star was `fitted`.

    Example:
        ```python
        stars = pop.classify(like, fit)
        members = stars[stars["p_member"] > 0.5]
        ```
    """
    import pandas as pd

    require_likelihood(like, Likelihood, Survey)
    chosen = clusters(fit, positive_int("draws", draws), imf)
    like._check(chosen[0])
    if isinstance(fit, Cluster):
        fit._require(like.grid)
    if isinstance(like, Survey):
        return pd.DataFrame(survey_columns(like, chosen) | {"id": like.ids})

    member, mean, sd = _averaged(like, chosen)
    table: dict[str, Any] = {"p_member": member}
    table |= {f"p_population_{k}": column.clip(0, 1) for k, column in enumerate(mean[:, POPULATIONS].T)}
    table |= {"mass": mean[:, MASS], "mass_sd": sd[:, MASS]}
    if like.binaries:
        table["p_binary"] = mean[:, BINARY].clip(0, 1)
        table |= {"mass_ratio": mean[:, RATIO], "mass_ratio_sd": sd[:, RATIO]}
    return pd.DataFrame(table | {"id": like.ids})


def _averaged(like: Likelihood, chosen: list[Cluster]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each star's probability of membership, and the mean and standard deviation of its properties as a member."""
    sums: list[Any] = [0.0, 0.0, 0.0]
    judge = Judge(like)
    first = judge(chosen[0])  # alone, since it compiles
    for verdict in chain([first], threaded_map(judge, chosen[1:], is_spread(like._blocks._mesh))):
        member, mean, variance = map(np.nan_to_num, verdict[:3])
        for k, moment in enumerate((1.0, mean, variance + mean**2)):
            sums[k] += member[:, None] * moment / len(chosen)
    member = sums[0][:, 0]
    weight = np.where(member > _SURELY_FIELD, member, np.nan)[:, None]
    mean = sums[1] / weight
    return member, mean, np.sqrt(np.maximum(sums[2] / weight - mean**2, 0.0))
