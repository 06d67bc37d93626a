"""Compare fits by leave-one-out cross-validation, or by Akaike's criterion."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpyro.infer import MCMC
from scipy.special import softmax

from jaxcluster._util import warn
from jaxcluster.inference._netcdf import DRAWS
from jaxcluster.inference.names import spellings
from jaxcluster.inference.result import Fit

if TYPE_CHECKING:
    import pandas as pd

_PARETO_K = 0.7


def compare(fits: Mapping[Any, Fit], term: str | None = None) -> "pd.DataFrame":
    """Rank fits of the same objects by ArviZ's `loo`, in a table that is the same for every ArviZ release.

    Args:
        fits: Each model's fit, under any label.
        term: Which of the fits' `log_likelihood` terms, if they have several.

    Returns:
        A row for each fit, the best first. The columns are `elpd`, the expected log predictive density; `elpd_diff`,
        from the best fit's, and that difference's standard error `diff_se`; `p_loo`, the effective number of
        parameters; and `unreliable`, how many objects have a Pareto k above 0.7. A difference under 4, or under two
        errors, is no preference.

    Example:
        `jc.inference.compare({"one population": single, "two": double})`
    """
    import pandas as pd

    from jaxcluster.inference._arviz import arviz

    each, rows = {}, {}
    for label, fit in fits.items():
        if (name := term or next(iter(fit.log_likelihood), None)) not in fit.log_likelihood or (
            term is None and len(fit.log_likelihood) > 1
        ):
            raise ValueError(f"Choose term= among the likelihood terms of {label!r}: {list(fit.log_likelihood)}.")
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # we report the Pareto k ourselves
            loo = arviz().loo(fit.to_arviz(), var_name=spellings(fit.log_likelihood, DRAWS)[name], pointwise=True)
        old = hasattr(loo, "loo_i")
        each[label] = np.ravel(loo.loo_i if old else loo.elpd_i).astype(float)
        # An object whose likelihood hardly changes between draws has no tail to fit, and needs none.
        varies = np.ravel(fit.log_likelihood[name].std(axis=(0, 1)) > 0.01)
        rows[label] = {
            "elpd": each[label].sum(),
            "p_loo": float(loo.p_loo if old else loo.p),
            "unreliable": int(np.sum(varies & (np.ravel(loo.pareto_k) > _PARETO_K))),
        }
    if len({values.size for values in each.values()}) != 1:
        raise ValueError("Give fits of the same objects: these differ in their number, or there are none.")
    best = max(each.values(), key=np.sum)
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.insert(1, "elpd_diff", [np.sum(values - best) for values in each.values()])
    table.insert(2, "diff_se", [np.std(values - best) * np.sqrt(best.size) for values in each.values()])
    if table["unreliable"].any():
        warn(
            f"Cross-validation is unreliable for up to {table['unreliable'].max()} objects, each of which sways a fit."
        )
    return table.sort_values("elpd", ascending=False)


def from_numpyro(mcmc: MCMC, **options: Any) -> Any:
    """A run of NumPyro's own `MCMC`, ready for ArviZ's `loo` and `compare`.

    ArviZ 1 refuses a term that is the same in many draws, as an outlier's is. Such terms are moved up to 1e-9 apart.

    Args:
        mcmc: A sampler that has been run.
        **options: For ArviZ's `from_numpyro`.

    Returns:
        An InferenceData before ArviZ 1.0, and a DataTree since, with the log-likelihood.
    """
    from jaxcluster.inference._arviz import arviz, ready_for_loo

    return ready_for_loo(arviz().from_numpyro(mcmc, **{"log_likelihood": True} | options))


def akaike(fits: Mapping[Any, Fit]) -> "pd.DataFrame":
    """Rank fits of the same objects by AIC = 2 `parameters` - 2 `log_likelihood`, with their Akaike `weight`.

    The likelihood is the greatest among a fit's draws and modes. The criterion is not for models whose prior holds
    many parameters in check, such as a flexible density: use `compare` for those.

    Args:
        fits: Each model's fit, under any label.

    Returns:
        A row for each fit, the best first, with `parameters`, `log_likelihood` (a natural log), `aic` and `weight`.
    """
    import pandas as pd

    rows, sizes = {}, set()
    for label, fit in fits.items():
        if not fit.log_likelihood or "dimensions" not in fit.settings:
            raise ValueError(f"The fit {label!r} doesn't record its likelihood and its number of parameters.")
        terms = [x.reshape(*x.shape[:2], -1) for x in fit.log_likelihood.values()]
        best = np.max(sum(x.sum(axis=-1, dtype=float) for x in terms))
        rows[label] = (
            fit.settings["dimensions"],
            np.max([best, *(x for x in fit.modes["mode_log_likelihood"] if x)]),
        )  # 0 if hidden
        sizes.add(sum(x.shape[-1] for x in terms))
    if len(sizes) != 1:
        raise ValueError("Give fits of the same objects: these differ in their number, or there are none.")
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["parameters", "log_likelihood"])
    table["aic"] = 2 * table["parameters"] - 2 * table["log_likelihood"]
    return table.assign(weight=softmax(-table["aic"].to_numpy() / 2)).sort_values("aic")
