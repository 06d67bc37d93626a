"""What follows from each draw of a fit: its history, its mass and its likelihood terms."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcluster._core.draws import count_of, fixed_values, free_values
from jaxcluster._core.records import require_method
from jaxcluster._util import as_float, numpy_rng
from jaxcluster.inference import Fit
from jaxcluster.sfh._kernels.batches import in_batches
from jaxcluster.sfh._kernels.padding import padded
from jaxcluster.sfh.bins import spread_over
from jaxcluster.sfh.history import SHAPES, burst_shares
from jaxcluster.sfh.likelihood import VARIABLES, Likelihood

_MOST_TERMS = 10**8  # that a fit keeps


def flat(fit: Fit) -> dict[str, np.ndarray]:
    """The draws of all chains together. The fixed values are repeated for each."""
    require_method(fit, "sfh")
    fixed = {name: np.full((count_of(fit), *value.shape), value) for name, value in fixed_values(fit).items()}
    return fixed | free_values(fit)


def require_bursts(fit: Fit) -> None:
    """Refuse the fit of a histogram, or of another method."""
    require_method(fit, "sfh")
    if fit.settings["history"] != "bursts":
        raise ValueError("A histogram has no bursts. This needs the result of jaxcluster.sfh.fit.")


def matching_rows(fit: Fit, n_bursts: int | None, shape: str | None) -> np.ndarray:
    """The draws that have this number of bursts and this shape, where those are given."""
    require_method(fit, "sfh")
    if n_bursts is None and shape is None:
        return np.arange(count_of(fit))
    require_bursts(fit)
    matches = (fit.samples["n_bursts"] == n_bursts) | (n_bursts is None)
    matches &= (np.array(fit.settings["shapes"])[fit.samples["shape"]] == shape) | (shape is None)
    if not matches.any():
        raise ValueError(f"No draw has n_bursts={n_bursts} and shape={shape!r}. See burst_probabilities(fit).")
    return np.flatnonzero(matches)


def likeliest_rows(fit: Fit, n_bursts: int | None = None, shape: str | None = None) -> np.ndarray:
    """Among `matching_rows`, those of the most probable number and shape."""
    require_bursts(fit)
    rows = matching_rows(fit, n_bursts, shape)
    model = (fit.samples["n_bursts"] * len(SHAPES) + fit.samples["shape"]).ravel()[rows]
    return rows[model == np.bincount(model).argmax()]


def take(draws: dict[str, np.ndarray], rows: np.ndarray | slice) -> dict[str, np.ndarray]:
    """Some of the draws."""
    return {name: values[rows] for name, values in draws.items()}


@jax.jit
def _each_burst(draws: tuple[Array, ...], edges: Array) -> Array:
    shape, time, width, weight = draws
    return weight[..., None] * jax.vmap(burst_shares, (0, 0, 0, None))(shape, time, width, edges)


def each_burst(fit: Fit, draws: dict[str, np.ndarray], summed: bool = False) -> Float[np.ndarray, "draws *bursts bins"]:
    """The share of the mass that each burst forms in each of the fit's bins of age."""
    shapes = np.array([list(SHAPES).index(name) for name in fit.settings["shapes"]])
    arrays = shapes[draws["shape"]], *(np.nan_to_num(draws[name]) for name in ("time", "width", "weight"))

    def batch(arrays: tuple[np.ndarray, ...], edges: Array) -> np.ndarray:
        return np.asarray(_each_burst(arrays, edges)).sum(axis=1 if summed else ())

    return in_batches(batch, arrays, as_float(np.array(fit.settings["age_edges"])))


def shares(fit: Fit, draws: dict[str, np.ndarray]) -> Float[np.ndarray, "draws bins"]:
    """The share of the mass that forms in each of the fit's bins of age."""
    if fit.settings["history"] == "bursts":
        return each_burst(fit, draws, summed=True)
    return draws["weight"] @ _spread(fit)


def each_bin(fit: Fit, draws: dict[str, np.ndarray]) -> Float[np.ndarray, "draws coarse bins"]:
    """The share of the mass that each bin of a histogram forms in each of the likelihood's."""
    return draws["weight"][..., None] * _spread(fit)


def _spread(fit: Fit) -> np.ndarray:
    return spread_over(np.array(fit.settings["edges"]), np.array(fit.settings["age_edges"]))


def others(draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The parameters that are not the history's."""
    found = {name: draws[name] for name in (*VARIABLES, "outlier_fraction") if name in draws}
    return found | {"field_fraction": draws.get("field_fraction", np.zeros(len(draws["weight"])))}


@eqx.filter_jit
def _evaluate(batch: tuple[Array, dict[str, Array]], like: Likelihood, terms: bool) -> tuple[Array, Array | None]:
    def one(draw: tuple[Array, dict[str, Array]]) -> tuple[Array, Array | None]:
        (mass, values), model = draw, like._model(draw[1])
        each = like._terms(model, mass, values["field_fraction"], values["outlier_fraction"]) + like._constant()
        return jnp.sum(model.counts * mass, axis=1), each if terms else None

    return jax.lax.map(one, batch) if like._table.axes else jax.vmap(one)(batch)


def _keeps_terms(like: Likelihood, fit: Fit) -> bool:
    return count_of(fit) * len(like) <= _MOST_TERMS


def counts(like: Likelihood, fit: Fit, draws: dict[str, np.ndarray]) -> Float[np.ndarray, "draws 2"]:
    """For each solar mass that formed: the stars that are catalogued, and those that are fainter than any of them."""
    # The terms are not needed, but with them this is the program that `completed` has compiled.
    return in_batches(_evaluate, (shares(fit, draws), others(draws)), padded(like), _keeps_terms(like, fit))[0]


def completed(key: PRNGKeyArray, like: Likelihood, fit: Fit) -> Fit:
    """The fit with its median age; and if it had data, with its mass and its likelihood's terms."""
    draws = flat(fit)
    mass = shares(fit, draws)
    formed = np.pad(mass.cumsum(axis=1), ((0, 0), (1, 0)))
    edges = np.array(fit.settings["age_edges"])
    derived = {"median_age": np.array([np.interp(0.5, row, edges) for row in formed])}
    leading = fit.sample_stats["lp"].shape
    log_likelihood = {}

    if not fit.settings["prior_only"]:
        values = others(draws)
        per_mass, terms = in_batches(_evaluate, (mass, values), padded(like), _keeps_terms(like, fit))
        # The expected number of stars has a Gamma posterior, whatever the history's form, if its prior is 1 / number.
        stars = numpy_rng(key).gamma(like._stars, size=len(mass))
        derived["log_mass"] = np.log10(stars * np.maximum(member_share(values), 1e-12) / per_mass[:, 0])
        if terms is not None:
            log_likelihood["stars" if like._observed is None else "cells"] = terms.reshape(*leading, -1)[
                ..., : len(like)
            ]

    samples = fit.samples | {name: values.reshape(leading) for name, values in derived.items()}
    return dataclasses.replace(fit, samples=samples, log_likelihood=log_likelihood)


def member_share(values: dict[str, np.ndarray]) -> np.ndarray:
    """Of the stars, that are neither field stars nor outliers."""
    return (1 - values["field_fraction"]) * (1 - values["outlier_fraction"])
